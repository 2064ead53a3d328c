//! Sends orders to more matchmakers in some markets than in others. It picks them as the default
//! policy does, so traders with different fanouts still meet.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `markets` | none | Fanouts by market, such as `BTC/ETH=8` |
//! | `fanout` | 4 | The fanout of all other markets |

use xchange_sdk::dissemination::{Dissemination, Fanout};
use xchange_sdk::{Asset, Context, Market, Order, Settings};

struct MarketFanout {
    markets: Vec<(String, Fanout)>,
    otherwise: Fanout,
}

impl Dissemination for MarketFanout {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        let parse = |item: String| {
            let (market, fanout) =
                item.split_once('=').filter(|(market, _)| market.contains('/'))?;
            Some((market.to_owned(), fanout.parse().ok()?))
        };
        let markets = settings.list("markets")?.into_iter().map(parse).collect::<Option<_>>();
        let markets = markets.ok_or("markets: write BASE/QUOTE=N, with N from 1 to 64")?;
        Ok(Self { markets, otherwise: settings.get("fanout")?.unwrap_or_default() })
    }

    fn select<'a>(
        &self,
        _: &Order,
        matchmakers: &'a [String],
        context: &Context,
    ) -> Vec<&'a String> {
        let named = self.markets.iter().find(|(name, _)| is_named(&context.market, name));
        matchmakers.iter().take(named.map_or(self.otherwise, |(_, fanout)| *fanout).0).collect()
    }
}

/// Whether `name` is this pair, in this node's tickers and either way round.
fn is_named(Market { base, quote }: &Market, name: &str) -> bool {
    let is = |asset: &Asset, ticker: &str| {
        asset.ticker.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(ticker.trim()))
    };
    name.split_once('/')
        .is_some_and(|(a, b)| (is(base, a) && is(quote, b)) || (is(base, b) && is(quote, a)))
}

xchange_sdk::export!(dissemination, MarketFanout);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_market_has_its_own_fanout() {
        let policy =
            MarketFanout::configure(&mut Settings::new([("markets", "eth/btc = 8")])).unwrap();
        let ids: Vec<_> = (0..20).map(|id| format!("node{id}")).collect();
        let count = |quote: &str| {
            let mut context = Context::default();
            (context.market.base.ticker, context.market.quote.ticker) =
                (Some("BTC".into()), Some(quote.into()));
            policy.select(&Order::default(), &ids, &context).len()
        };
        assert_eq!([count("ETH"), count("XMR")], [8, 4]);
    }
}
