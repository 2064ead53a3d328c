//! A prepared payment: one nonce, signed at rising fees.

use alloy_consensus::{SignableTransaction, TxEip1559};
use alloy_eips::Encodable2718;
use alloy_primitives::{Address, Bytes, Signature, keccak256};
use serde::{Deserialize, Serialize};
use xchange_sdk::Amount;
use xchange_sdk::wallet::{Prepared, Transfer, host};

use crate::asset::{Asset, Call};
use crate::chain;

/// The most variants of one payment.
pub(crate) const VARIANTS: usize = 8;

/// What the operator allows one payment to cost.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) gas: u64,
    pub(crate) fee_per_gas: u128,
}

impl Limits {
    pub(crate) fn most_fee(self) -> Amount {
        self.fee_per_gas.saturating_mul(self.gas.into())
    }
}

#[derive(Serialize, Deserialize)]
struct Variant {
    fee_per_gas: u128,
    raw: Bytes,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Payment {
    sender: Address,
    pub(crate) nonce: u64,
    pub(crate) token: Option<Address>,
    pub(crate) recipient: String,
    pub(crate) amount: Amount,
    /// The most that it can take of the chain's own coin, gas included.
    pub(crate) most_coin: Amount,
    /// When, in milliseconds since 1970.
    pub(crate) signed: u64,
    variants: Vec<Variant>,
}

/// The name of the payment that takes this nonce.
pub(crate) fn id(sender: Address, nonce: u64) -> String {
    format!("{sender:#x}:{nonce}")
}

/// The fees and tips per gas of the variants. Both rise by an eighth or more from each to the next,
/// since a pool takes a replacement only then. The last fee is the cap.
fn ladder(base_fee: u128, tip: u128, cap: u128) -> Vec<(u128, u128)> {
    let tip = tip.max(1);
    let first = base_fee.saturating_mul(2).saturating_add(tip);
    if first.saturating_add(first.div_ceil(8)) >= cap {
        return vec![(cap, tip.min(cap))];
    }
    let doublings = (cap / first).ilog2();
    let steps = doublings.clamp(1, VARIANTS as u32 - 1);
    let rung = |step: u32| {
        let fee = if step == steps { cap } else { first << (step * doublings / steps) };
        (fee, tip.saturating_mul(1 << step).min(fee))
    };
    (0..=steps).map(rung).collect()
}

impl Payment {
    pub(crate) fn sign(
        asset: &Asset,
        transfer: &Transfer,
        (sender, nonce): (Address, u64),
        call: &Call,
        limits: Limits,
    ) -> Result<Self, String> {
        let estimate = chain::gas(sender, call)?;
        if estimate > limits.gas {
            return Err(format!("the payment needs {estimate} gas, which is more than max_gas"));
        }
        let sign = |(max_fee_per_gas, max_priority_fee_per_gas)| {
            let transaction = TxEip1559 {
                chain_id: asset.chain_id,
                nonce,
                // The need can grow before it is mined, with a token's balances or a rollup's costs.
                gas_limit: limits.gas,
                max_fee_per_gas,
                max_priority_fee_per_gas,
                to: call.to.into(),
                value: call.value,
                input: call.input.clone(),
                access_list: Default::default(),
            };
            let signature = host::sign("secp256k1", transaction.signature_hash().as_slice())?;
            let signature = Signature::from_raw(&signature).map_err(|error| error.to_string())?;
            Ok(Variant {
                fee_per_gas: max_fee_per_gas,
                raw: transaction.into_signed(signature).encoded_2718().into(),
            })
        };
        let variants =
            ladder(chain::base_fee()?, chain::tip()?, limits.fee_per_gas).into_iter().map(sign);
        Ok(Self {
            sender,
            nonce,
            token: asset.token,
            recipient: transfer.recipient.address.clone(),
            amount: transfer.amount,
            most_coin: crate::narrow(call.value).saturating_add(limits.most_fee()),
            signed: host::now(),
            variants: variants.collect::<Result<_, String>>()?,
        })
    }

    pub(crate) fn into_prepared(self) -> Result<Prepared, String> {
        let proof = self.variants.iter().flat_map(|variant| keccak256(&variant.raw).0).collect();
        let data = serde_json::to_vec(&self).map_err(|error| error.to_string())?;
        Ok(Prepared { id: id(self.sender, self.nonce), proof, data })
    }

    pub(crate) fn read(prepared: &Prepared) -> Result<Self, String> {
        serde_json::from_slice(&prepared.data)
            .map_err(|_| "this is not a transaction of the EVM wallet".into())
    }

    /// Sends the variant that is due after `waits` periods, or a dearer one if the base fee has
    /// passed that. Whether a refusal matters is decided from the chain's state.
    pub(crate) fn send(&self, waits: u64) -> Result<(), String> {
        let base_fee = chain::base_fee()?;
        let mut due = self.variants.iter().skip(usize::try_from(waits).unwrap_or(usize::MAX));
        let variant = due
            .find(|variant| variant.fee_per_gas >= base_fee)
            .or(self.variants.last())
            .ok_or("it has no transaction")?;
        let Err(refusal) = chain::send(&variant.raw) else { return Ok(()) };
        for variant in &self.variants {
            if chain::transaction(keccak256(&variant.raw))?.is_some() {
                return Ok(());
            }
        }
        Err(refusal.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_variant_can_replace_the_one_before_and_none_passes_the_cap() {
        for (base_fee, tip, cap) in [
            (10, 1, 100),
            (30, 1, 100),
            (47, 1, 100),
            (7, 0, 100_000_000_000),
            (500, 2, 100),
            (0, 0, 1),
            (1, 40, 100),
            (u128::MAX, u128::MAX, u128::MAX),
        ] {
            let rungs = ladder(base_fee, tip, cap);
            assert!(
                (1..=VARIANTS).contains(&rungs.len())
                    && rungs.iter().all(|(fee, tip)| tip <= fee && *fee <= cap)
            );
            assert!(
                rungs.array_windows().all(|[a, b]| 8 * b.0 >= 9 * a.0 && 8 * b.1 >= 9 * a.1)
                    && rungs.last().unwrap().0 == cap,
                "{rungs:?}"
            );
        }
        assert_eq!(ladder(10, 1, 100), [(21, 1), (42, 2), (100, 4)]);
    }
}
