//! Sends all orders of a market to the few matchmakers that are closest to it.
//!
//! Every node finds the same ones, so a market's traders meet however large the network is.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `fanout` | 4 | How many matchmakers are told of an order |
//! | `matchmakers` | any | The ids to choose from |

use std::collections::BTreeSet;

use xchange_sdk::dissemination::{Dissemination, Fanout};
use xchange_sdk::{Context, Order, Settings};

struct FixedSubset {
    fanout: Fanout,
    only: BTreeSet<String>,
}

impl Dissemination for FixedSubset {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        Ok(Self {
            fanout: settings.get("fanout")?.unwrap_or_default(),
            only: settings.traders("matchmakers")?,
        })
    }

    fn select<'a>(&self, _: &Order, matchmakers: &'a [String], _: &Context) -> Vec<&'a String> {
        let eligible =
            matchmakers.iter().filter(|id| self.only.is_empty() || self.only.contains(*id));
        eligible.take(self.fanout.0).collect()
    }
}

xchange_sdk::export!(dissemination, FixedSubset);

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: u8) -> String {
        format!("12D3KooW{number:044}")
    }

    fn choice(settings: &[(&str, &str)]) -> Result<Vec<String>, String> {
        let policy = FixedSubset::configure(&mut Settings::new(settings.to_vec()))?;
        let ids: Vec<_> = (0..50).map(id).collect();
        Ok(policy
            .select(&Order::default(), &ids, &Context::default())
            .into_iter()
            .cloned()
            .collect())
    }

    #[test]
    fn the_closest_four_are_chosen() {
        assert_eq!(choice(&[]).unwrap(), [0, 1, 2, 3].map(id));
    }

    #[test]
    fn the_operator_can_name_the_matchmakers_and_is_told_of_a_mistyped_one() {
        let named = format!("{}, {}", id(7), id(99));
        assert_eq!(choice(&[("matchmakers", &named), ("fanout", "2")]).unwrap(), [id(7)]);
        assert!(choice(&[("matchmakers", &named[1..])]).unwrap_err().contains("no trader's id"));
    }
}
