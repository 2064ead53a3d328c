//! Has the network look up the matchmakers that are closest to a place, and connect to them, before
//! the engine chooses among those that it is connected to.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::context::{Context, Signal};
use crate::time::Timer;
use crate::{Effect, Place, Timestamp};

/// A lookup is repeated after the first of these times, and waited for again after the second.
const FRESH: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(300));
/// Longer than the network takes for a lookup, even with silent peers in it.
const PATIENCE: Duration = Duration::from_secs(8);
const REMEMBERED: usize = 16_384;

#[derive(Default)]
pub(crate) struct Discovery {
    located: BTreeMap<Place, Timestamp>,
    /// When each lookup under way is given up, and what waits for it.
    under_way: BTreeMap<Place, (Timestamp, Vec<Signal>)>,
}

impl Discovery {
    /// Raises `sequel` once the matchmakers around `place` are connected.
    pub(crate) fn locate(&mut self, cx: &mut Context, place: Place, mut sequel: Option<Signal>) {
        let age = self.located.get(&place).map_or(Duration::MAX, |at| at.distance(cx.now));
        cx.signals.extend(sequel.take_if(|_| age < FRESH.1));
        if age < FRESH.0 {
            return;
        }
        if self.under_way.is_empty() {
            cx.timers.set(Timer::Lookups, cx.now + PATIENCE);
        }
        let (_, waiting) = self.under_way.entry(place).or_insert_with_key(|place| {
            cx.effects.push(Effect::Locate(place.clone()));
            (cx.now + PATIENCE, Vec::new())
        });
        waiting.extend(sequel);
    }

    pub(crate) fn on_located(&mut self, cx: &mut Context, place: Place) {
        let Some((_, waiting)) = self.under_way.remove(&place) else { return };
        if self.located.len() == REMEMBERED {
            self.forget();
        }
        self.located.insert(place, cx.now);
        cx.signals.extend(waiting);
    }

    /// What has waited too long goes on with the matchmakers that are connected.
    pub(crate) fn on_timer(&mut self, cx: &mut Context) {
        let now = cx.now;
        let overdue = self.under_way.extract_if(.., |_, (deadline, _)| *deadline <= now);
        cx.signals.extend(overdue.flat_map(|(_, (_, waiting))| waiting));
        if let Some(next) = self.under_way.values().map(|(deadline, _)| *deadline).min() {
            cx.timers.set(Timer::Lookups, next);
        }
    }

    /// Earlier lookups may have found a matchmaker that has gone, or have had nobody to ask.
    pub(crate) fn forget(&mut self) {
        self.located.clear();
    }
}
