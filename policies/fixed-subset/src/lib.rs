//! Sends all orders of a market to the same few matchmakers.
//!
//! Every node ranks the matchmakers by the same hash of market and id (rendezvous hashing). Traders
//! in one market therefore meet, and different markets spread over the network.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `fanout` | 4 | How many matchmakers are told of an order |
//! | `matchmakers` | any | The ids to choose from |

use xchange_sdk::dissemination::Dissemination;
use xchange_sdk::{Context, Market, Order, Settings};

struct FixedSubset {
    fanout: usize,
    only: Vec<String>,
}

impl Dissemination for FixedSubset {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match settings.get("fanout")?.unwrap_or(4) {
            fanout @ 1..=64 => Ok(Self { fanout, only: settings.list("matchmakers")? }),
            _ => Err("fanout: must be 1 to 64".into()),
        }
    }

    fn select<'a>(
        &self,
        _: &Order,
        matchmakers: &'a [String],
        context: &Context,
    ) -> Vec<&'a String> {
        let eligible =
            matchmakers.iter().filter(|id| self.only.is_empty() || self.only.contains(id));
        let market = market_hash(&context.market);
        let mut ranked: Vec<_> = eligible.map(|id| (hash(market, id), id)).collect();
        ranked.sort_unstable();
        ranked.into_iter().take(self.fanout).map(|(_, id)| id).collect()
    }
}

/// The same whichever way round the pair is shown.
fn market_hash(market: &Market) -> u64 {
    hash(0, &market.base.id) ^ hash(0, &market.quote.id)
}

/// FNV-1a with a final mix. Nodes meet only if they agree on this, so it must never change.
fn hash(seed: u64, text: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    let hash = text.bytes().fold(seed ^ 0xcbf2_9ce4_8422_2325, step);
    (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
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
