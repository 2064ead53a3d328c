//! Refuses orders that are priced outside a band. Bind it to a market, in the orientation in which
//! the band is meant.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `low` | required | The lowest price |
//! | `high` | required | The highest price |

use xchange_sdk::validation::{Validation, Verdict};
use xchange_sdk::{Context, Decimal, Order, Settings};

struct PriceBand {
    low: Decimal,
    high: Decimal,
}

impl Validation for PriceBand {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match (settings.require("low")?, settings.require("high")?) {
            (low, high) if low > high => Err("high: is less than low".into()),
            (low, high) => Ok(Self { low, high }),
        }
    }

    fn validate(&self, order: &Order, context: &Context) -> Verdict {
        let Self { low, high } = self;
        match [low, high].map(|limit| limit.cmp_price(order.price, &context.market)) {
            [Some(below), Some(above)] if below.is_le() && above.is_ge() => Verdict::Allow,
            [Some(_), Some(_)] => {
                Verdict::Deny(format!("its price is not between {low} and {high}"))
            }
            _ => Verdict::Deny("this node cannot count its assets in whole units".into()),
        }
    }
}

xchange_sdk::export!(validation, PriceBand);

#[cfg(test)]
mod tests {
    use xchange_sdk::Price;

    use super::*;

    #[test]
    fn the_band_is_in_whole_units_and_includes_its_ends() {
        let policy =
            PriceBand::configure(&mut Settings::new([("low", "1.2"), ("high", "1.3")])).unwrap();
        let mut context = Context::default();
        (context.market.base.decimals, context.market.quote.decimals) = (Some(1), Some(3));
        let order = |quote| Order { price: Price { quote, base: 1 }, ..Order::default() };
        let allows = |quote| policy.validate(&order(quote), &context) == Verdict::Allow;
        assert_eq!([119, 120, 130, 131].map(allows), [false, true, true, false]);
    }
}
