//! The operator's own payments out of a wallet. They take only unreserved funds, and are paid
//! exactly once in the same way as instalments.

use std::collections::BTreeMap;

use crate::context::{Context, Signal};
use crate::funds::Holder;
use crate::payouts::{Payout, PayoutId, Progress};
use crate::wallet::{Caller, Replies, is_name};
use crate::{
    Account, Amount, AssetId, CommandError, CommandId, Event, Reply, Transfer, WalletCall,
    WalletReply, Withdrawal,
};

#[derive(Default)]
pub(crate) struct Withdrawals {
    /// Those that wait for the wallet's balance.
    checking: BTreeMap<CommandId, (AssetId, Amount, String)>,
    /// Those that wait for their first broadcast, with their transaction once there is one.
    paying: BTreeMap<u64, (CommandId, Option<String>)>,
}

impl Withdrawals {
    pub(crate) fn begin(
        &mut self,
        cx: &mut Context,
        command: CommandId,
        request: (AssetId, Amount, String),
    ) {
        let (asset, _, address) = &request;
        if !is_name(address) {
            return cx.reply(command, Err(CommandError::Address));
        }
        let account = Account { address: address.clone(), since: String::new(), confirmations: 1 };
        let calls =
            vec![cx.funds.status(asset), (asset.clone(), WalletCall::CheckAccount(account))];
        cx.call_wallets(Caller::Withdrawal(command), calls);
        self.checking.insert(command, request);
    }

    pub(crate) fn on_checked(
        &mut self,
        cx: &mut Context,
        command: CommandId,
        replies: Replies,
    ) -> Result<(), CommandError> {
        let Some((asset, amount, address)) = self.checking.remove(&command) else { return Ok(()) };
        let [WalletReply::Status(status), _] = &replies?[..] else {
            unreachable!("replies are checked against their calls");
        };
        let minimum = status.minimum.max(Amount(1));
        if amount < minimum {
            return Err(CommandError::BelowMinimum { asset, amount, minimum });
        }
        let number = cx.rng.u64(..);
        let transfer = Transfer {
            reference: format!("withdrawal:{:x}:{number:016x}", cx.now.0),
            amount,
            sender: status.sender.clone(),
            recipient: Account {
                address,
                since: String::new(),
                confirmations: status.confirmations,
            },
            agreed: cx.now,
        };
        let id = PayoutId::Withdrawal(number);
        let payout = Payout::new(id, asset, transfer, status.fee.clone());
        cx.funds.cover(&payout.outlay())?;
        cx.funds.hold(Holder::Payout(id), payout.outlay());
        cx.signal(Signal::Pay(Box::new(payout)));
        self.paying.insert(number, (command, None));
        Ok(())
    }

    pub(crate) fn on_payout(&mut self, cx: &mut Context, number: u64, progress: Progress) {
        match (self.paying.remove(&number), progress) {
            (Some((command, _)), Progress::Prepared(prepared)) => {
                self.paying.insert(number, (command, Some(prepared.id)));
            }
            (Some((command, Some(transaction))), Progress::Broadcast(problem)) => {
                cx.reply(command, Ok(Reply::Withdrawal(Withdrawal { transaction, problem })));
            }
            (Some((command, None)), Progress::Stuck(failure)) => {
                cx.signal(Signal::ForgetPayout(PayoutId::Withdrawal(number)));
                cx.reply(command, Err(failure.into()));
            }
            (_, Progress::Broadcast(Some(problem))) => alert(cx, &problem),
            (_, Progress::Stuck(failure)) => alert(cx, &failure),
            _ => {}
        }
    }
}

fn alert(cx: &mut Context, problem: &dyn std::fmt::Display) {
    cx.emit(Event::Alert(format!("a withdrawal is held up, and will be tried again: {problem}")));
}
