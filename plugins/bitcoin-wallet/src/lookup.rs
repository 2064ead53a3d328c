//! Finds a transaction, and judges whether it is the agreed payment.

use serde::Deserialize;
use serde_json::{Value, json};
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
    /// The others in the wallet that spend some of the same coins.
    #[serde(default)]
    walletconflicts: Vec<String>,
    hex: String,
}

impl Transaction {
    fn paid_to(&self, script: &str) -> Vec<Option<Coins>> {
        let is_to_script =
            |output: &&Output| output.script.as_ref().is_some_and(|paid| paid.hex == script);
        self.vout.iter().filter(is_to_script).map(|output| output.value).collect()
    }
}

/// A verify-only wallet has no wallet in the daemon, so any failure here means "not ours".
pub(crate) fn own(daemon: &Daemon, id: &str) -> Option<Own> {
    daemon.wallet("gettransaction", json!([id])).ok()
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
    account: &Account,
) -> Result<Option<Transaction>, Error> {
    if let Some(found) = fetch(daemon, id, None)? {
        return Ok(Some(found));
    }
    if let Some(own) = own {
        return own.blockhash.as_deref().map_or(Ok(None), |block| fetch(daemon, id, Some(block)));
    }
    let is_true = |answer: Result<Value, Error>, pointer| {
        answer.is_ok_and(|answer| answer.pointer(pointer) == Some(&Value::Bool(true)))
    };
    if is_true(daemon.node("getindexinfo", json!([])), "/txindex/synced") {
        return Ok(None);
    }
    let mut heights = (account.since_height().saturating_add(1)..=daemon.height()?).rev();
    for height in heights.by_ref().take(SEARCHED_BLOCKS) {
        let block: String = daemon.node("getblockhash", json!([height]))?;
        if let Some(found) = fetch(daemon, id, Some(&block))? {
            return Ok(Some(found));
        }
    }
    // Taking an old payment for absent would excuse whoever has kept it.
    if heights.next().is_some()
        && !is_true(daemon.wallet("getaddressinfo", json!([account.address])), "/ismine")
    {
        return Err("the daemon needs txindex to look that far back".to_owned().into());
    }
    Ok(None)
}

/// What has become of a transaction whose coins another has spent. That may be a copy with a higher
/// fee or another id, and paying anew would then pay twice.
fn displaced(daemon: &Daemon, lost: &Own, script: &str) -> Result<Verification, Error> {
    let mut verdict = Verification::Unknown;
    for id in &lost.walletconflicts {
        let rival: Own = daemon.wallet("gettransaction", json!([id]))?;
        if rival.confirmations <= 0 {
            continue;
        }
        let rival: Transaction = daemon.node("decoderawtransaction", json!([rival.hex]))?;
        if !rival.paid_to(script).is_empty() {
            return Ok(Verification::Invalid(format!("{id} has paid the recipient in its place")));
        }
        verdict = Verification::Failed("another transaction has spent its coins".into());
    }
    Ok(verdict)
}

/// `confirmations` are this wallet's own, which a failure needs however few the recipient asks for.
pub(crate) fn verify(
    daemon: &Daemon,
    transfer: &Transfer,
    id: &str,
    confirmations: u32,
) -> Result<Verification, String> {
    let invalid = |why: &str| Ok(Verification::Invalid(why.into()));
    if id.len() != 64 || !id.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f')) {
        return invalid("that is no transaction id");
    }
    let (account, own) = (&transfer.recipient, own(daemon, id));
    let needed = i64::from(account.confirmations.max(1));
    let Some(script) = daemon.script(&account.address)? else {
        return invalid("the recipient is no address");
    };
    if let Some(lost) =
        own.as_ref().filter(|own| own.confirmations <= -needed.max(confirmations.into()))
    {
        return Ok(displaced(daemon, lost, &script)?);
    }
    let Some(transaction) = find(daemon, id, own.as_ref(), account)? else {
        return Ok(Verification::Unknown);
    };
    match transaction.paid_to(&script)[..] {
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
        Header { height, .. } if height <= account.since_height() => {
            Verification::Invalid("it predates the agreement".into())
        }
        Header { confirmations, .. } if confirmations >= needed => Verification::Final,
        Header { confirmations, .. } => Verification::Pending(confirmations as u32),
    })
}
