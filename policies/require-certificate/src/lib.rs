//! Trades only with traders who present a certificate from an authority that this node trusts.
//! That makes identities as scarce as the authority keeps them, which the bound on fraud needs.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `regions` | any | The regions whose certificates count |
//! | `level` | 1 | The lowest verification level that counts |

use xchange_sdk::clearing::{Clearing, Trade, Verdict};
use xchange_sdk::{Context, Settings};

struct RequireCertificate {
    regions: Vec<String>,
    level: u8,
}

impl Clearing for RequireCertificate {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        let regions: Vec<String> = settings.list("regions")?;
        Ok(Self {
            regions: regions.iter().map(|region| region.to_uppercase()).collect(),
            level: settings.get("level")?.unwrap_or(1),
        })
    }

    fn clear(&self, trade: &Trade, _: &Context) -> Verdict {
        let levels = trade.theirs.claims.iter().filter_map(|(name, level)| {
            let region = name.strip_suffix(".level")?;
            let counts = self.regions.is_empty() || self.regions.iter().any(|own| own == region);
            level.parse::<u8>().ok().filter(|_| counts)
        });
        match levels.max() {
            Some(level) if level >= self.level => Verdict::Allow,
            Some(level) => Verdict::Deny(format!(
                "the trader is verified to level {level}, and {} is required",
                self.level
            )),
            None if self.regions.is_empty() => {
                Verdict::Deny("the trader has no valid certificate".into())
            }
            None => Verdict::Deny(format!(
                "the trader has no valid certificate for {}",
                self.regions.join(" or ")
            )),
        }
    }
}

xchange_sdk::export!(clearing, RequireCertificate);

#[cfg(test)]
mod tests {
    use xchange_sdk::Order;

    use super::*;

    #[test]
    fn only_a_verified_level_in_a_named_region_counts() {
        let settings = [("regions", "eu"), ("level", "2")];
        let policy = RequireCertificate::configure(&mut Settings::new(settings)).unwrap();
        let allows = |theirs| {
            policy.clear(&Trade { theirs, ..Trade::default() }, &Context::default())
                == Verdict::Allow
        };
        let certified = |name: &str, level: &str| Order {
            claims: vec![(name.into(), level.into())],
            ..Order::default()
        };
        assert!(allows(certified("EU.level", "2")));
        assert!(!allows(certified("EU.level", "1")));
        assert!(!allows(certified("US.level", "3")));
        assert!(!allows(Order::with_attributes(&[("EU.level", "3")])));
    }
}
