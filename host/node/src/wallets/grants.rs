//! What the node lends one wallet: its endpoint, its storage and its chain's key.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use xchange_protocol::{AssetId, Timestamp};
use xchange_sandbox::{Grants, Method, WalletWrites, limits};
use xchange_trustchain::Identity;

use crate::config::Endpoint;
use crate::store::Database;
use crate::{Error, Home, files, render};

/// The wallets' keys. The wallets of one chain share a key, so only one of them may create it.
#[derive(Clone, Default)]
pub(crate) struct Keys(Arc<Mutex<HashMap<PathBuf, Identity>>>);

impl Keys {
    /// The key in this file, which is created when a wallet first needs it.
    fn get(&self, path: &Path) -> Result<Identity, Error> {
        let mut keys = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(key) = keys.get(path) {
            return Ok(key.clone());
        }
        if !path.try_exists().map_err(|error| files::failure("read", path, &error))? {
            path.parent().map(files::create_folder).transpose()?;
            files::create_secret(path)?;
            tracing::info!("created the wallet key {}; back it up", path.display());
        }
        let key = Identity::from_secret(&files::read_secret(path)?);
        Ok(keys.entry(path.into()).or_insert(key).clone())
    }
}

pub(crate) struct NodeGrants {
    asset: AssetId,
    endpoint: Option<Endpoint>,
    agent: ureq::Agent,
    database: Database,
    keys: Keys,
    key_path: PathBuf,
}

impl NodeGrants {
    pub(crate) fn new(
        home: &Home,
        asset: AssetId,
        endpoint: Option<Endpoint>,
        database: Database,
        keys: Keys,
    ) -> Self {
        let config =
            ureq::Agent::config_builder().max_redirects(0).proxy(None).http_status_as_error(false);
        let key_path = home.wallet_key_path(&asset);
        Self { asset, endpoint, agent: config.build().into(), database, keys, key_path }
    }

    fn key(&self, scheme: &str) -> Result<Identity, String> {
        match scheme {
            "ed25519" => self.keys.get(&self.key_path).map_err(|error| error.to_string()),
            _ => Err("the node signs with ed25519 only".into()),
        }
    }
}

impl Grants for NodeGrants {
    fn http(
        &self,
        method: Method,
        path: &str,
        body: &[u8],
        timeout: Duration,
    ) -> Result<(u16, Vec<u8>), String> {
        let Endpoint(base) =
            self.endpoint.as_ref().ok_or("it has no `endpoint` in xchange.toml")?;
        let (url, timeout) = (format!("{base}{path}"), Some(timeout));
        let response = match method {
            Method::Get => self.agent.get(url).config().timeout_global(timeout).build().call(),
            Method::Post => self
                .agent
                .post(url)
                .content_type("application/json")
                .config()
                .timeout_global(timeout)
                .build()
                .send(body),
        };
        let read = response.and_then(|mut response| {
            let body = response
                .body_mut()
                .with_config()
                .limit(limits::WALLET_RESULT_BYTES as u64)
                .read_to_vec()?;
            Ok((response.status().as_u16(), body))
        });
        read.map_err(|error| format!("its endpoint does not answer: {error}"))
    }

    fn load(&self, key: &str) -> Result<Option<Vec<u8>>, String> {
        self.database.wallet_get(&self.asset, key).map_err(|error| error.to_string())
    }

    fn commit(&self, writes: WalletWrites) -> Result<(), String> {
        self.database.wallet_commit(&self.asset, writes).map_err(|error| error.to_string())
    }

    fn public_key(&self, scheme: &str) -> Result<Vec<u8>, String> {
        Ok(self.key(scheme)?.public_key().0.to_vec())
    }

    fn sign(&self, scheme: &str, message: &[u8]) -> Result<Vec<u8>, String> {
        Ok(self.key(scheme)?.sign(message).to_vec())
    }

    fn now(&self) -> Timestamp {
        render::now()
    }
}
