//! The daemon's RPC.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use xchange_sdk::wallet::host::MAIN;
use xchange_sdk::wallet::rpc::{self, Error};

const NO_SUCH_WALLET: i64 = -18;

pub(crate) struct Daemon {
    wallet: String,
}

impl Daemon {
    pub(crate) fn new(wallet: String) -> Result<Self, String> {
        let is_plain = !wallet.is_empty()
            && wallet.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        is_plain.then_some(Self { wallet }).ok_or("wallet: use letters, digits, - and _".into())
    }

    pub(crate) fn node<T: DeserializeOwned>(
        &self,
        method: &str,
        params: Value,
    ) -> Result<T, Error> {
        rpc::call(MAIN, "/", method, params)
    }

    fn loaded_wallet<T: DeserializeOwned>(&self, method: &str, params: Value) -> Result<T, Error> {
        rpc::call(MAIN, &format!("/wallet/{}", self.wallet), method, params)
    }

    /// Calls the daemon's wallet, which a restart of the daemon unloads. It is never created here:
    /// a mistyped name would show an empty wallet, and take deposits into one without a backup.
    pub(crate) fn wallet<T: DeserializeOwned>(
        &self,
        method: &str,
        params: Value,
    ) -> Result<T, Error> {
        match self.loaded_wallet(method, params.clone()) {
            Err(Error { code: Some(NO_SUCH_WALLET), .. }) => {
                let name = &self.wallet;
                let hint = |error| {
                    format!(
                        "the daemon cannot load the wallet {name}; create it with `createwallet {name}` ({error})"
                    )
                };
                self.node::<Value>("loadwallet", json!([name])).map_err(hint)?;
                self.loaded_wallet(method, params)
            }
            result => result,
        }
    }

    pub(crate) fn height(&self) -> Result<u64, Error> {
        self.node("getblockcount", json!([]))
    }

    /// The output script of an address, if it is one. Scripts compare the same in every version,
    /// however that spells addresses.
    pub(crate) fn script(&self, address: &str) -> Result<Option<String>, Error> {
        #[derive(Deserialize)]
        struct Validated {
            #[serde(rename = "scriptPubKey")]
            script: Option<String>,
        }
        let validated: Validated = self.node("validateaddress", json!([address]))?;
        Ok(validated.script.filter(|script| !script.is_empty()))
    }
}
