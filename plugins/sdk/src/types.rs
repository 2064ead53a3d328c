//! The values that all roles share. `types.wit` describes each field.

use std::cmp::Ordering;

use crate::shared::xchange::plugin::types as wit;

/// A whole number of an asset's smallest unit.
pub type Amount = u128;

pub(crate) fn amount(wire: wit::Amount) -> Amount {
    u128::from(wire.high) << 64 | u128::from(wire.low)
}

pub(crate) fn wire(amount: Amount) -> wit::Amount {
    wit::Amount { high: (amount >> 64) as u64, low: amount as u64 }
}

/// An exact ratio of smallest units. Comparing never overflows.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Price {
    /// So much of the quote asset...
    pub quote: Amount,
    /// ...for so much of the base asset.
    pub base: Amount,
}

impl Default for Price {
    fn default() -> Self {
        Self { quote: 1, base: 1 }
    }
}

impl Ord for Price {
    fn cmp(&self, other: &Self) -> Ordering {
        let (low, high) = self.quote.carrying_mul(other.base, 0);
        let (other_low, other_high) = other.quote.carrying_mul(self.base, 0);
        (high, low).cmp(&(other_high, other_low))
    }
}

impl PartialOrd for Price {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Price {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

/// Something that can be traded.
#[derive(Clone, Debug, Default)]
pub struct Asset {
    /// Its CAIP-19 id.
    pub id: String,
    /// This node's name for it, if it has one.
    pub ticker: Option<String>,
    /// One whole unit is 10^decimals smallest units. Known whenever the ticker is.
    pub decimals: Option<u8>,
}

/// A pair of assets.
#[derive(Clone, Debug, Default)]
pub struct Market {
    /// What is bought and sold.
    pub base: Asset,
    /// What it is priced in.
    pub quote: Asset,
}

/// What an order does with the base asset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    /// A request.
    #[default]
    Buy,
    /// An offer.
    Sell,
}

/// An offer or a request.
#[derive(Clone, Debug, Default)]
pub struct Order {
    /// The id of the trader who placed it.
    pub trader: String,
    /// Its number among that trader's orders.
    pub number: u64,
    /// What it does with the base asset.
    pub side: Side,
    /// The worst price that it accepts.
    pub price: Price,
    /// How much of the base asset it trades in all.
    pub quantity: Amount,
    /// How much of that is left.
    pub remaining: Amount,
    /// The fewest instalments that it asks for.
    pub instalments: u8,
    /// When it was placed, in milliseconds since 1970.
    pub created: u64,
    /// When it expires, in milliseconds since 1970.
    pub expires: u64,
    /// The names and values that its trader declares.
    pub attributes: Vec<(String, String)>,
    /// The names and values that the node has verified about its trader.
    pub claims: Vec<(String, String)>,
}

impl Order {
    /// Something that the trader declares. It may be missing or malformed.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        lookup(&self.attributes, name)
    }

    /// Something that the node has verified about the trader.
    pub fn claim(&self, name: &str) -> Option<&str> {
        lookup(&self.claims, name)
    }

    /// An order with these attributes and nothing else, for tests.
    pub fn with_attributes(attributes: &[(&str, &str)]) -> Self {
        let attributes =
            attributes.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        Self { attributes, ..Self::default() }
    }
}

fn lookup<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    pairs.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
}

/// The circumstances of a call to a policy.
#[derive(Clone, Debug, Default)]
pub struct Context {
    /// The market of every order in the call.
    pub market: Market,
    /// The node's time, in milliseconds since 1970.
    pub now: u64,
    /// A fresh random number.
    pub seed: u64,
}

impl From<wit::Order> for Order {
    fn from(order: wit::Order) -> Self {
        let pairs =
            |list: Vec<wit::Attribute>| list.into_iter().map(|a| (a.name, a.value)).collect();
        Self {
            trader: order.trader,
            number: order.number,
            side: if order.side == wit::Side::Buy { Side::Buy } else { Side::Sell },
            price: Price { quote: amount(order.price.quote), base: amount(order.price.base) },
            quantity: amount(order.quantity),
            remaining: amount(order.remaining),
            instalments: order.instalments,
            created: order.created,
            expires: order.expires,
            attributes: pairs(order.attributes),
            claims: pairs(order.claims),
        }
    }
}

impl From<wit::Context> for Context {
    fn from(wit::Context { market, now, seed }: wit::Context) -> Self {
        let asset = |wit::Asset { id, ticker, decimals }| Asset { id, ticker, decimals };
        Self { market: Market { base: asset(market.base), quote: asset(market.quote) }, now, seed }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_prices_compare_exactly() {
        let price = |quote, base| Price { quote, base };
        assert!(price(u128::MAX, u128::MAX - 1) < price(u128::MAX - 1, u128::MAX - 2));
        assert_eq!(price(2, 4), price(1, 2));
        assert_eq!(amount(wire(u128::MAX - 5)), u128::MAX - 5);
    }
}
