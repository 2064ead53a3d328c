//! Trades only with listed traders, or never with them.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `allow` | everyone | The ids of the only traders to trade with |
//! | `deny` | nobody | The ids of traders never to trade with |

use std::collections::BTreeSet;

use xchange_sdk::clearing::{Clearing, Trade, Verdict};
use xchange_sdk::{Context, Settings};

struct TraderList {
    allow: BTreeSet<String>,
    deny: BTreeSet<String>,
}

impl Clearing for TraderList {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match (settings.traders("allow")?, settings.traders("deny")?) {
            (allow, deny) if allow.is_empty() && deny.is_empty() => {
                Err("set allow, deny or both".into())
            }
            (allow, deny) => Ok(Self { allow, deny }),
        }
    }

    fn clear(&self, trade: &Trade, _: &Context) -> Verdict {
        let trader = &trade.theirs.trader;
        if self.deny.contains(trader) {
            Verdict::Deny("the trader is on the deny list".into())
        } else if !self.allow.is_empty() && !self.allow.contains(trader) {
            Verdict::Deny("the trader is not on the allow list".into())
        } else {
            Verdict::Allow
        }
    }
}

xchange_sdk::export!(clearing, TraderList);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn denial_wins_and_an_allow_list_excludes_the_rest() {
        let [a, b, c] = ["a", "b", "c"].map(|letter| format!("12D3KooW{}", letter.repeat(44)));
        let allowed = |settings: &[(&str, &str)]| {
            let policy = TraderList::configure(&mut Settings::new(settings.to_vec())).unwrap();
            [&a, &b, &c].map(|trader| {
                let mut trade = Trade::default();
                trade.theirs.trader = trader.clone();
                policy.clear(&trade, &Context::default()) == Verdict::Allow
            })
        };
        assert_eq!(allowed(&[("deny", &b)]), [true, false, true]);
        assert_eq!(allowed(&[("allow", &a), ("allow", &b), ("deny", &b)]), [true, false, false]);
        assert!(TraderList::configure(&mut Settings::new([("deny", &a[1..])])).is_err());
    }
}
