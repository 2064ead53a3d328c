//! Phase I: what a trader tells matchmakers about its orders.
//!
//! The owner is the authority on its own order, and reports only totals. A matchmaker can therefore
//! take reports in any order and any number of times.

use std::collections::BTreeSet;

use crate::context::Context;
use crate::orders::{Orders, OwnOrder};
use crate::requests::{Errand, Topic};
use crate::{Amount, Message, OrderId, Reason, RequestId, Timestamp, TraderId, limits};

/// The matchmakers that are reachable now, this node included if it is one.
pub(crate) struct Dissemination {
    reachable: BTreeSet<TraderId>,
}

impl Dissemination {
    pub(crate) fn new(cx: &Context) -> Self {
        let reachable = cx.config.matchmaker.then_some(cx.me).into_iter().collect();
        Self { reachable }
    }

    pub(crate) fn reachable(&self) -> &BTreeSet<TraderId> {
        &self.reachable
    }

    /// A matchmaker has connected. It may have lost its book, so it hears every order again.
    pub(crate) fn joined(&mut self, cx: &mut Context, orders: &mut Orders, matchmaker: TraderId) {
        self.reachable.insert(matchmaker);
        for number in orders.numbers() {
            match orders.get(number).filter(|own| own.matchmakers.contains(&matchmaker)) {
                Some(own) if own.is_open() => self.announce(cx, own, &[matchmaker]),
                Some(own) => self.report(cx, own, &[matchmaker]),
                None => self.spread(cx, orders, number),
            }
        }
    }

    /// A peer has gone. If it was a matchmaker, the policy may choose another in its place.
    pub(crate) fn left(&mut self, cx: &mut Context, orders: &mut Orders, peer: TraderId) {
        if self.reachable.remove(&peer) {
            for number in orders.numbers() {
                self.spread(cx, orders, number);
            }
        }
    }

    /// Sends an open order to those of the policy's choice that have not had it.
    pub(crate) fn spread(&self, cx: &mut Context, orders: &mut Orders, number: u64) {
        let Some(own) = orders.get(number).filter(|own| own.is_open()) else { return };
        let reachable: Vec<_> = self.reachable.iter().copied().collect();
        let moment = cx.moment();
        let chosen = BTreeSet::from_iter(cx.policies.disseminate(&own.order, &reachable, moment));
        let new = chosen.intersection(&self.reachable).filter(|m| !own.matchmakers.contains(m));
        let room = limits::FANOUT.saturating_sub(own.matchmakers.len());
        let new: Vec<_> = new.copied().take(room).collect();
        if !new.is_empty() {
            self.announce(cx, own, &new);
            orders.list_with(cx, number, &new);
        }
    }

    /// Asks an order's reachable matchmakers to forget its rejections and match it afresh.
    pub(crate) fn refresh(&self, cx: &mut Context, own: &OwnOrder) {
        let listed: Vec<_> = own.matchmakers.intersection(&self.reachable).copied().collect();
        self.announce(cx, own, &listed);
    }

    /// Sends an order again to one of its matchmakers, unless it is on its way there.
    pub(crate) fn repeat(&self, cx: &mut Context, own: &OwnOrder, matchmaker: TraderId) {
        let topic = Topic::Matchmaker(own.order.id.number, matchmaker, Errand::Announce);
        if own.matchmakers.contains(&matchmaker) && cx.requests.opened(topic).is_none() {
            self.announce(cx, own, &[matchmaker]);
        }
    }

    /// An order was filled further, or closed.
    pub(crate) fn progressed(&self, cx: &mut Context, orders: &mut Orders, number: u64) {
        let Some(own) = orders.get(number) else { return };
        let matchmakers: Vec<_> = own.matchmakers.iter().copied().collect();
        if cx.now < own.spec().expires {
            return self.report(cx, own, &matchmakers);
        }
        // Matchmakers drop an expired order by themselves.
        for matchmaker in matchmakers {
            orders.delist(cx, number, matchmaker);
        }
    }

    /// When the oldest unanswered question to a reachable matchmaker about an order was asked, of
    /// those asked after `since`.
    pub(crate) fn unanswered(
        &self,
        cx: &Context,
        own: &OwnOrder,
        since: Timestamp,
    ) -> Option<Timestamp> {
        let topics = own.matchmakers.intersection(&self.reachable).flat_map(|&matchmaker| {
            let errands = [Errand::Announce, Errand::Reject, Errand::Report];
            errands.map(|errand| Topic::Matchmaker(own.order.id.number, matchmaker, errand))
        });
        topics.filter_map(|topic| cx.requests.opened(topic)).filter(|at| *at > since).min()
    }

    fn announce(&self, cx: &mut Context, own: &OwnOrder, matchmakers: &[TraderId]) {
        let Some(block) = cx.order_block(own.order.id) else { return };
        self.ask(cx, own, matchmakers, Errand::Announce, |request| Message::Order {
            request,
            block: block.clone(),
            filled: own.filled,
        });
    }

    fn report(&self, cx: &mut Context, own: &OwnOrder, matchmakers: &[TraderId]) {
        if !own.is_open() {
            for &matchmaker in matchmakers {
                cx.forget(Topic::Matchmaker(own.order.id.number, matchmaker, Errand::Announce));
                cx.forget(Topic::Matchmaker(own.order.id.number, matchmaker, Errand::Reject));
            }
        }
        self.ask(cx, own, matchmakers, Errand::Report, |request| progress(own, request));
    }

    /// Asks a matchmaker for other matches than these.
    pub(crate) fn reject(
        &self,
        cx: &mut Context,
        own: &OwnOrder,
        matchmaker: TraderId,
        rejected: &[(OrderId, Reason)],
    ) {
        self.ask(cx, own, &[matchmaker], Errand::Reject, |request| Message::RejectMatch {
            request,
            order: own.order.id.number,
            rejected: rejected.to_vec(),
        });
    }

    fn ask(
        &self,
        cx: &mut Context,
        own: &OwnOrder,
        matchmakers: &[TraderId],
        errand: Errand,
        message: impl Fn(RequestId) -> Message,
    ) {
        let number = own.order.id.number;
        for &matchmaker in matchmakers {
            let topic = Topic::Matchmaker(number, matchmaker, errand);
            cx.request(matchmaker, topic, own.spec().expires, &message);
        }
    }
}

/// Says how much of an order is filled, or that the rest is withdrawn.
pub(crate) fn progress(own: &OwnOrder, request: RequestId) -> Message {
    let (order, filled, expires) = (own.order.id.number, own.filled, own.spec().expires);
    if own.is_open() || own.remaining() == Amount::ZERO {
        Message::TradeDone { request, order, filled, expires }
    } else {
        Message::CancelOrder { request, order, expires }
    }
}
