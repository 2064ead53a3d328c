//! Judges resting orders again after the policies have changed. It takes a few at a time, so that a
//! swap does not pause trading however large the books are.

use std::time::Duration;

use crate::OrderId;
use crate::context::Context;
use crate::desk::Desk;
use crate::matchmaker::Matchmaker;
use crate::time::Timer;

const ORDERS_PER_STEP: usize = 16;
const PAUSE: Duration = Duration::from_millis(1);

/// How far a review has come: first through the books, and then through this node's own orders.
pub(crate) enum Review {
    Listed { after: Option<OrderId> },
    Own { from: u64 },
}

impl Review {
    pub(crate) fn begin(cx: &mut Context) -> Self {
        cx.timers.set(Timer::Review, cx.now);
        Self::Listed { after: None }
    }

    pub(crate) fn step(
        &mut self,
        cx: &mut Context,
        desk: &mut Desk,
        matchmaker: Option<&mut Matchmaker>,
    ) {
        match (&*self, matchmaker) {
            (&Self::Listed { after }, Some(matchmaker)) => {
                let ids: Vec<_> = matchmaker.orders_after(after).take(ORDERS_PER_STEP).collect();
                ids.iter().for_each(|id| matchmaker.review(cx, *id));
                *self = ids
                    .last()
                    .map_or(Self::Own { from: 0 }, |last| Self::Listed { after: Some(*last) });
            }
            (Self::Listed { .. }, None) => *self = Self::Own { from: 0 },
            (&Self::Own { from }, _) => {
                let numbers: Vec<_> = desk.orders.open_from(from).take(ORDERS_PER_STEP).collect();
                numbers.iter().for_each(|number| desk.review(cx, *number));
                let Some(last) = numbers.last() else { return };
                *self = Self::Own { from: last + 1 };
            }
        }
        cx.timers.set(Timer::Review, cx.now + PAUSE);
    }
}
