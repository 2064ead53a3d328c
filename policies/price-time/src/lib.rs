//! Matches by best price, then by earliest arrival, until the order could be filled.

use xchange_sdk::matching::{Book, Entry, Matching, enough_to_fill};
use xchange_sdk::{Context, Order, Settings};

struct PriceTime;

impl Matching for PriceTime {
    fn configure(_: &mut Settings) -> Result<Self, String> {
        Ok(Self)
    }

    fn rank(&self, order: &Order, book: &Book, _: &Context) -> Vec<Entry> {
        enough_to_fill(order, book.by_price())
    }
}

xchange_sdk::export!(matching, PriceTime);

#[cfg(test)]
mod tests {
    use xchange_sdk::{Price, Side};

    use super::*;

    #[test]
    fn the_cheapest_and_oldest_come_first_and_the_rest_are_left() {
        let ask = |quote| {
            let price = Price { quote, base: 1 };
            Order { side: Side::Sell, price, remaining: 10, ..Order::default() }
        };
        let book = Book::of(vec![ask(3), ask(2), ask(1), ask(2)]);
        let bid = Order { remaining: 25, ..Order::default() };
        assert_eq!(PriceTime.rank(&bid, &book, &Context::default()), [2, 1, 3]);
    }
}
