//! One configured wallet, with a warm instance.

mod grants;

use std::sync::Arc;

pub(crate) use grants::Session;
pub use grants::{Grants, Request, WalletWrites};
use wasmtime::Store;
use xchange_protocol::limits::clip;
use xchange_protocol::{
    Account, Amount, Fee, Prepared, Timestamp, Transfer, Verification, WalletCall, WalletError,
    WalletReply, WalletStatus,
};

use crate::bindings::wallet as wit;
use crate::instance::{self, Fault, State};
use crate::runtime::invalid;
use crate::{Asset, LoadError, Plugin, Role, Settings, limits, lowering};

/// One line of a wallet's history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Movement {
    /// The transaction's id.
    pub id: String,
    /// Whether it was received.
    pub incoming: bool,
    /// How much.
    pub amount: Amount,
    /// The other side's address, if the chain tells.
    pub address: Option<String>,
    /// When, if the chain tells.
    pub time: Option<Timestamp>,
    /// How many confirmations it has.
    pub confirmations: u32,
}

/// The wallet of one asset. Its calls block, for up to [`limits::WALLET_TIME`].
pub struct Wallet {
    plugin: Plugin,
    asset: Asset,
    settings: Settings,
    grants: Arc<dyn Grants>,
    /// Dropped after a fault, and rebuilt for the next call.
    warm: Option<(Store<State>, wit::Guest)>,
    is_quick: bool,
}

impl Wallet {
    /// Starts a wallet and gives it its asset and settings, which it may refuse.
    pub fn new(
        plugin: Plugin,
        asset: Asset,
        settings: Settings,
        grants: Arc<dyn Grants>,
    ) -> Result<Self, LoadError> {
        if plugin.role() != Role::Wallet {
            return Err(LoadError::WrongRole(plugin.role()));
        }
        let mut wallet =
            Self { is_quick: !grants.has_endpoint(), plugin, asset, settings, grants, warm: None };
        wallet.warm = Some(wallet.start()?);
        Ok(wallet)
    }

    /// Whether it has no chain to wait for, and has never needed more fuel than a policy gets.
    pub fn is_quick(&self) -> bool {
        self.is_quick
    }

    fn start(&self) -> Result<(Store<State>, wit::Guest), LoadError> {
        let (asset, session) =
            (&self.asset, Some(Session::new(self.grants.clone(), limits::WALLET_START_TIME)));
        let (mut store, instance) = self.plugin.instantiate(&asset.ticker, session)?;
        let indices = wit::GuestIndices::new(self.plugin.linked());
        let guest =
            indices.and_then(|indices| indices.load(&mut store, &instance)).map_err(invalid)?;
        let settings = lowering::settings(&self.settings);
        let configured =
            guest.call_configure(&mut store, asset.id.as_str(), asset.decimals, &settings);
        store.data_mut().conclude(configured)?.map_err(|why| LoadError::Settings(clip(why)))?;
        commit(&mut store).map_err(Fault::Trap)?;
        Ok((store, guest))
    }

    fn run<T>(
        &mut self,
        call: impl FnOnce(&mut Store<State>, &wit::Guest) -> wasmtime::Result<Result<T, String>>,
    ) -> Result<T, WalletError> {
        let (mut store, guest) = match self.warm.take() {
            Some(warm) => warm,
            None => self.start().map_err(|error| WalletError(error.to_string()))?,
        };
        let stopped = |fault: Fault| WalletError(format!("it {fault}"));
        store.data_mut().session = Some(Session::new(self.grants.clone(), limits::WALLET_TIME));
        instance::allow(&mut store, limits::WALLET_FUEL, 0).map_err(stopped)?;
        let result = call(&mut store, &guest);
        self.is_quick &= result.is_ok()
            && store.get_fuel().is_ok_and(|left| limits::WALLET_FUEL - left <= limits::POLICY_FUEL);
        let result = store.data_mut().conclude(result).map_err(stopped)?;
        commit(&mut store).map_err(WalletError)?;
        self.warm = Some((store, guest));
        result.map_err(|why| WalletError(clip(why)))
    }

    fn require_funds(&self) -> Result<(), WalletError> {
        let refusal = || WalletError("it is verify-only, and can neither hold nor pay".into());
        (!self.grants.is_verify_only()).then_some(()).ok_or_else(refusal)
    }

    /// Answers one of the protocol's calls.
    pub fn call(&mut self, call: WalletCall) -> Result<WalletReply, WalletError> {
        if !matches!(call, WalletCall::Verify { .. }) {
            self.require_funds()?;
        }
        Ok(match call {
            WalletCall::Status(unconfirmed) => {
                let unconfirmed: Vec<_> = unconfirmed.into_iter().map(Into::into).collect();
                WalletReply::Status(status(
                    self.run(|store, guest| guest.call_status(store, &unconfirmed))?,
                )?)
            }
            WalletCall::Receive => {
                let wit::Account { address, since, confirmations } =
                    self.run(|store, guest| guest.call_receive(store))?;
                WalletReply::Account(Account { address, since, confirmations })
            }
            WalletCall::CheckAccount { account, for_trade } => {
                self.run(|store, guest| {
                    guest.call_check_account(store, &account.into(), for_trade)
                })?;
                WalletReply::Done
            }
            WalletCall::Prepare { transfer, unconfirmed } => {
                let unconfirmed: Vec<_> = unconfirmed.into_iter().map(Into::into).collect();
                let wit::Prepared { id, proof, data } = self.run(|store, guest| {
                    guest.call_prepare(store, &transfer.into(), &unconfirmed)
                })?;
                WalletReply::Prepared(Prepared { id, proof, data })
            }
            WalletCall::Broadcast(prepared) => {
                self.run(|store, guest| guest.call_broadcast(store, &prepared.into()))?;
                WalletReply::Done
            }
            WalletCall::Verify { transfer, id, proof } => {
                let verdict = self
                    .run(|store, guest| guest.call_verify(store, &transfer.into(), &id, &proof))?;
                WalletReply::Verified(match verdict {
                    wit::Verification::Unknown => Verification::Unknown,
                    wit::Verification::Pending(confirmations) => {
                        Verification::Pending(confirmations)
                    }
                    wit::Verification::Final => Verification::Final,
                    wit::Verification::Failed(why) => Verification::Failed(clip(why)),
                    wit::Verification::Invalid(why) => Verification::Invalid(clip(why)),
                })
            }
        })
    }

    /// Up to `limit` movements, newest first.
    pub fn history(&mut self, limit: u32) -> Result<Vec<Movement>, WalletError> {
        self.require_funds()?;
        let movements = self.run(|store, guest| guest.call_history(store, limit))?;
        let movements = movements.into_iter().take(limit as usize).map(|movement| Movement {
            id: clip(movement.id),
            incoming: movement.incoming,
            amount: movement.amount.into(),
            address: movement.address.map(clip),
            time: movement.time.map(Timestamp),
            confirmations: movement.confirmations,
        });
        Ok(movements.collect())
    }
}

fn commit(store: &mut Store<State>) -> Result<(), String> {
    store.data_mut().session.take().map_or(Ok(()), Session::commit)
}

fn status(funds: wit::Funds) -> Result<WalletStatus, WalletError> {
    let asset = funds
        .fee
        .asset
        .parse()
        .map_err(|error| WalletError(format!("its fee is malformed: {error}")))?;
    Ok(WalletStatus {
        balance: funds.balance.into(),
        minimum: funds.minimum.into(),
        fee: Fee { asset, amount: funds.fee.amount.into() },
        fee_balance: funds.fee.balance.into(),
        confirmations: funds.confirmations,
        sender: funds.sender,
    })
}

impl From<Prepared> for wit::Prepared {
    fn from(Prepared { id, proof, data }: Prepared) -> Self {
        Self { id, proof, data }
    }
}

impl From<Account> for wit::Account {
    fn from(Account { address, since, confirmations }: Account) -> Self {
        Self { address, since, confirmations }
    }
}

impl From<Transfer> for wit::Transfer {
    fn from(Transfer { reference, amount, sender, recipient, agreed }: Transfer) -> Self {
        Self {
            reference,
            amount: amount.into(),
            sender,
            recipient: recipient.into(),
            agreed: agreed.0,
        }
    }
}
