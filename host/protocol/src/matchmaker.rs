//! Phase I: a matchmaker keeps one book per pair, and tells traders of matches.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xchange_trustchain::Block;

use crate::context::Context;
use crate::journal::Table;
use crate::time::Timer;
use crate::{
    Amount, Book, Candidates, EntryId, Listing, Market, Message, OrderId, Ordering, Reason,
    RequestId, Timestamp, TraderId, limits,
};

const SWEEP_EVERY: Duration = Duration::from_secs(10);
const SWEEP_BATCH: usize = 20_000;

/// How long a report is kept when its order has never been seen. It bounds what invented reports
/// can occupy, and is far longer than a message can be overtaken by.
const EARLY_REPORT_LIFETIME: Duration = Duration::from_secs(3600);

/// A listed order on disk. The order itself is in the ledger.
#[derive(Serialize, Deserialize)]
struct Stored {
    order: OrderId,
    entry: EntryId,
    filled: Amount,
    hidden: bool,
}

/// What is known of an order that is not listed: a report that overtook it, or that it is closed.
#[derive(Serialize, Deserialize)]
struct Unlisted {
    order: OrderId,
    /// The largest amount stands for a cancellation.
    filled: Amount,
    until: Timestamp,
}

#[derive(Default)]
pub(crate) struct Matchmaker {
    books: BTreeMap<Market, Arc<Book>>,
    index: BTreeMap<OrderId, (Market, EntryId)>,
    per_trader: BTreeMap<TraderId, usize>,
    next_entry: u64,
}

impl Matchmaker {
    pub(crate) fn restore(cx: &mut Context) -> Self {
        let mut matchmaker = Self::default();
        for Stored { order, entry, filled, hidden } in cx.journal().all(Table::Listings) {
            if let Some(order) = cx.order(order).map(Arc::new) {
                matchmaker.list(entry, Listing { order, filled }, hidden);
            }
        }
        cx.timers.set(Timer::Sweep, cx.now + SWEEP_EVERY);
        matchmaker
    }

    pub(crate) fn book(&self, market: &Market) -> Option<&Book> {
        self.books.get(market).map(Arc::as_ref)
    }

    pub(crate) fn on_order(
        &mut self,
        cx: &mut Context,
        (from, request): (TraderId, RequestId),
        block: Block,
        filled: Amount,
    ) {
        let id = OrderId { trader: from, number: block.sequence() };
        if let Some((book, entry)) = self.locate(id) {
            book.forgive(entry);
            self.fill(cx, id, filled);
            self.judge(cx, id);
        } else if block.creator() == from {
            self.admit(cx, block, filled);
        }
        self.answer(cx, id, request);
    }

    fn admit(&mut self, cx: &mut Context, block: Block, filled: Amount) {
        let listed = self.per_trader.get(&block.creator()).copied().unwrap_or(0);
        if listed >= limits::ORDERS_PER_TRADER || self.index.len() >= limits::LISTED_ORDERS {
            return tracing::debug!(trader = %block.creator(), "no room for an order");
        }
        let Some(order) = cx.receive_order(block) else { return };
        let filled = filled.max(unlisted(cx, order.id).map_or(Amount::ZERO, |known| known.filled));
        if filled >= order.spec.quantity {
            return remember(cx, order.id, Amount::MAX, order.spec.expires);
        }
        let (id, is_hidden) = (order.id, cx.validate(&order).is_err());
        self.list(EntryId(self.next_entry), Listing { order, filled }, is_hidden);
        self.save(cx, id);
    }

    fn list(&mut self, entry: EntryId, listing: Listing, is_hidden: bool) {
        let (id, market) = (listing.order.id, listing.order.spec.market.clone());
        self.next_entry = self.next_entry.max(entry.0 + 1);
        *self.per_trader.entry(id.trader).or_default() += 1;
        let book = Arc::make_mut(self.books.entry(market.clone()).or_default());
        book.insert(entry, listing);
        if is_hidden {
            book.hide(entry, true);
        }
        self.index.insert(id, (market, entry));
    }

    fn save(&mut self, cx: &mut Context, order: OrderId) {
        let Some((book, entry)) = self.locate(order) else { return };
        let Some(&Listing { filled, .. }) = book.get(entry) else { return };
        let stored = Stored { order, entry, filled, hidden: book.is_hidden(entry) };
        cx.journal_mut().save(Table::Listings, &key(order), &stored);
    }

    /// The listed orders after `after`, or from the start.
    pub(crate) fn orders_after(&self, after: Option<OrderId>) -> impl Iterator<Item = OrderId> {
        self.index.range((after.map_or(Unbounded, Excluded), Unbounded)).map(|(id, _)| *id)
    }

    /// Judges an order by the policies as they are now, and has its owner ask again if that changes
    /// anything. Of two orders that now match, the later is told, as if it had just arrived.
    pub(crate) fn review(&mut self, cx: &mut Context, id: OrderId) {
        let has_changed = self.judge(cx, id);
        let candidates = self.candidates(cx, id);
        let has_any = candidates
            .as_ref()
            .is_some_and(|all| all.scan(Ordering::PriceTime, None).next().is_some());
        let has_earlier =
            |all: Candidates| matches(cx, &all).iter().any(|(.., came_first)| *came_first);
        if has_changed || candidates.filter(|_| has_any).is_some_and(has_earlier) {
            cx.send(id.trader, Message::OrderQuery { order: id.number });
        }
    }

    /// Hides or shows an order as validation now says, and returns whether that is a change.
    fn judge(&mut self, cx: &mut Context, id: OrderId) -> bool {
        let Some((book, entry)) = self.locate(id) else { return false };
        let is_denied =
            book.get(entry).is_some_and(|listing| cx.validate_again(&listing.order).is_err());
        let has_changed = is_denied != book.is_hidden(entry);
        if has_changed {
            book.hide(entry, is_denied);
            self.save(cx, id);
        }
        has_changed
    }

    /// The owner says that `filled` of an order is traded in all, or has cancelled it.
    pub(crate) fn on_report(
        &mut self,
        cx: &mut Context,
        request: RequestId,
        id: OrderId,
        filled: Amount,
        expires: Timestamp,
    ) {
        if self.index.contains_key(&id) {
            self.fill(cx, id, filled);
        } else {
            remember(cx, id, filled, expires.min(cx.now + EARLY_REPORT_LIFETIME));
        }
        self.answer(cx, id, request);
    }

    fn fill(&mut self, cx: &mut Context, id: OrderId, filled: Amount) {
        let Some((book, entry)) = self.locate(id) else { return };
        let Some(listing) = book.get(entry).filter(|listing| listing.filled < filled) else {
            return;
        };
        if filled >= listing.order.spec.quantity {
            remember(cx, id, Amount::MAX, listing.order.spec.expires);
            self.remove(cx, id);
        } else {
            book.fill(entry, filled);
            self.save(cx, id);
        }
    }

    fn remove(&mut self, cx: &mut Context, id: OrderId) {
        let Some((market, entry)) = self.index.remove(&id) else { return };
        cx.journal_mut().remove(Table::Listings, &key(id));
        if let Some(book) = self.books.get_mut(&market) {
            Arc::make_mut(book).remove(entry);
            if book.is_empty() {
                self.books.remove(&market);
            }
        }
        match self.per_trader.get_mut(&id.trader) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.per_trader.remove(&id.trader)),
        }
    }

    pub(crate) fn on_reject(
        &mut self,
        cx: &mut Context,
        request: RequestId,
        id: OrderId,
        rejected: Vec<(OrderId, Reason)>,
    ) {
        for (other, reason) in rejected.into_iter().take(limits::MATCHES) {
            let Some(&(_, other_entry)) = self.index.get(&other) else { continue };
            let Some((book, entry)) = self.locate(id) else { break };
            if book.get(other_entry).is_none() {
                continue;
            }
            if !book.reject(entry, other_entry) {
                // Matching again would name the same orders, and be rejected again without end.
                return cx.send(
                    id.trader,
                    Message::Match { request, matches: Vec::new(), listed: true },
                );
            }
            match reason {
                Reason::Declined => drop(book.reject(other_entry, entry)),
                // Only the owner can close an order, or anyone could empty the book.
                Reason::Closed => {
                    cx.send(other.trader, Message::OrderQuery { order: other.number })
                }
                _ => {}
            }
        }
        self.answer(cx, id, request);
    }

    /// Sends the owner of an order its best matches, which is also the acknowledgement.
    fn answer(&self, cx: &mut Context, id: OrderId, request: RequestId) {
        let candidates = self.candidates(cx, id);
        let listed = candidates.is_some();
        let matches = candidates.map(|candidates| matches(cx, &candidates)).unwrap_or_default();
        cx.send(id.trader, Message::Match { request, matches, listed });
    }

    /// `None` unless the order is listed, visible and current.
    fn candidates(&self, cx: &Context, id: OrderId) -> Option<Candidates> {
        let (market, entry) = self.index.get(&id)?;
        let book = self.books.get(market).filter(|book| !book.is_hidden(*entry))?;
        let incoming = book.get(*entry).filter(|own| own.order.is_current(cx.now))?.clone();
        Some(Candidates { book: book.clone(), incoming, entry: Some(*entry), now: cx.now })
    }

    fn locate(&mut self, id: OrderId) -> Option<(&mut Book, EntryId)> {
        let (market, entry) = self.index.get(&id)?;
        Some((Arc::make_mut(self.books.get_mut(market)?), *entry))
    }

    /// Drops what has expired. Readers skip expired orders anyway, so this only frees space.
    pub(crate) fn sweep(&mut self, cx: &mut Context) {
        let expired = self.books.values().flat_map(|book| book.expired(cx.now));
        let expired: Vec<_> = expired.map(|listing| listing.order.id).take(SWEEP_BATCH).collect();
        for id in expired {
            self.remove(cx, id);
        }
        let now = cx.now;
        let oldest = cx.journal().scan(Table::UnlistedByExpiry, &[], SWEEP_BATCH);
        for (until, id) in oldest.into_iter().take_while(|&(until, _)| now >= until) {
            cx.journal_mut().remove(Table::UnlistedByExpiry, &expiry_key(until, id));
            if unlisted(cx, id).is_some_and(|known| known.until <= now) {
                cx.journal_mut().remove(Table::Unlisted, &key(id));
            }
        }
        cx.timers.set(Timer::Sweep, now + SWEEP_EVERY);
    }
}

fn matches(cx: &mut Context, candidates: &Candidates) -> Vec<(Block, Amount, bool)> {
    let moment = cx.moment();
    let matches = candidates.vet(cx.policies.rank(candidates, moment));
    let matches = matches.into_iter().filter_map(|(entry, listing)| {
        Some((cx.order_block(listing.order.id)?, listing.filled, Some(entry) < candidates.entry))
    });
    matches.collect()
}

fn unlisted(cx: &Context, id: OrderId) -> Option<Unlisted> {
    cx.journal().load(Table::Unlisted, &key(id))
}

/// Adds to what is known of an order that is not listed.
fn remember(cx: &mut Context, order: OrderId, filled: Amount, until: Timestamp) {
    let known = unlisted(cx, order).map_or_else(Default::default, |k| (k.filled, k.until));
    let (filled, until) = (filled.max(known.0), until.max(known.1));
    if (filled, until) != known {
        let journal = cx.journal_mut();
        journal.save(Table::Unlisted, &key(order), &Unlisted { order, filled, until });
        journal.save(Table::UnlistedByExpiry, &expiry_key(until, order), &(until, order));
    }
}

fn key(id: OrderId) -> Vec<u8> {
    [&id.trader.0[..], &id.number.to_be_bytes()].concat()
}

fn expiry_key(until: Timestamp, id: OrderId) -> Vec<u8> {
    [&until.0.to_be_bytes()[..], &key(id)].concat()
}
