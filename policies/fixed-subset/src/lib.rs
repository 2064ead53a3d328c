//! Sends all orders of a market to the same few matchmakers.
//!
//! Every node makes the same choice for a market, so its traders meet.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `fanout` | 4 | How many matchmakers are told of an order |
//! | `matchmakers` | any | The ids to choose from |

use xchange_sdk::dissemination::{Dissemination, Fanout, for_market};
use xchange_sdk::{Context, Order, Settings};

struct FixedSubset {
    fanout: Fanout,
    only: Vec<String>,
}

impl Dissemination for FixedSubset {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        Ok(Self {
            fanout: settings.get("fanout")?.unwrap_or_default(),
            only: settings.list("matchmakers")?,
        })
    }

    fn select<'a>(
        &self,
        _: &Order,
        matchmakers: &'a [String],
        context: &Context,
    ) -> Vec<&'a String> {
        let eligible =
            matchmakers.iter().filter(|id| self.only.is_empty() || self.only.contains(id));
        for_market(&context.market, eligible, self.fanout.0)
    }
}

xchange_sdk::export!(dissemination, FixedSubset);

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(
        settings: &[(&str, &str)],
        ids: impl Iterator<Item = u32>,
        pair: [&str; 2],
    ) -> Vec<String> {
        let policy = FixedSubset::configure(&mut Settings::new(settings.to_vec())).unwrap();
        let ids: Vec<_> = ids.map(|id| format!("node{id}")).collect();
        let mut context = Context::default();
        (context.market.base.id, context.market.quote.id) = (pair[0].into(), pair[1].into());
        policy.select(&Order::default(), &ids, &context).into_iter().cloned().collect()
    }

    #[test]
    fn all_traders_of_a_market_choose_the_same_four() {
        let chosen = choice(&[], 0..50, ["a", "b"]);
        assert_eq!(chosen.len(), 4);
        assert_eq!(choice(&[], (0..50).rev(), ["b", "a"]), chosen);
        assert_ne!(choice(&[], 0..50, ["a", "c"]), chosen);
    }

    #[test]
    fn the_operator_can_name_the_matchmakers() {
        let settings = [("matchmakers", "node7, node99"), ("fanout", "2")];
        assert_eq!(choice(&settings, 0..50, ["a", "b"]), ["node7"]);
    }
}
