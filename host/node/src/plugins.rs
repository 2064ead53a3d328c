//! Loads the policies and wallets that the settings name.

use std::ops::Range;
use std::sync::Arc;

use xchange_protocol::AssetId;
use xchange_sandbox::{
    LoadError, Markets, Plugin, Policy, PolicySet, Runtime, Wallet, builtin, limits,
};

use crate::alerts::Alerts;
use crate::config::{Config, SettingsTable};
use crate::store::Database;
use crate::wallets::{Keys, NodeGrants};
use crate::{Error, Home, files};

pub(crate) struct Loader<'a> {
    home: &'a Home,
    config: &'a Config,
    runtime: Runtime,
}

impl<'a> Loader<'a> {
    pub(crate) fn new(home: &'a Home, config: &'a Config) -> Result<Self, Error> {
        Ok(Self { home, config, runtime: Runtime::new().map_err(Error::internal)? })
    }

    /// The default policies serve unless they are turned off, so that deleting a section of the
    /// file never silently removes a defence. The operator's own come later, and so take precedence.
    pub(crate) fn policies(&self, alerts: Alerts) -> Result<PolicySet, Error> {
        let (assets, source) = (self.config.assets(), &self.config.source);
        let mut set =
            PolicySet::new(assets.clone(), Box::new(move |message| alerts.raise(message)));
        let is_listed =
            |name: &&str| self.config.policies.keys().any(|listed| **listed.get_ref() == **name);
        for name in builtin::DEFAULT_POLICIES.into_iter().filter(|name| !is_listed(name)) {
            let plugin = self.compile(&format!("builtin:{name}"), 0..0)?;
            set.add(
                Policy::new(name, plugin, Markets::all(), Vec::new()).map_err(Error::internal)?,
            );
        }
        let mut entries: Vec<_> =
            self.config.policies.iter().filter(|(_, entry)| entry.enabled != Some(false)).collect();
        entries.sort_by_key(|(name, entry)| (entry.plugin.is_some(), name.span().start));
        for (name, entry) in entries {
            let plugin = match &entry.plugin {
                Some(file) => self.compile(file.get_ref(), file.span())?,
                None => self.compile(&format!("builtin:{}", name.get_ref()), name.span())?,
            };
            let markets = entry.markets.as_ref().map_or(Ok(Markets::all()), |pattern| {
                Markets::parse(pattern.get_ref(), &assets)
                    .map_err(|error| source.error(pattern.span(), error))
            })?;
            let policy =
                Policy::new(name.get_ref(), plugin, markets, source.settings(&entry.settings)?);
            set.add(policy.map_err(|error| {
                self.refusal(name.get_ref(), name.span(), &entry.settings, &error)
            })?);
        }
        Ok(set)
    }

    pub(crate) fn wallets(&self, database: &Database) -> Result<Vec<(AssetId, Wallet)>, Error> {
        let (keys, mut wallets) = (Keys::default(), Vec::new());
        for ((ticker, entry), asset) in self.config.wallets.iter().zip(self.config.assets().iter())
        {
            let plugin = self.compile(entry.plugin.get_ref(), entry.plugin.span())?;
            let grants = NodeGrants::new(
                self.home,
                asset.id.clone(),
                entry.endpoint.clone(),
                database.clone(),
                keys.clone(),
            );
            let settings = self.config.source.settings(&entry.settings)?;
            let wallet = Wallet::new(plugin, asset.clone(), settings, Arc::new(grants));
            let wallet = wallet.map_err(|error| {
                self.refusal(&asset.ticker, ticker.span(), &entry.settings, &error)
            })?;
            wallets.push((asset.id.clone(), wallet));
        }
        Ok(wallets)
    }

    /// Compiles `builtin:NAME`, or a file whose path is relative to the home.
    fn compile(&self, file: &str, span: Range<usize>) -> Result<Plugin, Error> {
        let bytes = match file.trim().strip_prefix("builtin:") {
            Some(name) => builtin::get(name).map(Vec::from).ok_or_else(|| {
                let known: Vec<_> = builtin::names().collect();
                format!(
                    "no plugin \"{name}\" is built in; set `plugin` to a file, or choose from: {}",
                    known.join(", ")
                )
            }),
            None => files::read(&self.home.path().join(file.trim()), limits::FILE_BYTES)
                .map_err(|error| error.to_string()),
        };
        let compiled = bytes.and_then(|bytes| {
            self.runtime.compile(&bytes).map_err(|error| format!("{file}: {error}"))
        });
        compiled.map_err(|complaint| self.config.source.error(span, complaint))
    }

    /// Points at the setting that a plugin blames, or else at its section.
    fn refusal(
        &self,
        name: &str,
        section: Range<usize>,
        settings: &SettingsTable,
        error: &LoadError,
    ) -> Error {
        let complaint = error.to_string();
        let blamed = settings.keys().find(|key| {
            complaint.to_lowercase().starts_with(&format!("{}:", key.get_ref().to_lowercase()))
        });
        self.config
            .source
            .error(blamed.map_or(section, |key| key.span()), format_args!("{name}: {complaint}"))
    }
}
