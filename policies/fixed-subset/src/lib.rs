//! Sends all orders of a market to the few matchmakers that are closest to it.
//!
//! Every node finds the same ones, so a market's traders meet however large the network is.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `fanout` | 4 | How many matchmakers are told of an order |
//! | `matchmakers` | any | The ids to choose from |

use xchange_sdk::dissemination::{Dissemination, Fanout};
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

    fn select<'a>(&self, _: &Order, matchmakers: &'a [String], _: &Context) -> Vec<&'a String> {
        let eligible =
            matchmakers.iter().filter(|id| self.only.is_empty() || self.only.contains(id));
        eligible.take(self.fanout.0).collect()
    }
}

xchange_sdk::export!(dissemination, FixedSubset);

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(settings: &[(&str, &str)]) -> Vec<String> {
        let policy = FixedSubset::configure(&mut Settings::new(settings.to_vec())).unwrap();
        let ids: Vec<_> = (0..50).map(|id| format!("node{id}")).collect();
        policy.select(&Order::default(), &ids, &Context::default()).into_iter().cloned().collect()
    }

    #[test]
    fn the_closest_four_are_chosen() {
        assert_eq!(choice(&[]), ["node0", "node1", "node2", "node3"]);
    }

    #[test]
    fn the_operator_can_name_the_matchmakers() {
        let settings = [("matchmakers", "node7, node99"), ("fanout", "2")];
        assert_eq!(choice(&settings), ["node7"]);
    }
}
