//! Wallets, which pay and verify one asset. `wallet.wit` states the contract of each function, and
//! a wallet that breaks it loses money: read it first.

pub mod host;
mod journal;
#[cfg(feature = "json-rpc")]
pub mod rpc;

use self::bindings::exports::xchange::plugin::wallet as wit;
use crate::types::{amount, wire};
use crate::{Adapter, Amount, Settings, instance};

crate::bindings!("wallet-plugin");

pub use journal::Journal;
pub use wit::{Account, Prepared, Verification};

impl Account {
    /// `since` as a height, for wallets that mark their chain's state by one. It is 0 if there is none.
    pub fn since_height(&self) -> u64 {
        self.since.parse().unwrap_or(0)
    }
}

/// One payment.
#[derive(Clone, Debug)]
pub struct Transfer {
    /// Unique to this payment.
    pub reference: String,
    /// What must arrive. The payer bears the fee on top.
    pub amount: Amount,
    /// The address that the payer pays from, on chains where payments have one.
    pub sender: Option<String>,
    /// The payee.
    pub recipient: Account,
    /// When it was agreed, in milliseconds since 1970.
    pub agreed: u64,
}

/// The most that one payment costs.
#[derive(Clone, Debug)]
pub struct Fee {
    /// The CAIP-19 id of what it is paid in.
    pub asset: String,
    /// How much.
    pub amount: Amount,
    /// What this wallet holds of that asset.
    pub balance: Amount,
}

/// A wallet's funds and conditions.
#[derive(Clone, Debug)]
pub struct Funds {
    /// What it holds, less everything that it has broadcast.
    pub balance: Amount,
    /// The smallest payment that the chain carries.
    pub minimum: Amount,
    /// The most that one payment costs.
    pub fee: Fee,
    /// How many confirmations it asks for.
    pub confirmations: u32,
    /// The address that it pays from, on chains where payments have one.
    pub sender: Option<String>,
}

/// One line of a wallet's history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Movement {
    /// The transaction's id.
    pub id: String,
    /// Whether it was received.
    pub incoming: bool,
    /// How much.
    pub amount: Amount,
    /// The other side's address, if the chain tells.
    pub address: Option<String>,
    /// Milliseconds since 1970, if the chain tells.
    pub time: Option<u64>,
    /// How many confirmations it has.
    pub confirmations: u32,
}

/// A wallet.
pub trait Wallet: Sized + 'static {
    /// Builds the wallet for the asset with this CAIP-19 id, or refuses the asset or a setting.
    fn configure(asset: &str, decimals: u8, settings: &mut Settings) -> Result<Self, String>;

    /// Its funds and conditions, given its chain's payments that are not final yet.
    fn status(&self, unconfirmed: &[Prepared]) -> Result<Funds, String>;

    /// An account to be paid at.
    fn receive(&self) -> Result<Account, String>;

    /// Refuses an account at which a payment made now would not count. `for_trade` is false for a
    /// withdrawal, whose address is the operator's own choice.
    fn check_account(&self, account: &Account, for_trade: bool) -> Result<(), String>;

    /// Signs a transaction that shares no coin or nonce with the `unconfirmed` ones. Sends nothing.
    fn prepare(&self, transfer: &Transfer, unconfirmed: &[Prepared]) -> Result<Prepared, String>;

    /// Sends a prepared transaction. It must be safe to repeat.
    fn broadcast(&self, prepared: &Prepared) -> Result<(), String>;

    /// Says whether transaction `id` is `transfer`, also for a third party.
    fn verify(&self, transfer: &Transfer, id: &str, proof: &[u8]) -> Result<Verification, String>;

    /// Up to `limit` movements, newest first.
    fn history(&self, limit: u32) -> Result<Vec<Movement>, String>;
}

#[doc(hidden)]
pub fn implemented_by<P: Wallet>() {}

impl<P: Wallet> wit::Guest for Adapter<P> {
    fn configure(asset: String, decimals: u8, settings: wit::Settings) -> Result<(), String> {
        instance::configure(settings, |settings| P::configure(&asset, decimals, settings))
    }

    fn status(unconfirmed: Vec<Prepared>) -> Result<wit::Funds, String> {
        let Funds { balance, minimum, fee, confirmations, sender } =
            instance::with(|wallet: &P| wallet.status(&unconfirmed))?;
        let fee =
            wit::Fee { asset: fee.asset, amount: wire(fee.amount), balance: wire(fee.balance) };
        Ok(wit::Funds {
            balance: wire(balance),
            minimum: wire(minimum),
            fee,
            confirmations,
            sender,
        })
    }

    fn receive() -> Result<Account, String> {
        instance::with(P::receive)
    }

    fn check_account(account: Account, for_trade: bool) -> Result<(), String> {
        instance::with(|wallet: &P| wallet.check_account(&account, for_trade))
    }

    fn prepare(transfer: wit::Transfer, unconfirmed: Vec<Prepared>) -> Result<Prepared, String> {
        instance::with(|wallet: &P| wallet.prepare(&transfer.into(), &unconfirmed))
    }

    fn broadcast(prepared: Prepared) -> Result<(), String> {
        instance::with(|wallet: &P| wallet.broadcast(&prepared))
    }

    fn verify(transfer: wit::Transfer, id: String, proof: Vec<u8>) -> Result<Verification, String> {
        instance::with(|wallet: &P| wallet.verify(&transfer.into(), &id, &proof))
    }

    fn history(limit: u32) -> Result<Vec<wit::Movement>, String> {
        let movements = instance::with(|wallet: &P| wallet.history(limit))?.into_iter();
        let convert = |Movement { id, incoming, amount, address, time, confirmations }| {
            wit::Movement { id, incoming, amount: wire(amount), address, time, confirmations }
        };
        Ok(movements.map(convert).collect())
    }
}

impl From<wit::Transfer> for Transfer {
    fn from(transfer: wit::Transfer) -> Self {
        let wit::Transfer { reference, sender, recipient, agreed, .. } = transfer;
        Self { reference, amount: amount(transfer.amount), sender, recipient, agreed }
    }
}
