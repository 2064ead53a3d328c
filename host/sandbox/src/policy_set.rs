//! A node's policies together: which of them serve a market, and what a fault means.

use std::cmp::Reverse;

use xchange_protocol::{
    Candidates, Case, Clearance, EntryId, Leg, Market, Moment, Order, Policies, TraderId,
};

use crate::bindings::types;
use crate::{Assets, Fault, Policy, Role, lowering};

/// Where faults are reported.
pub type Alerts = Box<dyn FnMut(String) + Send>;

/// A node's policies.
///
/// Every validation and clearing policy of a market must agree, and one that faults denies. For
/// matching and dissemination one policy serves: the one whose pattern fits most closely, and of
/// those the one added last. If it faults, the next in that order answers.
pub struct PolicySet {
    assets: Assets,
    policies: Vec<Policy>,
    alerts: Alerts,
}

impl PolicySet {
    /// A set with no policies.
    pub fn new(assets: Assets, alerts: Alerts) -> Self {
        Self { assets, policies: Vec::new(), alerts }
    }

    /// Adds a policy.
    pub fn add(&mut self, policy: Policy) {
        self.policies.push(policy);
    }

    /// Asks the policies of one role that serve `market`, in order of precedence, as far as the
    /// iterator is driven. An error is a sentence about a fault.
    fn ask<'a, T>(
        &'a mut self,
        role: Role,
        (market, moment): (&'a Market, Moment),
        mut question: impl FnMut(&mut Policy, Leg, &types::Context) -> Result<T, Fault> + 'a,
    ) -> impl Iterator<Item = Result<(&'a str, T), String>> {
        let Self { assets, policies, alerts } = self;
        let of_role = policies.iter_mut().rev().filter(|policy| policy.role() == role);
        let mut serving: Vec<_> =
            of_role.filter_map(|policy| Some((policy.markets.fit(market)?, policy))).collect();
        serving.sort_by_key(|(fit, _)| Reverse(fit.closeness));
        serving.into_iter().map(move |(fit, policy)| {
            match question(policy, fit.base, &lowering::context(assets, market, fit.base, moment)) {
                Ok(answer) => Ok((policy.name.as_str(), answer)),
                Err(fault) => {
                    let failure = format!("{role} policy {}: it {fault}", policy.name);
                    alerts(failure.clone());
                    Err(failure)
                }
            }
        })
    }
}

impl Policies for PolicySet {
    fn validate(&mut self, order: &Order, moment: Moment) -> Result<(), String> {
        let place = (&order.spec.market, moment);
        for answer in self.ask(Role::Validation, place, |p, base, cx| p.validate(order, base, cx)) {
            if let (name, Some(reason)) = answer? {
                return Err(format!("validation policy {name}: {reason}"));
            }
        }
        Ok(())
    }

    fn rank(&mut self, candidates: &Candidates, moment: Moment) -> Vec<EntryId> {
        let place = (&candidates.incoming.order.spec.market, moment);
        let answers = self.ask(Role::Matching, place, |p, base, cx| p.rank(candidates, base, cx));
        answers.flatten().next().map(|(_, entries)| entries).unwrap_or_default()
    }

    fn clear(&mut self, case: &Case<'_>, moment: Moment) -> Clearance {
        let (mut least, mut later) = (1, None);
        let place = (&case.ours.spec.market, moment);
        for answer in self.ask(Role::Clearing, place, |p, base, cx| p.clear(case, base, cx)) {
            match answer {
                Ok((_, Clearance::Allow(instalments))) => least = least.max(instalments),
                Ok((name, Clearance::Later(why))) => {
                    later = Some(format!("clearing policy {name}: {why}"))
                }
                Ok((name, Clearance::Deny(why))) => {
                    return Clearance::Deny(format!("clearing policy {name}: {why}"));
                }
                Err(failure) => return Clearance::Deny(failure),
            }
        }
        later.map_or(Clearance::Allow(least), Clearance::Later)
    }

    fn disseminate(&mut self, order: &Order, to: &[TraderId], moment: Moment) -> Vec<TraderId> {
        let place = (&order.spec.market, moment);
        let answers =
            self.ask(Role::Dissemination, place, |p, base, cx| p.select((order, to), base, cx));
        answers.flatten().next().map(|(_, chosen)| chosen).unwrap_or_default()
    }
}
