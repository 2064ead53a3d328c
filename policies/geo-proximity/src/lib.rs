//! Trades only with counterparties whose order has a `location` attribute within a radius.
//!
//! A location is self-declared, so this keeps honest traders local and does not stop a liar.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `radius_km` | 100 | The greatest distance |
//! | `location` | none | Where this node is, for its orders that have no `location` |

use xchange_sdk::clearing::{Clearing, Trade, Verdict};
use xchange_sdk::{Context, Location, Order, Settings};

struct Nearby {
    radius_km: f64,
    home: Option<Location>,
}

impl Clearing for Nearby {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        let radius_km: f64 = settings.get("radius_km")?.unwrap_or(100.0);
        if !(radius_km.is_finite() && radius_km > 0.0) {
            return Err("radius_km: must be more than zero".into());
        }
        Ok(Self { radius_km, home: settings.get("location")? })
    }

    fn clear(&self, trade: &Trade, _: &Context) -> Verdict {
        let location =
            |order: &Order| order.attribute("location").map(|text| text.parse::<Location>().ok());
        match (location(&trade.ours).unwrap_or(self.home), location(&trade.theirs).flatten()) {
            (None, _) => Verdict::Deny("our order has no valid location".into()),
            (_, None) => Verdict::Deny("their order has no valid location".into()),
            (Some(here), Some(there)) => match here.distance_km(there) {
                km if km <= self.radius_km => Verdict::Allow,
                km => Verdict::Deny(format!("{km:.0} km away")),
            },
        }
    }
}

xchange_sdk::export!(clearing, Nearby);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nodes_location_stands_in_for_a_missing_one_but_not_for_a_malformed_one() {
        let policy = Nearby::configure(&mut Settings::new([("location", "0,0")])).unwrap();
        let verdict = |ours: &[(&str, &str)], theirs| {
            let [ours, theirs] = [ours, &[("location", theirs)]].map(Order::with_attributes);
            policy.clear(&Trade { ours, theirs, ..Trade::default() }, &Context::default())
        };
        assert_eq!(verdict(&[], "0,0.8"), Verdict::Allow);
        assert_eq!(verdict(&[], "0,1"), Verdict::Deny("111 km away".into()));
        assert_ne!(verdict(&[("location", "here")], "0,0"), Verdict::Allow);
    }
}
