//! Looks at the plugins that a home would start with, and starts none of them.

use xchange_sandbox::{Markets, Policy, Runtime};

use super::commands::describe;
use super::configured::Configured;
use super::state::{State, Version};
use crate::config::Config;
use crate::{Error, Home};

pub(crate) struct Survey {
    state: State,
    /// The files that are named in the settings, and not yet on the shelf.
    files: Vec<Vec<u8>>,
}

impl Survey {
    pub(crate) fn take(home: &Home, config: &Config) -> Result<Self, Error> {
        let mut state = home.shelf().state()?;
        let files = Configured::read(home, config)?.merge_into(&mut state);
        Ok(Self { state, files })
    }

    fn versions(&self) -> impl Iterator<Item = (&str, &Version)> {
        self.state
            .entries
            .iter()
            .filter_map(|entry| Some((entry.name.as_str(), &entry.current.as_ref()?.version)))
    }

    /// Each wallet's name with each of its URLs.
    pub(crate) fn endpoints(&self) -> Vec<(&str, &str)> {
        let wallets =
            self.versions().filter_map(|(name, version)| Some((name, version.wallet.as_ref()?)));
        wallets
            .flat_map(|(name, wallet)| {
                wallet.endpoints.values().map(move |url| (name, url.as_str()))
            })
            .collect()
    }

    /// Each plugin's name, and why it would not load. A wallet's settings are not tried, since that
    /// needs its key.
    pub(crate) fn problems(&self, home: &Home, runtime: &Runtime) -> Vec<(String, Option<String>)> {
        let load = |name, version: &Version| {
            let refused = |error| describe(&version.file, error);
            let bytes = home.shelf().find(version, &self.files)?;
            let plugin = runtime.compile(&version.file, &bytes).map_err(refused)?;
            Markets::parse(&version.markets, &self.state.assets())
                .map_err(|why| why.to_string())?;
            match version.wallet {
                Some(_) => Ok(()),
                None => {
                    Policy::new(name, plugin, version.settings.clone()).map(drop).map_err(refused)
                }
            }
        };
        self.versions().map(|(name, version)| (name.into(), load(name, version).err())).collect()
    }
}
