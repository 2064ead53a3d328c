//! Among the orders within the price limit, matches the nearest first, by their `location`
//! attributes. Equally near ones go by price and time, and those with no location come last.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `max_km` | none | Never match orders that are farther apart, or have no location |

use xchange_sdk::matching::{Book, Entry, Matching, enough_to_fill};
use xchange_sdk::{Context, Location, Order, Settings};

/// More matches than this would be dropped by the node.
const KEPT: usize = 32;

struct NearestFirst {
    max_km: f64,
}

impl Matching for NearestFirst {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        match settings.get("max_km")?.unwrap_or(f64::INFINITY) {
            max_km if max_km > 0.0 => Ok(Self { max_km }),
            _ => Err("max_km: must be more than zero".into()),
        }
    }

    fn rank(&self, order: &Order, book: &Book, _: &Context) -> Vec<Entry> {
        let location = |order: &Order| order.attribute("location")?.parse::<Location>().ok();
        let here = location(order);
        // Only the best few are kept, so memory does not grow with the book.
        let mut nearest = Vec::new();
        for candidate in book.by_price() {
            let km = here
                .zip(location(&candidate.order))
                .map_or(f64::INFINITY, |(a, b)| a.distance_km(b));
            if km <= self.max_km {
                nearest.insert(nearest.partition_point(|(other, _)| *other <= km), (km, candidate));
                nearest.truncate(KEPT);
            }
        }
        enough_to_fill(order, nearest.into_iter().map(|(_, candidate)| candidate))
    }
}

xchange_sdk::export!(matching, NearestFirst);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_come_first_and_the_unlocated_last_or_never() {
        let at = |place, remaining| Order {
            remaining,
            ..Order::with_attributes(&[("location", place)])
        };
        let book = Book::of(vec![at("nowhere", 1), at("0,2", 1), at("0,1", 1), at("1,0", 1)]);
        let rank = |max_km| NearestFirst { max_km }.rank(&at("0,0", 9), &book, &Context::default());
        assert_eq!([rank(f64::INFINITY), rank(200.0)], [vec![2, 3, 1, 0], vec![2, 3]]);
    }
}
