//! Refuses orders that are too small or too large. Bind it to a market, whose base asset it counts.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `min` | none | The smallest quantity, in whole units |
//! | `max` | none | The largest quantity, in whole units |

use std::cmp::Ordering;

use xchange_sdk::validation::{Validation, Verdict};
use xchange_sdk::{Context, Decimal, Order, Settings};

struct OrderSize {
    min: Option<Decimal>,
    max: Option<Decimal>,
}

impl Validation for OrderSize {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match (settings.get("min")?, settings.get("max")?) {
            (None, None) => Err("set min, max or both".into()),
            (Some(min), Some(max)) if min > max => Err("max: is less than min".into()),
            (min, max) => Ok(Self { min, max }),
        }
    }

    fn validate(&self, order: &Order, context: &Context) -> Verdict {
        let base = &context.market.base;
        for (limit, wrong, word) in
            [(self.min, Ordering::Greater, "less"), (self.max, Ordering::Less, "more")]
        {
            let Some(limit) = limit else { continue };
            match (limit.cmp_amount(order.quantity, base), &base.ticker) {
                (Some(side), _) if side != wrong => {}
                (Some(_), Some(ticker)) => {
                    return Verdict::Deny(format!("it is for {word} than {limit} {ticker}"));
                }
                _ => {
                    return Verdict::Deny("this node cannot count its asset in whole units".into());
                }
            }
        }
        Verdict::Allow
    }
}

xchange_sdk::export!(validation, OrderSize);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limits_themselves_are_allowed() {
        let policy =
            OrderSize::configure(&mut Settings::new([("min", "0.5"), ("max", "2")])).unwrap();
        let mut context = Context::default();
        (context.market.base.ticker, context.market.base.decimals) = (Some("A".into()), Some(2));
        let allows = |quantity| {
            policy.validate(&Order { quantity, ..Order::default() }, &context) == Verdict::Allow
        };
        assert_eq!([49, 50, 200, 201].map(allows), [false, true, true, false]);
    }
}
