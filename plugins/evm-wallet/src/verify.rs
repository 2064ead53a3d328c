//! Judges whether a nonce of the payer went to the agreed payment.

use alloy_primitives::{Address, B256, U256, keccak256};
use xchange_sdk::wallet::{Transfer, Verification};

use crate::asset::{Asset, Call, parse_address};
use crate::chain::{self, Receipt, Transaction};
use crate::payment::{self, VARIANTS};

/// `confirmations` are this wallet's own, which a failure needs however few the recipient asks for.
pub(crate) fn verify(
    asset: &Asset,
    transfer: &Transfer,
    (id, proof): (&str, &[u8]),
    confirmations: u32,
) -> Result<Verification, String> {
    let invalid = |why: &str| Ok(Verification::Invalid(why.into()));
    let sender = transfer.sender.as_deref().and_then(|sender| parse_address(sender).ok());
    let payer = sender.zip(id.split_once(':').and_then(|(_, nonce)| nonce.parse().ok()));
    let Some((sender, nonce)) = payer.filter(|(sender, nonce)| payment::id(*sender, *nonce) == id)
    else {
        return invalid("its id is not the agreed sender's address and a nonce");
    };
    let (Ok(call), (hashes @ [_, ..], [])) = (Call::of(asset, transfer), proof.as_chunks::<32>())
    else {
        return invalid("its recipient or its proof is malformed");
    };
    let hashes: Vec<_> = hashes.iter().take(VARIANTS).map(B256::from).collect();

    let failure_depth = confirmations.max(transfer.recipient.confirmations);
    let is_agreed = |Transaction { to, value, input, .. }: &Transaction| {
        (*to, *value, input) == (Some(call.to), call.value, &call.input)
    };
    let outcome = |hash| {
        let receipt = chain::receipt(hash)?;
        receipt.map(|receipt| judge(asset, transfer, sender, &receipt, failure_depth)).transpose()
    };

    let mut is_pooled = false;
    for &hash in &hashes {
        let Some(transaction) = chain::transaction(hash)? else { continue };
        if (transaction.from, transaction.nonce.to::<u64>()) != (sender, nonce) {
            return invalid("it is from another sender, or has another nonce");
        }
        if !is_agreed(&transaction) {
            return invalid("it has another asset, amount, recipient or reference");
        }
        match outcome(hash)? {
            Some(verdict) => return Ok(verdict),
            None => is_pooled = true,
        }
    }
    // A pool can hold on to a transaction whose nonce is long gone.
    Ok(match taker_of((sender, nonce), failure_depth)? {
        // Its sender has sped it up with another program.
        Some(taker) if is_agreed(&taker) => outcome(taker.hash)?.unwrap_or(Verification::Unknown),
        Some(_) => Verification::Failed("another transaction has taken its nonce".into()),
        None if is_pooled => Verification::Pending(0),
        None => Verification::Unknown,
    })
}

fn judge(
    asset: &Asset,
    transfer: &Transfer,
    sender: Address,
    receipt: &Receipt,
    failure_depth: u32,
) -> Result<Verification, String> {
    // The height is read before the hash, so that a reorganisation in between cannot add depth.
    let (block, height) = (receipt.block_number.to::<u64>(), chain::height()?);
    if chain::block_hash(block)? != Some(receipt.block_hash) {
        return Ok(Verification::Unknown);
    }
    let confirmations =
        u32::try_from(height.saturating_add(1).saturating_sub(block)).unwrap_or(u32::MAX);
    let is_deep = confirmations >= transfer.recipient.confirmations.max(1);
    let topics = [
        keccak256("Transfer(address,address,uint256)"),
        sender.into_word(),
        parse_address(&transfer.recipient.address)?.into_word(),
    ];
    let amount = B256::from(U256::from(transfer.amount));
    let is_logged = |token| {
        receipt
            .logs
            .iter()
            .any(|log| log.address == token && log.topics == topics && log.data[..] == amount[..])
    };
    // Some tokens return false instead of reverting.
    let is_void = receipt.status.is_zero() || (asset.token.is_some() && receipt.logs.is_empty());
    Ok(match is_void {
        true if confirmations >= failure_depth => {
            Verification::Failed("it was mined, but reverted".into())
        }
        true => Verification::Unknown,
        _ if block <= transfer.recipient.since_height() => {
            Verification::Invalid("it predates the agreement".into())
        }
        _ if !asset.token.is_none_or(is_logged) => {
            Verification::Invalid("the token did not move the agreed amount".into())
        }
        _ if is_deep => Verification::Final,
        _ => Verification::Pending(confirmations),
    })
}

/// The transaction that has this nonce, if it has `depth` confirmations. Finding no receipt is not
/// enough to call a payment failed: a node may lag or have pruned its index, and that would pay twice.
fn taker_of((sender, nonce): (Address, u64), depth: u32) -> Result<Option<Transaction>, String> {
    let deep = chain::height()?.saturating_add(1).saturating_sub(depth.into());
    if chain::nonce(sender, deep)? <= nonce {
        return Ok(None);
    }
    // Search back in growing steps, since most nodes keep only recent state, and then halve.
    let (mut used_by, mut step) = (deep, 1);
    let mut free_at = loop {
        let earlier = used_by.saturating_sub(step);
        if earlier == 0 || chain::nonce(sender, earlier)? <= nonce {
            break earlier;
        }
        (used_by, step) = (earlier, step.saturating_mul(2));
    };
    while used_by - free_at > 1 {
        let middle = free_at.midpoint(used_by);
        *(if chain::nonce(sender, middle)? <= nonce { &mut free_at } else { &mut used_by }) =
            middle;
    }
    let mut mined = chain::block_transactions(used_by)?.into_iter();
    Ok(mined.find(|mined| (mined.from, mined.nonce.to::<u64>()) == (sender, nonce)))
}
