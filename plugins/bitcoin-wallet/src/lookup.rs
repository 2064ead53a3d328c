//! Finds a transaction, and judges whether it is the agreed payment.

use serde::Deserialize;
use serde_json::json;
use xchange_sdk::wallet::rpc::Error;
use xchange_sdk::wallet::{Account, Transfer, Verification};

use crate::coins::Coins;
use crate::daemon::Daemon;

const NO_SUCH_TRANSACTION: i64 = -5;
/// How many of the newest blocks are searched for a stranger's transaction if there is no index.
const SEARCHED_BLOCKS: usize = 144;

#[derive(Deserialize)]
pub(crate) struct Transaction {
    pub(crate) txid: String,
    vin: Vec<Input>,
    vout: Vec<Output>,
    /// Absent while it is in the pool.
    blockhash: Option<String>,
}

#[derive(Deserialize)]
struct Input {
    coinbase: Option<String>,
}

#[derive(Deserialize)]
struct Output {
    value: Option<Coins>,
    #[serde(rename = "scriptPubKey")]
    script: Option<Script>,
}

#[derive(Deserialize)]
struct Script {
    hex: String,
}

#[derive(Deserialize)]
struct Header {
    height: u64,
    /// Negative for a block that a reorganisation has left behind.
    confirmations: i64,
}

/// A transaction in the daemon's own wallet.
#[derive(Deserialize)]
pub(crate) struct Own {
    /// Negative if a transaction that conflicts with it has that many confirmations.
    pub(crate) confirmations: i64,
    blockhash: Option<String>,
}

/// A verify-only wallet has no wallet in the daemon, so any failure here means "not ours".
pub(crate) fn own(daemon: &Daemon, id: &str) -> Option<Own> {
    daemon.loaded_wallet("gettransaction", json!([id])).ok()
}

pub(crate) fn since(account: &Account) -> u64 {
    account.since.parse().unwrap_or(0)
}

fn fetch(daemon: &Daemon, id: &str, block: Option<&str>) -> Result<Option<Transaction>, Error> {
    match daemon.node(
        "getrawtransaction",
        block.map_or(json!([id, true]), |block| json!([id, true, block])),
    ) {
        Err(Error { code: Some(NO_SUCH_TRANSACTION), .. }) => Ok(None),
        found => found,
    }
}

/// Looks in the pool and the index, then in the daemon's wallet, and then block by block.
fn find(
    daemon: &Daemon,
    id: &str,
    own: Option<&Own>,
    since: u64,
) -> Result<Option<Transaction>, Error> {
    if let Some(found) = fetch(daemon, id, None)? {
        return Ok(Some(found));
    }
    if let Some(own) = own {
        return own.blockhash.as_deref().map_or(Ok(None), |block| fetch(daemon, id, Some(block)));
    }
    for height in (since.saturating_add(1)..=daemon.height()?).rev().take(SEARCHED_BLOCKS) {
        let block: String = daemon.node("getblockhash", json!([height]))?;
        if let Some(found) = fetch(daemon, id, Some(&block))? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

pub(crate) fn verify(
    daemon: &Daemon,
    transfer: &Transfer,
    id: &str,
) -> Result<Verification, String> {
    let invalid = |why: &str| Ok(Verification::Invalid(why.into()));
    if id.len() != 64 || !id.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f')) {
        return invalid("that is no transaction id");
    }
    let (account, own) = (&transfer.recipient, own(daemon, id));
    let needed = i64::from(account.confirmations.max(1));
    if own.as_ref().is_some_and(|own| own.confirmations <= -needed) {
        return Ok(Verification::Failed("another transaction has spent its coins".into()));
    }
    let Some(transaction) = find(daemon, id, own.as_ref(), since(account))? else {
        return Ok(Verification::Unknown);
    };
    let Some(script) = daemon.script(&account.address)? else {
        return invalid("the recipient is no address");
    };
    let is_to_recipient =
        |output: &&Output| output.script.as_ref().is_some_and(|paid| paid.hex == script);
    match transaction
        .vout
        .iter()
        .filter(is_to_recipient)
        .map(|output| output.value)
        .collect::<Vec<_>>()[..]
    {
        [] => return invalid("it pays another address"),
        [Some(Coins(paid))] if paid == transfer.amount => {}
        _ => return invalid("it pays another amount"),
    }
    if transaction.vin.iter().any(|input| input.coinbase.is_some()) {
        return invalid("it is a block's reward, which cannot be spent yet");
    }
    let Some(block) = transaction.blockhash else { return Ok(Verification::Pending(0)) };
    Ok(match daemon.node("getblockheader", json!([block]))? {
        Header { confirmations: ..=0, .. } => Verification::Unknown,
        Header { height, .. } if height <= since(account) => {
            Verification::Invalid("it predates the agreement".into())
        }
        Header { confirmations, .. } if confirmations >= needed => Verification::Final,
        Header { confirmations, .. } => Verification::Pending(confirmations as u32),
    })
}
