//! Keeps others' blocks under a disk budget.
//!
//! Past the budget, the trader that this node has heard of longest ago is forgotten whole: its audit,
//! and every block of it that is no evidence. The next audit of it is then a first contact, and asks
//! its witnesses afresh. Dropping only old blocks would instead let a cheat bury a fork under new ones.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xchange_trustchain::{Link, VerifiedBlock};

use crate::context::Context;
use crate::journal::Table;
use crate::time::Timer;
use crate::{OrderId, Timestamp, TraderId, inquiries, witness};

const LOOK_EVERY: Duration = Duration::from_secs(10);
/// Blocks that are looked at in one step, and the pause after it.
const STEP: (usize, Duration) = (512, Duration::from_millis(2));

/// What has been stored of one trader since it was last forgotten.
#[derive(Serialize, Deserialize)]
struct Usage {
    trader: TraderId,
    bytes: u64,
    last: Timestamp,
}

#[derive(Default)]
pub(crate) struct Retention {
    /// The trader that is being forgotten, and the height that has been reached.
    forgetting: Option<(TraderId, u64)>,
    /// Those that are next, the first last.
    queue: Vec<TraderId>,
}

impl Retention {
    pub(crate) fn start(cx: &mut Context) -> Self {
        cx.timers.set(Timer::Retention, cx.now + LOOK_EVERY);
        Self::default()
    }

    /// `is_in_use` tells the traders whose blocks are needed now, and `is_listed` the orders.
    pub(crate) fn on_timer(
        &mut self,
        cx: &mut Context,
        is_in_use: impl Fn(TraderId) -> bool,
        is_listed: impl Fn(OrderId) -> bool,
    ) {
        let added = cx.ledger.take_growth();
        record(cx, &added);
        // A new run of blocks may lean on the signature of one that the next step would drop.
        self.forgetting.take_if(|(trader, _)| added.contains_key(trader) || is_in_use(*trader));
        if self.forgetting.is_none() && total(cx) > cx.config.foreign_block_bytes {
            if self.queue.is_empty() {
                let mut all: Vec<Usage> = cx.journal().all(Table::Usage);
                all.sort_by_key(|usage| std::cmp::Reverse(usage.last));
                self.queue = all.into_iter().map(|usage| usage.trader).collect();
            }
            self.queue.retain(|trader| !added.contains_key(trader));
            self.forgetting = std::iter::from_fn(|| self.queue.pop())
                .find(|trader| !is_in_use(*trader))
                .map(|trader| (trader, 0));
        } else if self.forgetting.is_none() {
            self.queue.clear();
        }
        let pause = if self.forgetting.is_some() { STEP.1 } else { LOOK_EVERY };
        self.forgetting = self
            .forgetting
            .and_then(|(trader, from)| Some((trader, forget(cx, trader, from, &is_listed)?)));
        cx.timers.set(Timer::Retention, cx.now + pause);
    }
}

fn total(cx: &Context) -> u64 {
    cx.journal().load(Table::TotalUsage, &[]).unwrap_or(0)
}

/// A crash loses the count of its last few seconds, and no block.
fn record(cx: &mut Context, added: &BTreeMap<TraderId, u64>) {
    for (&trader, &more) in added {
        let bytes = more
            + cx.journal().load::<Usage>(Table::Usage, &trader.0).map_or(0, |usage| usage.bytes);
        let (usage, total) = (Usage { trader, bytes, last: cx.now }, total(cx) + more);
        cx.journal_mut().save(Table::Usage, &trader.0, &usage);
        cx.journal_mut().save(Table::TotalUsage, &[], &total);
    }
}

/// Drops some of a trader's blocks from height `from` up, and returns where to go on. Going upwards
/// never leaves a block without the later one whose signature covers it.
fn forget(
    cx: &mut Context,
    trader: TraderId,
    from: u64,
    is_listed: impl Fn(OrderId) -> bool,
) -> Option<u64> {
    cx.journal_mut().remove(Table::Histories, &trader.0);
    inquiries::forget(cx, trader);
    let blocks = cx.journal().blocks(trader, from, STEP.0);
    for block in &blocks {
        let id = OrderId { trader, number: block.sequence() };
        if !block.is_signed()
            || !(is_addressed_to(cx.me, block) || is_listed(id) || witness::keeps(cx, block))
        {
            cx.ledger.forget(block);
        }
    }
    let next = blocks.get(STEP.0 - 1).map(|last| last.sequence() + 1);
    if next.is_none()
        && let Some(usage) = cx.journal().load::<Usage>(Table::Usage, &trader.0)
    {
        let total = total(cx).saturating_sub(usage.bytes);
        cx.journal_mut().remove(Table::Usage, &trader.0);
        cx.journal_mut().save(Table::TotalUsage, &[], &total);
    }
    next
}

/// Whether it is the other half of one of this node's trades.
fn is_addressed_to(me: TraderId, block: &VerifiedBlock) -> bool {
    block.invites(me) || matches!(block.link(), Link::Countersignature(root) if root.creator == me)
}
