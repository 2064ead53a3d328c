//! A wallet for Bitcoin Core and its forks. The daemon's own wallet holds the keys and signs.
//!
//! Each trade gets a fresh address, which is what ties a payment to it. `docs/chains.md` lists the
//! settings.

mod coins;
mod daemon;
mod lookup;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use xchange_sdk::wallet::rpc::{ChainGuard, Error};
use xchange_sdk::wallet::{
    Account, Fee, Funds, Movement, Prepared, Transfer, Verification, Wallet,
};
use xchange_sdk::{Amount, Settings};

use crate::coins::{Coins, Outpoint, Unspent};
use crate::daemon::Daemon;

/// How far below the tip a new account starts, to allow for reorganisations and a payer that lags.
const SLACK_BLOCKS: u64 = 6;

/// What `broadcast` sends, and what later payments must keep clear of.
#[derive(Serialize, Deserialize)]
struct Signed {
    hex: String,
    inputs: Vec<Outpoint>,
}

struct Bitcoin {
    asset: String,
    daemon: Daemon,
    guard: ChainGuard,
    confirmations: u32,
    minimum: Amount,
    /// In smallest units per virtual byte.
    fallback_fee_rate: u64,
    max_fee_rate: u64,
    max_fee: Amount,
    target_blocks: u16,
}

impl Wallet for Bitcoin {
    fn configure(asset: &str, decimals: u8, settings: &mut Settings) -> Result<Self, String> {
        if !asset.starts_with("bip122:") || !asset.contains("/slip44:") || decimals != 8 {
            return Err("the asset must be bip122:GENESIS/slip44:COIN, with 8 decimals".into());
        }
        let wallet = Self {
            asset: asset.into(),
            daemon: Daemon::new(settings.get("wallet")?.unwrap_or("xchange".into()))?,
            guard: ChainGuard::default(),
            confirmations: settings
                .get::<std::num::NonZeroU32>("confirmations")?
                .map_or(3, Into::into),
            // The dust limit of the dearest kind of address: Bitcoin's, and otherwise Litecoin's.
            minimum: settings.get("minimum")?.unwrap_or(if asset.ends_with(":0") {
                546
            } else {
                5460
            }),
            fallback_fee_rate: settings.get("fallback_fee_rate")?.unwrap_or(20),
            max_fee_rate: settings.get("max_fee_rate")?.unwrap_or(200),
            max_fee: settings.get("max_fee")?.unwrap_or(100_000),
            target_blocks: settings.get("target_blocks")?.unwrap_or(3),
        };
        wallet.guard.start(|| wallet.mismatch()).map(|()| wallet)
    }

    fn status(&self, unconfirmed: &[Prepared]) -> Result<Funds, String> {
        promised(unconfirmed)?;
        let Coins(balance) = self.guarded(|| Ok(self.daemon.wallet("getbalance", json!([]))?))?;
        let fee = Fee { asset: self.asset.clone(), amount: self.max_fee, balance };
        Ok(Funds {
            balance,
            minimum: self.minimum,
            fee,
            confirmations: self.confirmations,
            sender: None,
        })
    }

    fn receive(&self) -> Result<Account, String> {
        self.guarded(|| {
            let since = self.daemon.height()?.saturating_sub(SLACK_BLOCKS).to_string();
            let address = self.daemon.wallet("getnewaddress", json!(["xchange", "bech32"]))?;
            Ok(Account { address, since, confirmations: self.confirmations })
        })
    }

    fn check_account(&self, account: &Account, _for_trade: bool) -> Result<(), String> {
        self.guarded(|| match self.daemon.script(&account.address)? {
            None => Err("that is no address on this chain".into()),
            Some(_) if account.since_height() > self.daemon.height()? => {
                Err("it counts only blocks that lie in the future".into())
            }
            Some(_) => Ok(()),
        })
    }

    /// The coins are chosen here, and not locked in the daemon, whose locks vanish when it restarts.
    fn prepare(&self, transfer: &Transfer, unconfirmed: &[Prepared]) -> Result<Prepared, String> {
        self.guarded(|| {
            let promised = promised(unconfirmed)?;
            let mut unspent: Vec<Unspent> =
                self.daemon.wallet("listunspent", json!([0, 9_999_999, [], false]))?;
            unspent.retain(|coin| coin.spendable && !promised.contains(&coin.outpoint()));
            let rate = self.fee_rate()?;
            let inputs = coins::select(unspent, transfer.amount, rate)
                .ok_or("it has too few coins that are free and confirmed")?;
            self.sign(transfer, inputs, rate)
        })
    }

    fn broadcast(&self, prepared: &Prepared) -> Result<(), String> {
        self.guarded(|| {
            match self.daemon.node::<String>("sendrawtransaction", json!([signed(prepared)?.hex])) {
                Ok(_) => Ok(()),
                // Once its outputs are spent, the error is the same as for a real double spend.
                Err(_)
                    if lookup::own(&self.daemon, &prepared.id)
                        .is_some_and(|own| own.confirmations > 0) =>
                {
                    Ok(())
                }
                Err(error) => Err(error.into()),
            }
        })
    }

    fn verify(&self, transfer: &Transfer, id: &str, _: &[u8]) -> Result<Verification, String> {
        self.guarded(|| lookup::verify(&self.daemon, transfer, id, self.confirmations))
    }

    fn history(&self, limit: u32) -> Result<Vec<Movement>, String> {
        #[derive(Deserialize)]
        struct Line {
            txid: String,
            category: String,
            amount: Coins,
            address: Option<String>,
            time: u64,
            confirmations: i64,
        }
        let lines: Vec<Line> =
            self.guarded(|| Ok(self.daemon.wallet("listtransactions", json!(["*", limit]))?))?;
        let movements =
            lines.into_iter().rev().filter(|line| line.confirmations >= 0).map(|line| Movement {
                id: line.txid,
                incoming: line.category != "send",
                amount: line.amount.0,
                address: line.address.filter(|_| line.category == "send"),
                time: Some(line.time.saturating_mul(1000)),
                confirmations: line.confirmations.try_into().unwrap_or(u32::MAX),
            });
        Ok(movements.collect())
    }
}

impl Bitcoin {
    fn mismatch(&self) -> Result<Option<String>, Error> {
        let genesis: String = self.daemon.node("getblockhash", json!([0]))?;
        let chain = format!("bip122:{genesis:.32}");
        Ok((!self.asset.starts_with(&format!("{chain}/")))
            .then(|| format!("its endpoint is on {chain}, not on the chain of {}", self.asset)))
    }

    fn guarded<T>(&self, work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
        self.guard.run(|| self.mismatch(), work)
    }

    /// In smallest units per 1000 virtual bytes. A young or idle daemon has no estimate.
    fn fee_rate(&self) -> Result<Amount, String> {
        #[derive(Deserialize)]
        struct Estimate {
            feerate: Option<Coins>,
        }
        let estimate: Estimate =
            self.daemon.node("estimatesmartfee", json!([self.target_blocks]))?;
        let [fallback, cap] =
            [self.fallback_fee_rate, self.max_fee_rate].map(|rate| Amount::from(rate) * 1000);
        Ok(estimate.feerate.map_or(fallback, |rate| rate.0).min(cap))
    }

    /// The fee comes out of the change, never out of the amount.
    fn sign(
        &self,
        transfer: &Transfer,
        inputs: Vec<Outpoint>,
        rate: Amount,
    ) -> Result<Prepared, String> {
        #[derive(Deserialize)]
        struct Funded {
            hex: String,
            fee: Coins,
        }
        let outputs = json!([{ &transfer.recipient.address: Coins(transfer.amount) }]);
        let bare: String = self.daemon.node("createrawtransaction", json!([inputs, outputs]))?;
        // Nobody else can alter the id of a transaction that spends such change.
        let options =
            json!({ "add_inputs": false, "feeRate": Coins(rate), "change_type": "bech32" });
        let funded: Funded = self.daemon.wallet("fundrawtransaction", json!([bare, options]))?;
        if funded.fee.0 > self.max_fee {
            return Err(format!(
                "the fee would be {} units, which is more than max_fee",
                funded.fee.0
            ));
        }
        let done: Value =
            self.daemon.wallet("signrawtransactionwithwallet", json!([funded.hex]))?;
        let hex = done["hex"]
            .as_str()
            .filter(|_| done["complete"] == true)
            .ok_or("the daemon could not sign")?;
        let decoded: lookup::Transaction =
            self.daemon.node("decoderawtransaction", json!([hex]))?;
        let data = serde_json::to_vec(&Signed { hex: hex.into(), inputs })
            .map_err(|error| error.to_string())?;
        Ok(Prepared { id: decoded.txid, proof: Vec::new(), data })
    }
}

/// The coins that these transactions spend.
fn promised(prepared: &[Prepared]) -> Result<Vec<Outpoint>, String> {
    let inputs = prepared.iter().map(|earlier| Ok(signed(earlier)?.inputs));
    Ok(inputs.collect::<Result<Vec<_>, String>>()?.concat())
}

fn signed(prepared: &Prepared) -> Result<Signed, String> {
    serde_json::from_slice(&prepared.data)
        .map_err(|_| "this is not a transaction of the Bitcoin wallet".into())
}

xchange_sdk::export!(wallet, Bitcoin);
