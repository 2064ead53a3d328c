//! Turns accepted terms into this node's half of an agreement, once its wallets have answered.

use std::collections::BTreeMap;

use xchange_trustchain::{Block, VerifiedBlock};

use super::check_payee;
use crate::context::{Context, Signal};
use crate::funds::{Holder, Outlay};
use crate::match_queue::Outcome;
use crate::message::Refusal;
use crate::negotiation::{Deal, NegotiationId, Negotiations};
use crate::orders::{Change, Orders, OwnOrder};
use crate::trades::Trades;
use crate::wallet::{Caller, Replies};
use crate::{
    Agreement, Entry, Event, Fee, Matchmakers, Message, Party, Reason, Role, Trade, TradeId,
    TraderId, WalletCall, WalletReply, limits,
};

/// The initiator's half, which a responder is about to countersign.
type Partial = (VerifiedBlock, Box<Agreement>);

/// The deals that wait for their wallets.
#[derive(Default)]
pub(crate) struct Signings {
    waiting: BTreeMap<NegotiationId, (Deal, Option<Partial>)>,
}

impl Signings {
    pub(crate) fn begin(&mut self, cx: &mut Context, deal: Deal, partial: Option<Partial>) {
        let (gives, takes) = (deal.theirs.spec.takes(), deal.theirs.spec.gives());
        let mut calls = vec![cx.funds.status(gives), (takes.clone(), WalletCall::Receive)];
        if let Some((_, agreement)) = &partial {
            let account = agreement.initiator.account.clone();
            calls.push((gives.clone(), WalletCall::CheckAccount { account, for_trade: true }));
        }
        cx.call_wallets(Caller::Agreement(deal.id), calls);
        self.waiting.insert(deal.id, (deal, partial));
    }

    /// Whether this negotiation has ended in a deal that is not signed yet.
    pub(crate) fn contains(&self, id: NegotiationId) -> bool {
        self.waiting.contains_key(&id)
    }

    pub(crate) fn is_with(&self, peer: TraderId) -> bool {
        self.waiting.keys().any(|id| id.peer == peer)
    }

    pub(crate) fn on_partial(
        &mut self,
        cx: &mut Context,
        negotiations: &mut Negotiations,
        block: Block,
        agreement: Box<Agreement>,
    ) {
        let id = NegotiationId { peer: block.creator(), proposal: agreement.proposal };
        if self.contains(id) || !block.invites(cx.me) {
            return;
        }
        // Stored only if it is countersigned, since anyone can send one.
        let Ok(block) = block.verify(cx.ledger.network()) else { return };
        if let Some(half) = cx.read(|ledger| ledger.countersignature(block.hash(), cx.me)) {
            return cx.send(id.peer, Message::Block(half.into_block()));
        }
        match negotiations.claim(cx, id, &agreement) {
            Some(deal) => self.begin(cx, deal, Some((block, agreement))),
            None => {
                let trade = TradeId(block.hash());
                cx.send(id.peer, Message::AgreementReject { trade, reason: Reason::Busy });
            }
        }
    }

    pub(crate) fn finish(
        &mut self,
        cx: &mut Context,
        (orders, trades): (&mut Orders, &mut Trades),
        matchmakers: &Matchmakers,
        id: NegotiationId,
        replies: Replies,
    ) {
        let Some((deal, partial)) = self.waiting.remove(&id) else { return };
        let root = partial.as_ref().map(|(block, _)| TradeId(block.hash()));
        let signed = match orders.get(deal.order).filter(|own| own.is_open()) {
            None => Err(Reason::Closed.into()),
            Some(_) if trades.len() >= limits::OPEN_TRADES => Err(Reason::Busy.into()),
            Some(own) => sign(cx, own, &deal, partial, replies),
        };
        match signed {
            Ok(mut trade) => {
                // Fixed now, since just after a restart no matchmaker is reachable.
                if trade.role == Role::Initiator {
                    trade.witnesses = matchmakers.witnesses(id.peer);
                    trade.is_unaudited = deal.is_unaudited;
                }
                trades.insert(cx, orders, trade);
            }
            Err(refusal) => {
                let (proposal, reason) = (id.proposal, refusal.reason);
                let rejection = root.map_or(Message::TradeReject { proposal, reason }, |trade| {
                    Message::AgreementReject { trade, reason }
                });
                cx.send(id.peer, rejection);
                cx.signal(Signal::Outcome(deal.order, deal.theirs.id, Outcome::Failed(refusal)));
            }
        }
        orders.change(cx, deal.order, Change::Release, deal.reserved);
    }
}

fn sign(
    cx: &mut Context,
    own: &OwnOrder,
    deal: &Deal,
    partial: Option<Partial>,
    replies: Replies,
) -> Result<Trade, Refusal> {
    let replies = replies.map_err(|failure| Refusal::new(Reason::Wallet, failure))?;
    let [WalletReply::Status(status), WalletReply::Account(account), ..] = &replies[..] else {
        unreachable!("replies are checked against their calls");
    };
    check_funds(cx, own, deal, &status.fee)?;
    let party = Party { sender: status.sender.clone(), account: account.clone() };

    let (id, role, agreement, half) = match partial {
        None => {
            let agreement = Box::new(Agreement {
                proposal: deal.id.proposal,
                orders: [own.order.id, deal.theirs.id],
                market: own.spec().market.clone(),
                side: own.spec().side,
                terms: deal.terms,
                signed: cx.now,
                publish_by: cx.now + cx.config.publication_window.min(limits::PUBLICATION_WINDOW),
                initiator: party,
                responder: None,
            });
            let half = cx.append(Some(deal.id.peer), &Entry::PartialAgreement(agreement.clone()));
            (half.hash(), Role::Initiator, agreement, half)
        }
        Some((root, mut agreement)) => {
            if cx.now > agreement.publish_by || agreement.signed > cx.now + limits::CLOCK_SKEW {
                return Err(Reason::Clock.into());
            }
            check_payee(status, &agreement.initiator.account)?;
            agreement.responder = Some(party);
            let half = cx.countersign(&root, &Entry::Agreement(agreement.clone()));
            (root.hash(), Role::Responder, agreement, half.ok_or(Reason::Declined)?)
        }
    };
    let mut trade = Trade::new(
        (TradeId(id), role),
        *agreement,
        half.sequence(),
        (own.spec().unit, status.fee.clone()),
    );
    trade.enter(cx, trade.phase);
    Ok(trade)
}

/// Whether the wallet still covers the order, and this trade's fees as well. Funds may have been
/// spent elsewhere, and the order reserved fees for one trade in its own number of instalments.
fn check_funds(cx: &mut Context, own: &OwnOrder, deal: &Deal, fee: &Fee) -> Result<(), Refusal> {
    let spec = own.spec();
    let holder = Holder::Order(deal.order);
    let rest = own.uncommitted().saturating_sub(deal.reserved);
    let amount = deal.terms.amount(spec.side.gives());
    cx.funds.hold(holder, own.outlay_for(rest));
    let covered = cx.funds.cover(&Outlay::new(spec.gives(), amount, fee, deal.terms.instalments));
    cx.funds.hold(holder, own.outlay());
    covered.map_err(|shortfall| {
        let why =
            format!("the wallet for {} does not cover its orders and their fees", shortfall.asset);
        cx.emit(Event::Alert(why.clone()));
        Refusal::new(Reason::Wallet, why)
    })
}
