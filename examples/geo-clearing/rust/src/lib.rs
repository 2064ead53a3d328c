//! Trades only with counterparties whose `location` is within `radius_km`.

use xchange_sdk::clearing::{Clearing, Trade, Verdict};
use xchange_sdk::{Context, Location, Order, Settings};

struct Nearby {
    radius_km: u32,
}

fn location(order: &Order) -> Option<Location> {
    order.attribute("location")?.parse().ok()
}

impl Clearing for Nearby {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        let radius_km = settings.get("radius_km")?.unwrap_or(100);
        Ok(Self { radius_km })
    }

    fn clear(&self, trade: &Trade, _: &Context) -> Verdict {
        let (Some(here), Some(there)) = (location(&trade.ours), location(&trade.theirs)) else {
            return Verdict::Deny("a location is missing or malformed".into());
        };
        match here.distance_km(there) {
            km if km > self.radius_km.into() => Verdict::Deny(format!("{km:.0} km away")),
            _ => Verdict::Allow,
        }
    }
}

xchange_sdk::export!(clearing, Nearby);
