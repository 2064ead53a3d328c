//! What becomes of a trade that stalls.
//!
//! A trade is called off only between instalments, when nobody is ahead. The initiator may do so at
//! any time, and does once its own next payment is overdue. The responder does so a further payment
//! window later, by when an initiator that has paid has told the responder's witnesses.

use std::time::Duration;

use xchange_trustchain::{Block, VerifiedBlock};

use crate::context::{Context, Signal};
use crate::match_queue::Outcome;
use crate::message::Refusal;
use crate::orders::{Change, Orders};
use crate::time::Timer;
use crate::{
    CommandError, Entry, Message, Phase, Reason, Role, Timestamp, Trade, TraderId, finalization,
    settlement,
};

/// A trade that is over sooner than this troubles no witness with its payments.
const LODGE_AFTER: Duration = Duration::from_secs(10);
/// The shortest and the longest wait before a payment is lodged again.
const LODGE_EVERY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));

/// When the trade ends unless it moves on.
fn deadline(trade: &Trade) -> Option<Timestamp> {
    let (agreement, next) = (&trade.agreement, trade.next_index());
    trade.is_level().then_some(match trade.phase {
        Phase::Completed | Phase::Cancelled => return None,
        Phase::Finalizing => agreement.due(next),
        _ if trade.is_ending => Timestamp(0),
        Phase::Agreeing => agreement.publish_by,
        _ => trade.role.pick(agreement.due(next), agreement.lapses(next)),
    })
}

/// Ends the trade if its time has come, and otherwise waits for that.
pub(crate) fn watch(cx: &mut Context, trade: &mut Trade) {
    match deadline(trade) {
        None => cx.timers.clear(Timer::Deadline(trade.id)),
        Some(deadline) if cx.now < deadline => cx.timers.set(Timer::Deadline(trade.id), deadline),
        // Every payment is final, so only a signature is missing.
        Some(_) if trade.phase == Phase::Finalizing => finalization::complete(cx, trade),
        Some(_) => {
            let why = match (trade.phase, trade.role, &trade.problem) {
                (_, Role::Initiator, _) if trade.is_ending => "this node called it off".into(),
                (Phase::Agreeing, ..) => {
                    "the counterparty did not sign before the publication deadline".into()
                }
                (_, Role::Responder, _) => "the counterparty did not pay in time".into(),
                (.., Some(problem)) => format!("this node could not pay in time: {problem}"),
                (.., None) => "this node could not pay in time".into(),
            };
            cancel(cx, trade, Refusal::new(Reason::Silent, why));
        }
    }
}

/// Calls the trade off on the record, unless a payment is unanswered.
pub(crate) fn cancel(cx: &mut Context, trade: &mut Trade, refusal: Refusal) {
    if !trade.is_level() {
        return;
    }
    let (partner, entry) = (Some(trade.counterparty()), Entry::Cancellation(trade.id));
    let sequence = *trade.cancellation.get_or_insert_with(|| cx.append(partner, &entry).sequence());
    trade.send(cx, sequence);
    call_off(cx, trade, refusal);
}

fn call_off(cx: &mut Context, trade: &mut Trade, refusal: Refusal) {
    (trade.problem, trade.is_ending) = (Some(refusal.why.clone()), true);
    trade.enter(cx, Phase::Cancelled);
    let theirs = trade.agreement.order(trade.role.other());
    cx.signal(Signal::Outcome(trade.order(), theirs, Outcome::Failed(refusal)));
}

/// The counterparty has called the trade off. This node's signature frees it of the trade, so a
/// responder gets none while it owes.
pub(crate) fn on_cancellation(cx: &mut Context, trade: &mut Trade, block: &VerifiedBlock) {
    let next = trade.next_index();
    // An initiator cancels only when it has seen the responder's last payment become final.
    let is_level = trade.role.pick(trade.is_level(), next.is_multiple_of(2));
    if is_level
        && next < trade.agreement.payments()
        && let Some(half) = cx.countersign(block, &Entry::CancellationSeen(trade.id))
    {
        trade.send(cx, half.sequence());
        trade.closing = Some(half.sequence());
        trade.payments.iter_mut().for_each(|payment| payment.confirmed = true);
        if trade.phase != Phase::Cancelled {
            call_off(cx, trade, Refusal::new(Reason::Busy, "the counterparty called it off"));
        }
    }
}

/// The operator wants out. An initiator that is ahead lets go of the later instalments, and keeps
/// waiting for the one that it is owed.
pub(crate) fn on_command(cx: &mut Context, trade: &mut Trade) -> Result<(), CommandError> {
    let is_overdue = trade.agreement.is_overdue(trade.next_index(), cx.now);
    let why = match trade.role {
        _ if trade.phase == Phase::Finalizing => "all its payments are made",
        Role::Responder if !trade.is_level() => "this node is being paid, or owes a payment",
        Role::Responder if !is_overdue => "the counterparty's payment is not overdue yet",
        _ => {
            trade.is_ending = true;
            return Ok(());
        }
    };
    Err(CommandError::Trade(why))
}

/// Answers a payment that has come after the cancellation, if the order still has room for it or
/// the operator insists.
pub(crate) fn honour(cx: &mut Context, orders: &mut Orders, trade: &mut Trade, is_forced: bool) {
    if !trade.is_owed_late() {
        return;
    }
    let quantity = trade.instalment_quantity();
    if orders.get(trade.order()).is_some_and(|own| own.free() >= quantity) {
        orders.change(cx, trade.order(), Change::Commit, quantity);
        trade.held = quantity;
    } else if !is_forced {
        let owed = "this node owes for a payment that came after the cancellation, and its order has no room left";
        return trade.report(cx, owed.into());
    }
    trade.problem = None;
    trade.enter(cx, Phase::Settling);
    settlement::resume(cx, trade);
}

/// An initiator's latest payment, while the trade goes on. One that is answered is lodged too: the
/// responder could hide its answer, and have the trade lapse before the next payment is due.
fn to_lodge(trade: &Trade) -> Option<usize> {
    let own = trade.payments.iter().rposition(|payment| trade.pays(payment.claim.index));
    own.filter(|_| (trade.role, trade.phase) == (Role::Initiator, Phase::Settling))
}

/// Sees to it that an initiator's payment is lodged unless the trade is over soon.
pub(crate) fn plan_lodging(cx: &mut Context, trade: &Trade) {
    if to_lodge(trade).is_some() {
        let patience = LODGE_AFTER.min(trade.agreement.terms.payment_window() / 4);
        cx.timers.set(Timer::Lodge(trade.id), cx.now.max(trade.agreement.signed + patience));
    }
}

/// Tells the responder's witnesses, old and new, of the latest payment. It is repeated for as
/// long as the trade goes on, since witnesses come and go.
pub(crate) fn lodge(cx: &mut Context, trade: &Trade, witnesses: Vec<TraderId>) {
    let Some(own) = to_lodge(trade) else { return };
    let block = |cx: &Context, index: usize| -> Option<Block> {
        Some(cx.read(|ledger| ledger.find(&trade.payments[index].block))?.into_block())
    };
    let answer = own.checked_sub(1).and_then(|index| block(cx, index));
    if let (Some(agreement), Some(claim)) = (trade.responders_half(cx), block(cx, own)) {
        let claim = Message::Lodge { agreement, claim, answer };
        let new = witnesses.iter().filter(|witness| !trade.witnesses.contains(witness));
        trade.witnesses.iter().chain(new).for_each(|witness| cx.send(*witness, claim.clone()));
    }
    let payment = &trade.payments[own];
    if payment.acknowledged && !trade.is_level() {
        // A responder that has paid and given up waiting answers with its payment.
        trade.send(cx, payment.block.sequence);
    }
    let wait = (payment.recorded.distance(cx.now) / 4).clamp(LODGE_EVERY.0, LODGE_EVERY.1);
    cx.timers.set(Timer::Lodge(trade.id), cx.now + wait);
}
