//! One configured policy, with a warm instance.

use wasmtime::Store;
use xchange_protocol::limits::clip;
use xchange_protocol::{Candidates, Case, Clearance, EntryId, Leg, Order, TraderId};

use crate::bindings::{clearing, dissemination, matching, types, validation};
use crate::cursor::Cursor;
use crate::instance::{self, Fault, State};
use crate::runtime::invalid;
use crate::{LoadError, Markets, Plugin, Role, Settings, limits, lowering};

enum Exports {
    Validation(validation::Guest),
    Matching(matching::Guest),
    Clearing(clearing::Guest),
    Dissemination(dissemination::Guest),
}

/// A policy with its name, markets and settings.
pub struct Policy {
    pub(crate) name: String,
    pub(crate) markets: Markets,
    plugin: Plugin,
    settings: Settings,
    /// Dropped after a fault, since its memory may be half-updated, and rebuilt for the next call.
    warm: Option<(Store<State>, Exports)>,
}

impl Policy {
    /// Starts a policy and gives it its settings, which it may refuse.
    pub fn new(
        name: &str,
        plugin: Plugin,
        markets: Markets,
        settings: Settings,
    ) -> Result<Self, LoadError> {
        let mut policy = Self { name: name.into(), markets, plugin, settings, warm: None };
        policy.warm = Some(policy.start()?);
        Ok(policy)
    }

    /// What it decides.
    pub fn role(&self) -> Role {
        self.plugin.role()
    }

    fn start(&self) -> Result<(Store<State>, Exports), LoadError> {
        let (mut store, instance) =
            instance::instantiate(&self.plugin, &self.name, None, limits::POLICY_RESULT_BYTES)?;
        let settings = lowering::settings(&self.settings);
        macro_rules! configure {
            ($interface:ident, $role:ident) => {{
                let indices = $interface::GuestIndices::new(self.plugin.linked());
                let guest = indices
                    .and_then(|indices| indices.load(&mut store, &instance))
                    .map_err(invalid)?;
                (guest.call_configure(&mut store, &settings), Exports::$role(guest))
            }};
        }
        let (configured, exports) = match self.role() {
            Role::Validation => configure!(validation, Validation),
            Role::Matching => configure!(matching, Matching),
            Role::Clearing => configure!(clearing, Clearing),
            Role::Dissemination => configure!(dissemination, Dissemination),
            Role::Wallet => return Err(LoadError::WrongRole(Role::Wallet)),
        };
        configured.map_err(Fault::from)?.map_err(|why| LoadError::Settings(clip(why)))?;
        Ok((store, exports))
    }

    /// Makes one call. `call` gives `None` if the policy has another role.
    fn call<T>(
        &mut self,
        items: usize,
        call: impl FnOnce(&mut Store<State>, &Exports) -> Option<wasmtime::Result<T>>,
    ) -> Result<T, Fault> {
        let (mut store, exports) = match self.warm.take() {
            Some(warm) => warm,
            None => self.start().map_err(|error| Fault::Trap(error.to_string()))?,
        };
        instance::allow(&mut store, limits::POLICY_FUEL + items as u64 * limits::FUEL_PER_ITEM)?;
        let result = call(&mut store, &exports)
            .ok_or_else(|| Fault::Trap("it has another role".into()))??;
        store.data_mut().cursor = None;
        self.warm = Some((store, exports));
        Ok(result)
    }

    /// The reason for denying the order, if it does.
    pub(crate) fn validate(
        &mut self,
        order: &Order,
        base: Leg,
        context: &types::Context,
    ) -> Result<Option<String>, Fault> {
        let verdict = self.call(0, |store, exports| {
            let Exports::Validation(guest) = exports else { return None };
            Some(guest.call_validate(store, &lowering::whole_order(order, base), context))
        })?;
        Ok(match verdict {
            validation::Verdict::Allow => None,
            validation::Verdict::Deny(reason) => Some(clip(reason)),
        })
    }

    pub(crate) fn rank(
        &mut self,
        candidates: &Candidates,
        base: Leg,
        context: &types::Context,
    ) -> Result<Vec<EntryId>, Fault> {
        let incoming = &candidates.incoming;
        let entries = self.call(0, |store, exports| {
            let Exports::Matching(guest) = exports else { return None };
            store.data_mut().cursor = Some(Cursor::new(candidates, base));
            Some(guest.call_rank(
                store,
                &lowering::order(&incoming.order, incoming.remaining(), base),
                context,
            ))
        })?;
        Ok(entries.into_iter().map(EntryId).collect())
    }

    pub(crate) fn clear(
        &mut self,
        case: &Case<'_>,
        base: Leg,
        context: &types::Context,
    ) -> Result<Clearance, Fault> {
        let verdict = self.call(0, |store, exports| {
            let Exports::Clearing(guest) = exports else { return None };
            Some(guest.call_clear(store, &lowering::trade(case, base), context))
        })?;
        Ok(match verdict {
            clearing::Verdict::Allow => Clearance::Allow(1),
            clearing::Verdict::Instalments(least) => Clearance::Allow(least),
            clearing::Verdict::Later(reason) => Clearance::Later(clip(reason)),
            clearing::Verdict::Deny(reason) => Clearance::Deny(clip(reason)),
        })
    }

    pub(crate) fn select(
        &mut self,
        (order, matchmakers): (&Order, &[TraderId]),
        base: Leg,
        context: &types::Context,
    ) -> Result<Vec<TraderId>, Fault> {
        let ids: Vec<_> = matchmakers.iter().map(TraderId::to_string).collect();
        let positions = self.call(ids.len(), |store, exports| {
            let Exports::Dissemination(guest) = exports else { return None };
            Some(guest.call_select(store, &lowering::whole_order(order, base), &ids, context))
        })?;
        Ok(positions
            .into_iter()
            .filter_map(|position| matchmakers.get(position as usize).copied())
            .collect())
    }
}
