//! The folder in which a node keeps everything.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use xchange_protocol::AssetId;
use xchange_trustchain::Identity;

use crate::config::Config;
use crate::store::Database;
use crate::views::LedgerReport;
use crate::{Error, ErrorKind, Init, files, ledger};

/// The folder in which a node keeps everything.
///
/// | File | Holds |
/// |---|---|
/// | `xchange.toml` | the settings |
/// | `identity.key` | the key that is the node's id |
/// | `keys/` | the wallets' keys, one per chain |
/// | `api.token` | the token that the API asks for |
/// | `api.url` | where the API listens, while the node runs |
/// | `data/` | the database: ledger, orders, trades and wallets' storage |
#[derive(Clone, Debug)]
pub struct Home(PathBuf);

impl Home {
    /// The home in this folder, which need not exist yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// Its folder.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Creates the key, the token and the settings. It never overwrites a home.
    pub fn init(&self, init: &Init) -> Result<(), Error> {
        if self.config_path().exists() {
            let path = self.0.display();
            return Err(Error::refused(format_args!(
                "{path} is already a node's home; choose another with --home"
            )));
        }
        let settings = init.render(&self.config_path())?;
        files::create_folder(&self.0)?;
        // A key that is there was restored from a backup, or left by an init that was cut short.
        for secret in [self.identity_path(), self.token_path()] {
            if !secret.exists() {
                files::create_secret(&secret)?;
            }
        }
        self.id()?;
        files::write(&self.config_path(), settings.as_bytes())
    }

    /// Replaces the settings, and with them any edits.
    pub fn configure(&self, init: &Init) -> Result<(), Error> {
        files::write(&self.config_path(), init.render(&self.config_path())?.as_bytes())
    }

    /// The node's id: its name as a trader, and its libp2p peer id.
    pub fn id(&self) -> Result<String, Error> {
        Ok(Identity::from_secret(&self.secret()?).public_key().to_string())
    }

    /// The token that the API asks for.
    pub fn token(&self) -> Result<String, Error> {
        self.require()?;
        let token = files::read_text(&self.token_path())?.trim().to_owned();
        if token.len() < 16 || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            let path = self.token_path();
            return Err(Error::invalid(format_args!(
                "{} must hold one word of 16 characters or more",
                path.display()
            )));
        }
        Ok(token)
    }

    /// The base URL of the API, if the node is running.
    pub fn api_url(&self) -> Result<Option<String>, Error> {
        self.require()?;
        // The file outlives a node that is killed, and the token must not go to its port's next owner.
        let is_running =
            File::open(self.lock_path()).is_ok_and(|lock| lock.try_lock_shared().is_err());
        match files::read_text(&self.url_path()) {
            Ok(url) => Ok(is_running.then(|| url.trim().to_owned())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Checks every stored block of a node that is not running.
    pub fn verify_ledger(&self) -> Result<LedgerReport, Error> {
        let (config, identity) = (self.config()?, Identity::from_secret(&self.secret()?));
        let _lock = self.lock()?;
        let database =
            Database::open(&self.data_path(), identity.public_key(), &config.network.name)?;
        ledger::verify(&database, &config.network.name, identity)
    }

    fn require(&self) -> Result<(), Error> {
        if self.config_path().exists() {
            return Ok(());
        }
        let path = self.0.display();
        Err(Error::not_found(format_args!(
            "{path} is no node's home; create it with `xchange init`, or pass --home"
        )))
    }

    pub(crate) fn config(&self) -> Result<Config, Error> {
        self.require()?;
        Config::parse(&self.config_path(), files::read_text(&self.config_path())?)
    }

    pub(crate) fn secret(&self) -> Result<[u8; 32], Error> {
        files::read_secret(&self.identity_path())
    }

    /// Claims the home until the file is dropped. Two processes with one key would fork its chain.
    pub(crate) fn lock(&self) -> Result<File, Error> {
        let failure = |error| files::failure("lock", &self.lock_path(), &error);
        let lock =
            File::options().create(true).append(true).open(self.lock_path()).map_err(failure)?;
        // A client that asks whether the node runs holds the lock for an instant.
        for _ in 0..20 {
            match lock.try_lock() {
                Ok(()) => return Ok(lock),
                Err(TryLockError::WouldBlock) => {
                    std::thread::sleep(std::time::Duration::from_millis(10))
                }
                Err(TryLockError::Error(error)) => return Err(failure(error)),
            }
        }
        Err(Error::unavailable(format_args!(
            "a node is already running in {}; stop it first",
            self.0.display()
        )))
    }

    pub(crate) fn config_path(&self) -> PathBuf {
        self.0.join("xchange.toml")
    }

    pub(crate) fn data_path(&self) -> PathBuf {
        self.0.join("data")
    }

    pub(crate) fn url_path(&self) -> PathBuf {
        self.0.join("api.url")
    }

    /// Named by chain and not by ticker, so that renaming an asset does not orphan its funds.
    pub(crate) fn wallet_key_path(&self, asset: &AssetId) -> PathBuf {
        self.0.join("keys").join(format!("{}.key", asset.chain().replace(':', ".")))
    }

    fn identity_path(&self) -> PathBuf {
        self.0.join("identity.key")
    }

    fn token_path(&self) -> PathBuf {
        self.0.join("api.token")
    }

    fn lock_path(&self) -> PathBuf {
        self.0.join("lock")
    }
}
