//! Pays exactly once.
//!
//! A wallet first prepares a transaction. That is stored in the batch that first broadcasts it, and
//! from then on only those same bytes are ever sent, until they are final or have failed for good.
//! A transaction that a crash loses before it is stored was never broadcast, so preparing again is
//! safe.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xchange_trustchain::Hash;

use crate::codec::encode;
use crate::context::{Context, Signal};
use crate::funds::{Holder, Outlay};
use crate::journal::Table;
use crate::time::{Timer, backoff};
use crate::wallet::{Caller, Replies, WalletFailure, verification};
use crate::{
    AssetId, Fee, Prepared, TradeId, Transfer, Verification, WalletCall, WalletError, WalletReply,
    limits,
};

/// The first and the longest wait before a payout is looked at again.
const RETRY: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(15));

/// How often a payment that its chain has failed is made anew. Each attempt may cost a fee.
const REPLACEMENTS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PayoutId {
    Instalment(TradeId, u8),
    /// With the hash of its key.
    Withdrawal(Hash),
}

/// What the owner of a payout is told.
pub(crate) enum Progress {
    /// The transaction exists, and will be broadcast when this batch is durable.
    Prepared(Prepared),
    /// A broadcast was tried, and failed if there is a text.
    Broadcast(Option<String>),
    /// It has this many confirmations, which are too few.
    Pending(u32),
    /// It is final on its chain.
    Confirmed,
    /// It could not be prepared, or its chain finds it invalid. It will be tried again.
    Stuck(WalletFailure),
    /// Its transaction has moved nothing, and never can.
    Failed { why: String, is_made_anew: bool },
    /// It was discharged and has failed, so another payout can take its id.
    Void,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Activity {
    #[default]
    Idle,
    Preparing,
    Broadcasting,
    Verifying,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Payout {
    id: PayoutId,
    asset: AssetId,
    transfer: Transfer,
    fee: Fee,
    prepared: Option<Prepared>,
    /// Its place among the prepared payouts, which wallets with nonces depend on.
    serial: u64,
    /// How many of its transactions have failed for good.
    failures: u8,
    /// Its payee has signed for it. It is only seen through to the end, since later payments may
    /// wait behind it, and is never made anew.
    is_discharged: bool,
    #[serde(skip)]
    activity: Activity,
    #[serde(skip)]
    attempts: u32,
}

impl Payout {
    pub(crate) fn new(id: PayoutId, asset: AssetId, transfer: Transfer, fee: Fee) -> Self {
        let activity = Activity::Idle;
        Self {
            id,
            asset,
            transfer,
            fee,
            prepared: None,
            serial: 0,
            failures: 0,
            is_discharged: false,
            activity,
            attempts: 0,
        }
    }

    pub(crate) fn outlay(&self) -> Outlay {
        Outlay::new(&self.asset, self.transfer.amount, &self.fee, 1)
    }

    fn save(&self, cx: &mut Context) {
        cx.journal_mut().save(Table::Payouts, &encode(&self.id), self);
    }

    fn call(&mut self, cx: &mut Context, activity: Activity, call: WalletCall) {
        self.activity = activity;
        cx.call_wallets(Caller::Payout(self.id), vec![(self.asset.clone(), call)]);
    }

    fn broadcast(&mut self, cx: &mut Context) {
        if let Some(prepared) = self.prepared.clone() {
            cx.funds.unconfirmed.insert(self.serial, (self.asset.clone(), prepared.clone()));
            self.call(cx, Activity::Broadcasting, WalletCall::Broadcast(prepared));
        }
    }

    fn rest(&mut self, cx: &mut Context) {
        self.activity = Activity::Idle;
        cx.timers.set(Timer::Payout(self.id), cx.now + backoff(RETRY.0, self.attempts, RETRY.1));
        self.attempts = self.attempts.saturating_add(1);
    }

    fn failure(&self, why: String) -> WalletFailure {
        let (asset, error) = (self.asset.clone(), WalletError(limits::clip(why)));
        WalletFailure { asset, error, is_about_address: false }
    }

    /// The stored record stays until another replaces it, so a restart comes here again.
    fn fail(&mut self, cx: &mut Context, why: &str) {
        let is_made_anew = self.failures < REPLACEMENTS;
        if is_made_anew {
            (self.prepared, self.failures) = (None, self.failures + 1);
            cx.funds.unconfirmed.remove(&self.serial);
        }
        cx.funds.hold(Holder::Payout(self.id), self.outlay());
        let sequel = if is_made_anew { "is made anew" } else { "is not made anew" };
        let why = self.failure(format!("its payment failed, and {sequel}: {why}")).to_string();
        self.tell(cx, Progress::Failed { why, is_made_anew });
        self.rest(cx);
    }

    fn tell(&self, cx: &mut Context, progress: Progress) {
        if !self.is_discharged {
            cx.signal(Signal::Payout(self.id, progress));
        }
    }
}

#[derive(Default)]
pub(crate) struct Payouts {
    open: BTreeMap<PayoutId, Payout>,
    /// Per chain, those to be prepared. Only the first is with its wallet, so that each sees all
    /// before it, and reuses neither their coins nor their nonces.
    lines: BTreeMap<String, VecDeque<PayoutId>>,
    last_serial: u64,
}

impl Payouts {
    /// What comes from a backup may have been replaced since, so it is not made anew.
    pub(crate) fn restore(cx: &mut Context, is_from_backup: bool) -> Self {
        let mut payouts = Self::default();
        let mut stored: Vec<Payout> = cx.journal().all(Table::Payouts);
        stored.sort_by_key(|payout| payout.serial);
        for mut payout in stored {
            if is_from_backup {
                payout.failures = REPLACEMENTS;
                payout.save(cx);
            }
            payouts.last_serial = payout.serial;
            cx.funds.hold(Holder::Payout(payout.id), payout.outlay());
            payout.broadcast(cx);
            payouts.open.insert(payout.id, payout);
        }
        payouts
    }

    pub(crate) fn has_any_in(&self, asset: &AssetId) -> bool {
        self.open.values().any(|payout| payout.asset == *asset)
    }

    pub(crate) fn pay(&mut self, cx: &mut Context, payout: Payout) {
        let id = payout.id;
        if let Entry::Vacant(vacant) = self.open.entry(id) {
            vacant.insert(payout);
            self.enqueue(cx, id);
        }
    }

    fn enqueue(&mut self, cx: &mut Context, id: PayoutId) {
        let Some(payout) = self.open.get(&id) else { return };
        let chain = payout.asset.chain().to_owned();
        let line = self.lines.entry(chain.clone()).or_default();
        line.push_back(id);
        if line.len() == 1 {
            self.prepare_next(cx, &chain);
        }
    }

    fn prepare_next(&mut self, cx: &mut Context, chain: &str) {
        let Some(line) = self.lines.get_mut(chain) else { return };
        while line.pop_front_if(|id| !self.open.contains_key(id)).is_some() {}
        let Some(&id) = line.front() else { return };
        if let Some(payout) = self.open.get_mut(&id) {
            let (transfer, unconfirmed) =
                (payout.transfer.clone(), cx.funds.unconfirmed_with(&payout.asset));
            payout.call(cx, Activity::Preparing, WalletCall::Prepare { transfer, unconfirmed });
        }
    }

    pub(crate) fn on_reply(&mut self, cx: &mut Context, id: PayoutId, replies: Replies) {
        match self.open.get(&id).map(|payout| payout.activity) {
            Some(Activity::Preparing) => self.on_prepared(cx, id, replies),
            Some(Activity::Broadcasting) => self.on_broadcast(cx, id, &replies),
            Some(Activity::Verifying) => self.on_verified(cx, id, &replies),
            Some(Activity::Idle) | None => {}
        }
        let chain = self.lines.iter_mut().find_map(|(chain, line)| {
            line.pop_front_if(|first| *first == id).map(|_| chain.clone())
        });
        if let Some(chain) = chain {
            self.prepare_next(cx, &chain);
        }
    }

    fn on_prepared(&mut self, cx: &mut Context, id: PayoutId, replies: Replies) {
        let Some(payout) = self.open.get_mut(&id) else { return };
        match replies.map(|mut replies| replies.pop()) {
            Ok(Some(WalletReply::Prepared(prepared))) => {
                self.last_serial += 1;
                (payout.prepared, payout.serial) = (Some(prepared.clone()), self.last_serial);
                payout.attempts = 0;
                payout.save(cx);
                cx.funds.hold(Holder::Payout(id), payout.outlay());
                payout.tell(cx, Progress::Prepared(prepared));
                payout.broadcast(cx);
            }
            Ok(_) => unreachable!("replies are checked against their calls"),
            Err(failure) => {
                payout.tell(cx, Progress::Stuck(failure));
                payout.rest(cx);
            }
        }
    }

    fn on_broadcast(&mut self, cx: &mut Context, id: PayoutId, replies: &Replies) {
        let Some(payout) = self.open.get_mut(&id) else { return };
        if replies.is_ok() {
            cx.funds.spend(Holder::Payout(id));
        }
        payout.tell(cx, Progress::Broadcast(replies.as_ref().err().map(ToString::to_string)));
        payout.rest(cx);
    }

    fn on_verified(&mut self, cx: &mut Context, id: PayoutId, replies: &Replies) {
        let Some(payout) = self.open.get_mut(&id) else { return };
        match verification(replies) {
            Verification::Final => {
                payout.tell(cx, Progress::Confirmed);
                self.forget(cx, id);
            }
            Verification::Pending(confirmations @ 1..) => {
                payout.tell(cx, Progress::Pending(confirmations));
                cx.funds.spend(Holder::Payout(id));
                payout.rest(cx);
            }
            // It never arrived, was dropped by a reorganisation, or waits in the pool, where its
            // wallet may want to raise its fee.
            Verification::Unknown | Verification::Pending(0) => payout.broadcast(cx),
            Verification::Failed(_) | Verification::Invalid(_) if payout.is_discharged => {
                cx.funds.release(Holder::Payout(id));
                cx.signal(Signal::Payout(id, Progress::Void));
                self.forget(cx, id)
            }
            Verification::Failed(why) => payout.fail(cx, &why),
            Verification::Invalid(why) => {
                let failure = payout.failure(format!("its own payment does not count: {why}"));
                payout.tell(cx, Progress::Stuck(failure));
                payout.rest(cx);
            }
        }
    }

    pub(crate) fn on_timer(&mut self, cx: &mut Context, id: PayoutId) {
        let Some(payout) = self.open.get_mut(&id) else { return };
        match payout.prepared.clone() {
            None => self.enqueue(cx, id),
            Some(Prepared { id, proof, .. }) => {
                let transfer = payout.transfer.clone();
                payout.call(cx, Activity::Verifying, WalletCall::Verify { transfer, id, proof });
            }
        }
    }

    /// Looks at a payout now, and allows it its replacements afresh.
    pub(crate) fn hasten(&mut self, cx: &mut Context, id: PayoutId) {
        let is_queued = self.lines.values().any(|line| line.contains(&id));
        let Some(payout) = self.open.get_mut(&id) else { return };
        (payout.failures, payout.attempts) = (0, 0);
        if payout.prepared.is_some() {
            payout.save(cx);
        }
        if payout.activity == Activity::Idle && !is_queued {
            cx.timers.set(Timer::Payout(id), cx.now);
        }
    }

    /// Nobody waits for this payout any more. If it is not prepared, it never will be.
    pub(crate) fn discharge(&mut self, cx: &mut Context, id: PayoutId) {
        let Some(payout) = self.open.get_mut(&id).filter(|payout| !payout.is_discharged) else {
            return;
        };
        if payout.prepared.is_none() {
            return self.forget(cx, id);
        }
        payout.is_discharged = true;
        payout.save(cx);
        if payout.activity == Activity::Idle {
            cx.timers.set(Timer::Payout(id), cx.now);
        }
    }

    fn forget(&mut self, cx: &mut Context, id: PayoutId) {
        let Some(payout) = self.open.remove(&id) else { return };
        cx.timers.clear(Timer::Payout(id));
        cx.funds.unconfirmed.remove(&payout.serial);
        cx.journal_mut().remove(Table::Payouts, &encode(&id));
        if payout.prepared.is_some() {
            cx.funds.spend(Holder::Payout(id));
        } else {
            cx.funds.release(Holder::Payout(id));
        }
    }
}
