//! Sends each order to matchmakers drawn at random, which spreads a busy market's load evenly.
//!
//! Two orders meet only if their draws overlap, so give it a fanout near the square root of the
//! number of matchmakers.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `fanout` | 4 | How many matchmakers are told of an order |

use std::hash::{DefaultHasher, Hash, Hasher};

use xchange_sdk::dissemination::{Dissemination, Fanout};
use xchange_sdk::{Context, Order, Settings};

struct RandomFanout(Fanout);

impl Dissemination for RandomFanout {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        Ok(Self(settings.get("fanout")?.unwrap_or_default()))
    }

    fn select<'a>(&self, order: &Order, matchmakers: &'a [String], _: &Context) -> Vec<&'a String> {
        // Drawn from the order, not from the context's seed: the node asks again whenever a
        // matchmaker comes or goes, and a fresh draw each time would end with all of them.
        let draw = |id: &String| {
            let mut hasher = DefaultHasher::new();
            (&order.trader, order.number, order.created, id).hash(&mut hasher);
            hasher.finish()
        };
        let mut ranked: Vec<_> = matchmakers.iter().map(|id| (draw(id), id)).collect();
        ranked.sort_unstable();
        ranked.into_iter().take(self.0.0).map(|(_, id)| id).collect()
    }
}

xchange_sdk::export!(dissemination, RandomFanout);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_load_is_spread_evenly() {
        let ids: Vec<_> = (0..10).map(|id| format!("node{id}")).collect();
        let select = |number| {
            RandomFanout(Fanout(3)).select(
                &Order { number, ..Order::default() },
                &ids,
                &Context::default(),
            )
        };
        let all: Vec<_> = (0..1000).flat_map(select).collect();
        assert_eq!(all.len(), 3000);
        assert!(
            ids.iter()
                .all(|id| (240..360).contains(&all.iter().filter(|chosen| **chosen == id).count()))
        );
    }
}
