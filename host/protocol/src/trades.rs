//! The trade execution engine's table of trades. It passes each block to the phase that it belongs
//! to, and keeps storage and reservations in step with what that does.

use std::collections::BTreeMap;

use xchange_trustchain::{Block, Link};

use crate::context::{Context, Signal};
use crate::funds::Holder;
use crate::journal::Table;
use crate::match_queue::Outcome;
use crate::orders::{Change, Orders};
use crate::payouts::PayoutId;
use crate::requests::{Step, Topic};
use crate::time::Timer;
use crate::{Entry, Market, Phase, Trade, TradeId, agreement, finalization, settlement};

/// The unfinished trades. The rest are only on disk.
#[derive(Default)]
pub(crate) struct Trades {
    live: BTreeMap<TradeId, Trade>,
}

impl Trades {
    pub(crate) fn restore(cx: &mut Context, orders: &mut Orders) -> Self {
        let mut trades = Self::default();
        for id in cx.journal().all(Table::LiveTrades) {
            if let Some(trade) = trades.find(cx, id) {
                trades.track(cx, orders, trade);
            }
        }
        trades
    }

    pub(crate) fn insert(&mut self, cx: &mut Context, orders: &mut Orders, trade: Trade) {
        let (id, journal) = (trade.id, cx.journal_mut());
        journal.save(Table::Trades, key(&id), &trade);
        journal.save(Table::LiveTrades, key(&id), &id);
        journal.save(Table::TradesByHeight, &trade.sequence.to_be_bytes(), &id);
        let theirs = trade.agreement.order(trade.role.other());
        cx.signal(Signal::Outcome(trade.order(), theirs, Outcome::Agreed));
        self.track(cx, orders, trade);
    }

    /// Reserves for a trade, and takes it up from wherever its record says that it is.
    fn track(&mut self, cx: &mut Context, orders: &mut Orders, trade: Trade) {
        orders.change(cx, trade.order(), Change::Commit, trade.quantity());
        cx.funds.hold(Holder::Trade(trade.id), trade.outlay());
        agreement::resume(cx, &trade);
        settlement::resume(cx, &trade);
        finalization::resume(cx, &trade);
        self.live.insert(trade.id, trade);
    }

    pub(crate) fn len(&self) -> usize {
        self.live.len()
    }

    pub(crate) fn markets(&self) -> impl Iterator<Item = &Market> {
        self.live.values().map(|trade| &trade.agreement.market)
    }

    pub(crate) fn is_live(&self, id: TradeId) -> bool {
        self.live.contains_key(&id)
    }

    /// Any trade that this node ever had.
    pub(crate) fn find(&self, cx: &Context, id: TradeId) -> Option<Trade> {
        let stored = || cx.journal().load(Table::Trades, key(&id));
        self.live.get(&id).cloned().or_else(stored)
    }

    /// Up to `limit` trades, from the one agreed at height `from` on.
    pub(crate) fn list(&self, cx: &Context, from: u64, limit: usize) -> Vec<Trade> {
        let ids = cx.journal().scan(Table::TradesByHeight, &from.to_be_bytes(), limit);
        ids.into_iter().filter_map(|id| self.find(cx, id)).collect()
    }

    /// Applies one step to an unfinished trade.
    pub(crate) fn update(
        &mut self,
        cx: &mut Context,
        orders: &mut Orders,
        id: TradeId,
        step: impl FnOnce(&mut Context, &mut Trade),
    ) {
        let Some(trade) = self.live.get_mut(&id) else { return };
        let before = trade.clone();
        step(cx, trade);
        if *trade == before {
            return;
        }
        cx.journal_mut().save(Table::Trades, key(&id), trade);
        cx.funds.hold(Holder::Trade(id), trade.outlay());
        if trade.phase.is_final() {
            release(cx, orders, trade);
            self.live.remove(&id);
        }
    }

    /// Takes the counterparty's half of anything after the partial agreement.
    pub(crate) fn on_block(
        &mut self,
        cx: &mut Context,
        orders: &mut Orders,
        block: Block,
        entry: Entry,
    ) {
        let trade = entry.trade(&block).and_then(|id| self.find(cx, id));
        let Some(trade) = trade.filter(|trade| trade.counterparty() == block.creator()) else {
            return;
        };
        let Some(block) = cx.receive(block) else { return };
        if let Link::Countersignature(root) = block.link() {
            let root = cx.read(|ledger| ledger.find(root));
            if !root.is_some_and(|root| root.creator() == cx.me && block.countersigns(&root)) {
                return;
            }
        } else if let Some(half) = cx.read(|ledger| ledger.countersignature(block.hash(), cx.me)) {
            return trade.send(cx, half.sequence());
        } else if !block.invites(cx.me) {
            return;
        }
        // A responder that repeats its half has not heard that the trade is off.
        if let (Entry::Agreement(_), Phase::Cancelled, Some(cancellation)) =
            (&entry, trade.phase, trade.closing)
        {
            return trade.send(cx, cancellation);
        }
        self.update(cx, orders, trade.id, |cx, trade| match entry {
            Entry::Agreement(full) => agreement::on_countersigned(cx, trade, &block, *full),
            Entry::Cancellation(_) => agreement::on_cancellation(cx, trade, &block),
            Entry::Payment(claim) => settlement::on_claim(cx, trade, &block, claim),
            Entry::Receipt(_, index) => settlement::on_receipt(cx, trade, &block, index),
            Entry::PartialTradeDone(_, payments) => {
                finalization::on_partial(cx, trade, &block, &payments)
            }
            Entry::TradeDone(_) => finalization::on_done(cx, trade, &block),
            _ => {}
        });
    }
}

/// Lets go of everything that a finished trade held.
fn release(cx: &mut Context, orders: &mut Orders, trade: &Trade) {
    let id = trade.id;
    cx.journal_mut().remove(Table::LiveTrades, key(&id));
    cx.funds.release(Holder::Trade(id));
    cx.timers.clear(Timer::Trade(id));
    cx.forget(Topic::Trade(id, Step::Agreement));
    cx.forget(Topic::Trade(id, Step::Done));
    for index in (0..=trade.next_index()).filter(|index| trade.pays(*index)) {
        cx.forget(Topic::Trade(id, Step::Payment(index)));
        cx.signal(Signal::Discharge(PayoutId::Instalment(id, index)));
    }
    let change = if trade.phase == Phase::Completed { Change::Fill } else { Change::Uncommit };
    orders.change(cx, trade.order(), change, trade.quantity());
}

fn key(id: &TradeId) -> &[u8] {
    &id.0.0
}
