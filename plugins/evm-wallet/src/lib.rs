//! A wallet for ether and for any ERC-20 token, on any EVM chain. The node holds the key and signs.
//!
//! A payment is named by its sender and nonce, not by a hash. It is signed in several variants with
//! rising fees, all at that nonce, so a stuck one can be replaced and at most one can ever be mined.
//! Its proof lists their hashes. `docs/chains.md` lists the settings.

mod asset;
mod chain;
mod payment;
mod verify;

use std::num::NonZeroU32;

use alloy_primitives::{Address, U256};
use xchange_sdk::wallet::rpc::{ChainGuard, Error};
use xchange_sdk::wallet::{
    Account, Fee, Funds, Journal, Movement, Prepared, Transfer, Verification, Wallet, host,
};
use xchange_sdk::{Amount, Decimal, Settings};

use crate::asset::{Asset, Call};
use crate::payment::{Limits, Payment};

/// How far below the tip a new account starts, to allow for reorganisations and a payer that lags.
const SLACK_BLOCKS: u64 = 32;

struct Evm {
    asset: Asset,
    /// The id of the coin that pays for gas.
    gas_asset: String,
    guard: ChainGuard,
    confirmations: u32,
    limits: Limits,
    /// Milliseconds after which a payment that is not mined moves on to its next variant.
    replace_after: u64,
}

impl Wallet for Evm {
    fn configure(id: &str, decimals: u8, settings: &mut Settings) -> Result<Self, String> {
        let asset = Asset::parse(id, decimals)?;
        let gas_coin: u32 = settings.get("gas_coin")?.unwrap_or(60);
        let gwei = settings
            .get::<Decimal>("max_gwei")?
            .map_or(Some(100_000_000_000), |gwei| gwei.units(9));
        let limits = Limits {
            gas: settings.get("max_gas")?.unwrap_or(if asset.token.is_some() {
                150_000
            } else {
                60_000
            }),
            fee_per_gas: gwei.filter(|wei| *wei > 0).ok_or("max_gwei: must be at least one wei")?,
        };
        let wallet = Self {
            gas_asset: asset
                .token
                .map_or(id.into(), |_| format!("eip155:{}/slip44:{gas_coin}", asset.chain_id)),
            asset,
            guard: ChainGuard::default(),
            confirmations: settings.get::<NonZeroU32>("confirmations")?.map_or(12, Into::into),
            limits,
            replace_after: 1000
                * u64::from(
                    settings.get::<NonZeroU32>("replace_after_seconds")?.map_or(120, u32::from),
                ),
        };
        wallet.guard.start(|| wallet.asset.mismatch()).map(|()| wallet)
    }

    /// Everything is read at one block, and what that block does not include yet is subtracted.
    /// What nodes call the pending state is not to be relied on.
    fn status(&self, unconfirmed: &[Prepared]) -> Result<Funds, String> {
        self.guarded(|| {
            let (me, block) = (address()?, chain::height()?);
            let (nonce, mut coin) = (chain::nonce(me, block)?, chain::balance(me, block)?);
            let mut token =
                self.asset.token.map(|token| chain::token_balance(token, me, block)).transpose()?;
            for payment in payments(unconfirmed)?.iter().filter(|payment| payment.nonce >= nonce) {
                coin = coin.saturating_sub(payment.most_coin);
                token = token.map(|held| {
                    held.saturating_sub(if payment.token == self.asset.token {
                        payment.amount
                    } else {
                        0
                    })
                });
            }
            let fee = Fee {
                asset: self.gas_asset.clone(),
                amount: self.limits.most_fee(),
                balance: coin,
            };
            let sender = Some(me.to_string());
            Ok(Funds {
                balance: token.unwrap_or(coin),
                minimum: 1,
                fee,
                confirmations: self.confirmations,
                sender,
            })
        })
    }

    fn receive(&self) -> Result<Account, String> {
        let since = self.guarded(|| Ok(chain::height()?))?.saturating_sub(SLACK_BLOCKS).to_string();
        Ok(Account { address: address()?.to_string(), since, confirmations: self.confirmations })
    }

    fn check_account(&self, account: &Account, for_trade: bool) -> Result<(), String> {
        let recipient = asset::parse_address(&account.address)?;
        if recipient.is_zero() || Some(recipient) == self.asset.token {
            return Err("what is sent there is lost".into());
        }
        self.guarded(|| {
            if account.since_height() > chain::height()? {
                return Err("it counts only blocks that lie in the future".into());
            }
            // A contract could refuse the coin once it is its payer's turn, and so make it a debtor.
            let is_precompile = recipient[..16] == [0; 16];
            if for_trade
                && self.asset.token.is_none()
                && (is_precompile || chain::has_code(recipient)?)
            {
                return Err("it is a contract, which could refuse the payment".into());
            }
            Ok(())
        })
    }

    fn prepare(&self, transfer: &Transfer, unconfirmed: &[Prepared]) -> Result<Prepared, String> {
        self.guarded(|| {
            let (me, call) = (address()?, Call::of(&self.asset, transfer)?);
            // All assets of the chain share the list. Taking the lowest free nonce also fills a gap.
            let taken: Vec<_> =
                payments(unconfirmed)?.iter().map(|payment| payment.nonce).collect();
            let nonce = (chain::pending_nonce(me)?..)
                .find(|nonce| !taken.contains(nonce))
                .ok_or("no nonce is left")?;
            Payment::sign(&self.asset, transfer, (me, nonce), &call, self.limits)?.into_prepared()
        })
    }

    fn broadcast(&self, prepared: &Prepared) -> Result<(), String> {
        let payment = Payment::read(prepared)?;
        self.guarded(|| {
            payment.send(host::now().saturating_sub(payment.signed) / self.replace_after)
        })?;
        Journal::record(&prepared.id, false, payment.amount, Some(&payment.recipient))
    }

    fn verify(&self, transfer: &Transfer, id: &str, proof: &[u8]) -> Result<Verification, String> {
        let verdict = self
            .guarded(|| verify::verify(&self.asset, transfer, (id, proof), self.confirmations))?;
        if verdict == Verification::Final
            && address().ok() == asset::parse_address(&transfer.recipient.address).ok()
        {
            Journal::record(id, true, transfer.amount, transfer.sender.as_deref())?;
        }
        Ok(verdict)
    }

    /// EVM nodes keep no history by account, so this has the node's own payments and not deposits.
    fn history(&self, limit: u32) -> Result<Vec<Movement>, String> {
        Journal::newest(limit)
    }
}

impl Evm {
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
        self.guard.run(|| self.asset.mismatch(), work)
    }
}

fn address() -> Result<Address, String> {
    match host::public_key("secp256k1")?.split_first() {
        Some((4, point)) if point.len() == 64 => Ok(Address::from_raw_public_key(point)),
        _ => Err("the node's key is malformed".into()),
    }
}

fn payments(prepared: &[Prepared]) -> Result<Vec<Payment>, String> {
    prepared.iter().map(Payment::read).collect()
}

/// A balance past 128 bits is shown as the most that can be traded.
fn narrow(wide: U256) -> Amount {
    wide.saturating_to()
}

type Rpc<T> = Result<T, Error>;

xchange_sdk::export!(wallet, Evm);
