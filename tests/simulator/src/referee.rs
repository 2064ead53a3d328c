//! Watches a world from outside, and notes each step that breaks a promise.
//!
//! It shares no logic with the engine: it sees what is sent, what is stored and what is mined.

use std::collections::{BTreeMap, BTreeSet};

use xchange_protocol::{Agreement, Engine, Message, Role, Rounding, TradeId, TraderId};
use xchange_trustchain::Hash;

use crate::{Chain, NodeId};

/// The first bytes of the keys of stored orders, trades and fraud proofs.
const ORDER: u8 = b'O';
const TRADE: u8 = b'T';
const FRAUD: u8 = b'f';

#[derive(Default)]
pub struct Referee {
    pub violations: BTreeSet<String>,
    /// How many instalments one identity may be ahead, if anything promises that.
    pub bound: Option<usize>,
    pub(crate) honest: BTreeMap<TraderId, NodeId>,
    /// Every block of an honest node that has left it.
    published: BTreeMap<(TraderId, u64), Hash>,
    /// What honest nodes have signed, by the text of the trade's id.
    agreements: BTreeMap<String, Agreement>,
}

impl Referee {
    fn require(&mut self, holds: bool, violation: impl FnOnce() -> String) {
        if !holds {
            self.violations.insert(violation());
        }
    }

    pub(crate) fn on_send(&mut self, from: TraderId, message: &Message) {
        let Some(&node) = self.honest.get(&from) else { return };
        let blocks = match message {
            Message::Block(block) | Message::Order { block, .. } => std::slice::from_ref(block),
            Message::Chain { blocks, .. } => blocks,
            _ => &[],
        };
        for block in blocks.iter().filter(|block| block.creator() == from) {
            let digest = Hash::of(&[block.as_bytes()]);
            let first = *self.published.entry((from, block.sequence())).or_insert(digest);
            self.require(first == digest, || format!("{node:?} has forked its chain"));
        }
    }

    /// The records under these keys have been committed.
    pub(crate) fn on_writes(&mut self, engine: &Engine, keys: &[Vec<u8>]) {
        let Some(&node) = self.honest.get(&engine.ledger().head().creator) else { return };
        for key in keys {
            match (key[0], &key[1..]) {
                (FRAUD, culprit) => {
                    let branded = self
                        .honest
                        .get(&xchange_trustchain::PublicKey(culprit.try_into().unwrap()))
                        .copied();
                    self.require(branded.is_none(), || format!("{branded:?} is branded a cheat"));
                }
                (ORDER, number) => {
                    self.check_order(node, engine, u64::from_be_bytes(number.try_into().unwrap()))
                }
                (TRADE, id) => {
                    let Ok(Some(trade)) = engine.trade(TradeId(Hash(id.try_into().unwrap())))
                    else {
                        continue;
                    };
                    let Ok(Some(own)) = engine.order(trade.order()) else { continue };
                    let (spec, terms) = (&own.order.spec, trade.agreement.terms);
                    let (gives, takes) = (spec.side.gives(), spec.side.gives().other());
                    let most = spec.price.convert(terms.amount(takes), takes, Rounding::Down);
                    let is_fair = Some(terms.amount(gives)) <= most;
                    self.require(is_fair, || format!("{node:?} trades past its limit"));
                    self.check_order(node, engine, trade.order());
                    self.agreements.insert(trade.id.to_string(), trade.agreement);
                }
                _ => {}
            }
        }
    }

    fn check_order(&mut self, node: NodeId, engine: &Engine, number: u64) {
        let Ok(Some(own)) = engine.order(number) else { return };
        let promised = own.filled.0 + own.reserved().0;
        self.require(promised <= own.order.spec.quantity.0, || {
            format!("{node:?} overfills order {number}")
        });
    }

    /// A chain has mined a transaction.
    pub(crate) fn on_payment(&mut self, chain: &Chain) {
        self.require(chain.is_conserved(), || "assets have appeared or vanished".into());
        let honest: BTreeSet<_> = self.honest.values().copied().collect();
        let (mut references, mut leads) = (BTreeSet::new(), BTreeMap::<_, i64>::new());
        for (payer, transfer) in chain.payments() {
            let Some((trade, index)) =
                transfer.reference.split_once(':').filter(|(trade, _)| *trade != "withdrawal")
            else {
                continue;
            };
            let index: u8 = index.parse().unwrap();
            let agreement =
                self.agreements.get(trade).filter(|signed| signed.amount(index) == transfer.amount);
            let is_new = references.insert(&transfer.reference);
            if let Some(agreement) = agreement.filter(|_| is_new) {
                let traders = agreement.orders.map(|order| order.trader);
                *leads.entry((trade, traders)).or_default() += Role::payer_of(index).pick(1, -1);
            } else if honest.contains(&payer) {
                let what = if is_new { "something that it has not agreed to" } else { "twice" };
                self.violations.insert(format!("{payer:?} has paid {what}"));
            }
        }
        let mut ahead = BTreeMap::<_, usize>::new();
        for ((_, [initiator, responder]), lead) in leads {
            let (gainer, loser) =
                if lead > 0 { (responder, initiator) } else { (initiator, responder) };
            if self.honest.contains_key(&loser) {
                *ahead.entry(gainer).or_default() += lead.unsigned_abs() as usize;
            }
        }
        let most = ahead.into_values().max().unwrap_or(0);
        self.require(self.bound.is_none_or(|bound| most <= bound), || {
            "an identity is further ahead than the bound".into()
        });
    }
}
