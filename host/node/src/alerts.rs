//! The latest things that need the operator's attention.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use xchange_text::printable;

use crate::events::EventLog;
use crate::{clock, render, views};

const KEPT: usize = 50;

/// Cloning gives another handle on the same list.
#[derive(Clone)]
pub(crate) struct Alerts(Arc<Mutex<VecDeque<views::Alert>>>, EventLog);

impl Alerts {
    pub(crate) fn new(events: EventLog) -> Self {
        Self(Arc::default(), events)
    }

    /// A repeat is counted, and told ever more rarely, so that one fault cannot drown the others.
    pub(crate) fn raise(&self, message: String) {
        let mut alerts = self.0.lock();
        let earlier = alerts.iter().position(|alert| alert.message == message);
        let count =
            1 + earlier.and_then(|index| alerts.remove(index)).map_or(0, |alert| alert.count);
        if count.is_power_of_two() {
            tracing::warn!(count, "{}", printable(&message));
            self.1.push(views::Event::new("alert", message.clone()));
        }
        if alerts.len() == KEPT {
            alerts.pop_front();
        }
        alerts.push_back(views::Alert { time: render::time(clock::now()), message, count });
    }

    pub(crate) fn list(&self) -> Vec<views::Alert> {
        self.0.lock().iter().cloned().collect()
    }
}
