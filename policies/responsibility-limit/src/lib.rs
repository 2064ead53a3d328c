//! RESTRICT(t): trades only with those who have fewer than t open responsibilities.
//!
//! With t = 1, a cheat that keeps an instalment finds no second victim until it pays.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `limit` | 1 | t. With 0 there is no limit, and only proven fraud is refused. |
//! | `partners` | nobody | The ids of traders whom the limit spares, at your own risk |

use std::collections::BTreeSet;

use xchange_sdk::clearing::{Clearing, Trade, Verdict};
use xchange_sdk::{Context, Settings};

struct Restrict {
    limit: u32,
    partners: BTreeSet<String>,
}

impl Clearing for Restrict {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        Ok(Self {
            limit: settings.get("limit")?.unwrap_or(1),
            partners: settings.traders("partners")?,
        })
    }

    fn clear(&self, trade: &Trade, _: &Context) -> Verdict {
        let open = trade.audit.responsibilities;
        if trade.audit.fraud {
            Verdict::Deny("the counterparty is a proven cheat".into())
        } else if self.limit > 0
            && open >= self.limit
            && !self.partners.contains(&trade.theirs.trader)
        {
            // An honest trader in the middle of a trade looks just like a debtor, so ask again.
            Verdict::Later(format!("the counterparty is responsible in {open} open trade(s)"))
        } else {
            Verdict::Allow
        }
    }
}

xchange_sdk::export!(clearing, Restrict);

#[cfg(test)]
mod tests {
    use xchange_sdk::clearing::Audit;

    use super::*;

    fn verdict(limit: u32, responsibilities: u32, fraud: bool) -> Verdict {
        let audit = Audit { responsibilities, fraud, ..Audit::default() };
        Restrict { limit, partners: BTreeSet::new() }
            .clear(&Trade { audit, ..Trade::default() }, &Context::default())
    }

    #[test]
    fn the_limit_itself_is_too_many() {
        assert_eq!(verdict(2, 1, false), Verdict::Allow);
        assert!(matches!(verdict(2, 2, false), Verdict::Later(_)));
        assert_eq!(verdict(0, 99, false), Verdict::Allow);
    }

    #[test]
    fn a_partner_is_spared_the_limit() {
        let trade =
            Trade { audit: Audit { responsibilities: 9, ..Audit::default() }, ..Trade::default() };
        let policy = Restrict { limit: 1, partners: [trade.theirs.trader.clone()].into() };
        assert_eq!(policy.clear(&trade, &Context::default()), Verdict::Allow);
    }

    #[test]
    fn a_proven_cheat_is_refused_whatever_the_limit() {
        assert!(matches!(verdict(0, 0, true), Verdict::Deny(_)));
    }
}
