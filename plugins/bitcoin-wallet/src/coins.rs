//! Amounts as the daemon writes them, and the choice of coins.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use xchange_sdk::Amount;

const COIN: Amount = 100_000_000;
/// Upper bounds in virtual bytes: of the dearest common input, and of the rest of a transaction.
const INPUT_BYTES: Amount = 150;
const OTHER_BYTES: Amount = 100;

/// The size of an amount, which the daemon writes as a JSON number with 8 decimals. It is read from
/// the digits, never through a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coins(pub(crate) Amount);

impl<'de> Deserialize<'de> for Coins {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Box::<RawValue>::deserialize(deserializer)?;
        let size = text.get().trim_start_matches('-');
        let (whole, fraction) = size.split_once('.').unwrap_or((size, ""));
        let units = format!("{whole}{fraction:0<8}").parse().ok().filter(|_| fraction.len() <= 8);
        units.map(Self).ok_or_else(|| serde::de::Error::custom("that is no amount"))
    }
}

impl Serialize for Coins {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}.{:08}", self.0 / COIN, self.0 % COIN))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outpoint {
    txid: String,
    vout: u32,
}

#[derive(Deserialize)]
pub(crate) struct Unspent {
    txid: String,
    vout: u32,
    amount: Coins,
    confirmations: u64,
    pub(crate) spendable: bool,
}

impl Unspent {
    pub(crate) fn outpoint(&self) -> Outpoint {
        Outpoint { txid: self.txid.clone(), vout: self.vout }
    }
}

/// One coin that covers `amount` and the fee at `rate` per 1000 bytes, or else the largest ones.
/// A confirmed coin is preferred, so that this payment does not depend on an earlier one; then a
/// small one, so that the large ones stay free for concurrent payments.
pub(crate) fn select(
    mut coins: Vec<Unspent>,
    amount: Amount,
    rate: Amount,
) -> Option<Vec<Outpoint>> {
    let needed =
        |inputs: Amount| amount.saturating_add((inputs * INPUT_BYTES + OTHER_BYTES) * rate / 1000);
    let enough = coins.iter().filter(|coin| coin.amount.0 >= needed(1));
    if let Some(single) = enough.min_by_key(|coin| (coin.confirmations == 0, coin.amount.0)) {
        return Some(vec![single.outpoint()]);
    }
    coins.sort_by_key(|coin| std::cmp::Reverse(coin.amount.0));
    let mut total: Amount = 0;
    let last = coins.iter().zip(1..).position(|(coin, inputs)| {
        total = total.saturating_add(coin.amount.0);
        total >= needed(inputs)
    })?;
    Some(coins[..=last].iter().map(Unspent::outpoint).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_never_pass_through_a_float() {
        let read = |text| serde_json::from_str::<Coins>(text).ok().map(|coins| coins.0);
        assert_eq!(
            ["0.29", "-0.00000001", "92233720368.54775807", "7"].map(read),
            [29_000_000, 1, i64::MAX as u128, 7 * COIN].map(Some)
        );
        assert_eq!(["1e-8", "0.000000001", "\"1\""].map(read), [None; 3]);
        assert_eq!(serde_json::to_string(&Coins(29_000_000)).unwrap(), "\"0.29000000\"");
    }

    #[test]
    fn the_smallest_confirmed_coin_that_suffices_is_chosen_and_else_the_largest() {
        let chosen = |amount| {
            let coins = [(1000, 1), (5000, 0), (9000, 1), (7000, 1)].into_iter().zip(0..);
            let coins = coins.map(|((units, confirmations), vout)| Unspent {
                txid: String::new(),
                vout,
                amount: Coins(units),
                confirmations,
                spendable: true,
            });
            select(coins.collect(), amount, 1000)
                .map(|inputs| inputs.iter().map(|input| input.vout).collect::<Vec<_>>())
        };
        assert_eq!(
            [750, 751, 8751, 21_301].map(chosen),
            [Some(vec![0]), Some(vec![3]), Some(vec![2, 3]), None]
        );
    }
}
