//! Judges whether a nonce of the payer went to the agreed payment.

use alloy_primitives::{Address, B256, U256, keccak256};
use xchange_sdk::wallet::{Account, Transfer, Verification};

use crate::asset::{Asset, Call, parse_address};
use crate::chain::{self, Receipt, Transaction};
use crate::payment::{self, VARIANTS};

pub(crate) fn since(account: &Account) -> u64 {
    account.since.parse().unwrap_or(0)
}

pub(crate) fn verify(
    asset: &Asset,
    transfer: &Transfer,
    id: &str,
    proof: &[u8],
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

    let mut is_pooled = false;
    for &hash in &hashes {
        let Some(transaction) = chain::transaction(hash)? else { continue };
        let Transaction { from, to, value, input, .. } = &transaction;
        if (*from, transaction.nonce.to::<u64>()) != (sender, nonce) {
            return invalid("it is from another sender, or has another nonce");
        }
        if (*to, *value, input) != (Some(call.to), call.value, &call.input) {
            return invalid("it has another asset, amount, recipient or reference");
        }
        match chain::receipt(transaction.hash)? {
            Some(receipt) => return judge(asset, transfer, sender, &receipt),
            None => is_pooled = true,
        }
    }
    // A pool can hold on to a transaction whose nonce is long gone.
    Ok(match is_displaced((sender, nonce), &hashes, &transfer.recipient)? {
        true => Verification::Failed("another transaction has taken its nonce".into()),
        false if is_pooled => Verification::Pending(0),
        false => Verification::Unknown,
    })
}

fn judge(
    asset: &Asset,
    transfer: &Transfer,
    sender: Address,
    receipt: &Receipt,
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
    Ok(match receipt.status.to::<u64>() {
        0 if is_deep => Verification::Failed("it was mined, but reverted".into()),
        0 => Verification::Unknown,
        _ if block <= since(&transfer.recipient) => {
            Verification::Invalid("it predates the agreement".into())
        }
        _ if !asset.token.is_none_or(is_logged) => {
            Verification::Invalid("the token did not move the agreed amount".into())
        }
        _ if is_deep => Verification::Final,
        _ => Verification::Pending(confirmations),
    })
}

/// Whether a block that is deep enough gives the nonce to some other transaction. Finding no receipt
/// is not enough to say so: a node may lag or have pruned its index, and a wrong yes pays twice.
fn is_displaced(
    (sender, nonce): (Address, u64),
    own: &[B256],
    account: &Account,
) -> Result<bool, String> {
    let deep =
        chain::height()?.saturating_add(1).saturating_sub(account.confirmations.max(1).into());
    if chain::nonce(sender, deep)? <= nonce {
        return Ok(false);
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
    let mined = chain::block_transactions(used_by)?;
    Ok(mined.iter().any(|other| {
        other.from == sender
            && other.nonce.is_some_and(|used| used.to::<u64>() == nonce)
            && !own.contains(&other.hash)
    }))
}
