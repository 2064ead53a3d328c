//! Refuses orders that could never trade, or that would sit in the books for too long.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `max_days` | 30 | The longest time from an order's creation to its expiry |

use xchange_sdk::validation::{Validation, Verdict};
use xchange_sdk::{Context, Order, Price, Settings};

const DAY: u64 = 24 * 3600 * 1000;

struct Basic {
    max_days: u16,
}

impl Validation for Basic {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match settings.get("max_days")?.unwrap_or(30) {
            0 => Err("max_days: must be at least 1".into()),
            max_days => Ok(Self { max_days }),
        }
    }

    fn validate(&self, order: &Order, context: &Context) -> Verdict {
        let one_unit_for_all = Price { quote: 1, base: order.quantity };
        if order.quantity == 0 || order.price < one_unit_for_all {
            Verdict::Deny("it is worth less than the smallest unit of an asset".into())
        } else if order.expires <= context.now {
            Verdict::Deny("it has expired".into())
        } else if order.expires - order.created > u64::from(self.max_days) * DAY {
            Verdict::Deny(format!("it would stay open for more than {} days", self.max_days))
        } else {
            Verdict::Allow
        }
    }
}

xchange_sdk::export!(validation, Basic);

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(quantity: u128, base: u128, expires: u64) -> bool {
        let order =
            Order { quantity, price: Price { quote: 1, base }, expires, ..Order::default() };
        let policy = Basic::configure(&mut Settings::new([("max_days", "2")])).unwrap();
        policy.validate(&order, &Context { now: 5, ..Context::default() }) == Verdict::Allow
    }

    #[test]
    fn an_order_must_be_worth_a_unit() {
        assert_eq!([0, 9, 10].map(|quantity| allows(quantity, 10, DAY)), [false, false, true]);
    }

    #[test]
    fn an_order_must_expire_soon_but_not_yet() {
        let verdicts = [5, 6, 2 * DAY, 2 * DAY + 1].map(|expires| allows(1, 1, expires));
        assert_eq!(verdicts, [false, true, true, false]);
    }
}
