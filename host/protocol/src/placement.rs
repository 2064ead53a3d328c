//! Phase I: a new order is checked against the wallets and the policies, and recorded.

use std::collections::BTreeMap;

use crate::context::Context;
use crate::orders::{Orders, OwnOrder};
use crate::terms::Legs;
use crate::wallet::{Caller, Replies};
use crate::{
    Amount, CommandError, CommandId, Entry, Leg, Order, OrderId, OrderSpec, WalletReply, limits,
};

/// The orders that wait for their wallets' balances.
#[derive(Default)]
pub(crate) struct Placements {
    waiting: BTreeMap<CommandId, OrderSpec>,
}

impl Placements {
    pub(crate) fn begin(&mut self, cx: &mut Context, command: CommandId, spec: OrderSpec) {
        if let Err(error) = spec.check(cx.now) {
            return cx.reply(command, Err(error.into()));
        }
        let calls = [spec.gives(), spec.takes()].map(|asset| cx.funds.status(asset));
        cx.call_wallets(Caller::Order(command), calls.into());
        self.waiting.insert(command, spec);
    }

    /// Places the order if everything allows it, and returns its number.
    pub(crate) fn finish(
        &mut self,
        cx: &mut Context,
        orders: &mut Orders,
        command: CommandId,
        replies: Replies,
    ) -> Result<u64, CommandError> {
        let spec = self.waiting.remove(&command).expect("each command is answered once");
        let [WalletReply::Status(giving), WalletReply::Status(taking)] = &replies?[..] else {
            unreachable!("replies are checked against their calls");
        };
        spec.check(cx.now)?;
        if orders.len() >= limits::ORDERS_PER_TRADER {
            return Err(CommandError::TooManyOrders);
        }
        let minimums = Legs::new(spec.side.gives(), giving.minimum, taking.minimum);
        for leg in [Leg::Base, Leg::Quote] {
            let amount = spec.worth(spec.quantity, leg);
            let minimum = minimums.get(leg).max(Amount(1));
            if amount < minimum {
                let asset = spec.market.asset(leg).clone();
                return Err(CommandError::BelowMinimum { asset, amount, minimum });
            }
        }
        let number = cx.ledger.head().sequence + 1;
        let id = OrderId { trader: cx.me, number };
        let own = OwnOrder::new(Order::new(id, cx.now, spec), minimums, giving.fee.clone());
        cx.validate(&own.order).map_err(CommandError::Refused)?;
        cx.funds.cover(&own.outlay())?;

        cx.append(None, &Entry::Order(own.spec().clone()));
        orders.insert(cx, own);
        Ok(number)
    }
}
