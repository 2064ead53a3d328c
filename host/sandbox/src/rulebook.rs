//! The policies of one bundle, loaded. They add to the operator's own, and can only refuse.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xchange_protocol::{Market, Moment, Timestamp};
use xchange_rules::{Announcement, Contents, Rule};

use crate::decimal::MAX_DECIMALS;
use crate::decision::Ruling;
use crate::{Asset, Assets, LoadError, Markets, Policy, Query, Role, Runtime, Verdict};

/// The bundle that a verdict comes from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    /// Who signed it.
    pub authority: String,
    /// For which region.
    pub region: String,
    /// Its sequence number.
    pub sequence: u64,
}

struct Loaded {
    /// The region, a slash and the rule's name. No operator's policy has a slash.
    name: Arc<str>,
    pattern: Option<String>,
    markets: Option<Markets>,
    policy: Policy,
}

/// The policies of one bundle.
pub struct Rulebook {
    announcement: Announcement,
    provenance: Arc<Provenance>,
    rules: Vec<Loaded>,
    /// The bundle's own names for assets, and then the node's.
    assets: Assets,
    markets: Markets,
    /// From when it refuses every order in its markets, and why.
    halt: Option<(Timestamp, String)>,
}

impl Rulebook {
    /// Loads all of a bundle's policies, or says why one cannot serve.
    pub fn load(
        runtime: &Runtime,
        announcement: &Announcement,
        contents: &Contents,
    ) -> Result<Self, String> {
        let terms = announcement.terms();
        Markets::check(&terms.markets).map_err(|error| error.to_string())?;
        if terms.assets.values().any(|asset| asset.decimals > MAX_DECIMALS) {
            return Err(format!("an asset has at most {MAX_DECIMALS} decimals"));
        }
        let load = |rule: &Rule| {
            load(runtime, format!("{}/{}", terms.region, rule.name), rule).map_err(|why| {
                xchange_protocol::limits::clip(format!("policy {}: {why}", rule.name))
            })
        };
        let rules = contents.policies.iter().map(load).collect::<Result<_, _>>()?;
        Ok(Self { rules, ..Self::empty(announcement) })
    }

    /// A bundle's place without its policies.
    pub fn empty(announcement: &Announcement) -> Self {
        let terms = announcement.terms();
        let provenance = Provenance {
            authority: announcement.authority().to_string(),
            region: terms.region.to_string(),
            sequence: terms.sequence,
        };
        Self {
            announcement: announcement.clone(),
            provenance: Arc::new(provenance),
            rules: Vec::new(),
            assets: Assets::default(),
            markets: Markets::all(),
            halt: None,
        }
    }

    /// Has it refuse every order in its markets from this time on. Agreed trades go on.
    pub fn halt(&mut self, from: Timestamp, reason: String) {
        self.halt = Some((from, reason));
    }

    /// Each policy, with its name and the pattern of its markets.
    pub fn policies(&self) -> impl Iterator<Item = (&str, &str, &Policy)> {
        let all = &self.announcement.terms().markets;
        let rules = self.rules.iter();
        rules.map(move |rule| (&*rule.name, &**rule.pattern.as_ref().unwrap_or(all), &rule.policy))
    }

    /// The tickers in its patterns that neither it nor the node defines. They match no market.
    pub fn unknown_tickers(&self) -> Vec<String> {
        let patterns = self.rules.iter().filter_map(|rule| rule.pattern.as_ref());
        let patterns = patterns.chain([&self.announcement.terms().markets]);
        let tickers = patterns.flat_map(|pattern| pattern.split([',', '/'])).map(str::trim);
        let unknown = tickers.filter(|name| *name != "*" && self.assets.by_ticker(name).is_err());
        std::collections::BTreeSet::from_iter(unknown.map(String::from)).into_iter().collect()
    }

    pub(crate) fn announcement(&self) -> &Announcement {
        &self.announcement
    }

    /// Reads its patterns in the light of the node's names for assets.
    pub(crate) fn resolve(&mut self, local: &Assets) {
        let terms = self.announcement.terms();
        let own = terms.assets.iter().map(|(ticker, asset)| Asset {
            id: asset.id.clone(),
            ticker: ticker.clone(),
            decimals: asset.decimals,
        });
        // The first of a ticker or an id is the one that is found.
        self.assets = own.chain(local.iter().cloned()).collect();
        self.markets = Markets::parse_known(&terms.markets, &self.assets);
        for rule in &mut self.rules {
            rule.markets =
                rule.pattern.as_ref().map(|text| Markets::parse_known(text, &self.assets));
        }
    }

    pub(crate) fn clears(&self, market: &Market) -> bool {
        self.markets.base(market).is_some()
            && self.rules.iter().any(|rule| rule.policy.plugin().role() == Role::Clearing)
    }

    pub(crate) fn rule(&mut self, query: &Query, moment: Moment, rulings: &mut Vec<Ruling>) {
        let (role, market) = (query.role(), query.market());
        let Some(base) = self.markets.base(market) else { return };
        let bundle = Some(self.provenance.clone());
        let halt = self.halt.as_ref().filter(|(from, _)| moment.now >= *from);
        if let (Role::Validation, Some((_, reason))) = (role, halt) {
            let (plugin, reason) = (self.provenance.region.as_str().into(), reason.clone());
            let verdict = Verdict::Deny { reason };
            return rulings.push(Ruling { plugin, digest: None, verdict, differs: None, bundle });
        }
        for rule in self.rules.iter_mut().filter(|rule| rule.policy.plugin().role() == role) {
            let Some(base) = rule.markets.as_ref().map_or(Some(base), |own| own.base(market))
            else {
                continue;
            };
            rulings.push(Ruling {
                plugin: rule.name.clone(),
                digest: Some(rule.policy.plugin().digest().clone()),
                verdict: rule.policy.ask(query, base, &self.assets, moment),
                differs: None,
                bundle: bundle.clone(),
            });
        }
    }
}

fn load(runtime: &Runtime, name: String, rule: &Rule) -> Result<Loaded, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if !(1..=64).contains(&rule.name.len()) || !rule.name.chars().all(is_plain) {
        return Err("a name has 1 to 64 letters, digits, dots, dashes or underscores".into());
    }
    rule.markets.as_deref().map(Markets::check).transpose().map_err(|error| error.to_string())?;
    let words = |error: LoadError| error.to_string();
    let plugin = runtime.compile(&rule.file, &rule.code).map_err(words)?;
    if !plugin.role().is_unanimous() {
        return Err(format!(
            "it is a {} plugin, and a bundle carries only validation and clearing policies",
            plugin.role()
        ));
    }
    let policy = Policy::new(&name, plugin, rule.settings.clone()).map_err(words)?;
    Ok(Loaded { name: name.into(), pattern: rule.markets.clone(), markets: None, policy })
}
