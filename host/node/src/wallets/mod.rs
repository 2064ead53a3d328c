//! Runs each wallet on a thread of its own, so that a slow chain delays only its own trades.

mod grants;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};

pub(crate) use grants::{Keys, NodeGrants};
use tokio::sync::oneshot;
use xchange_protocol::{AssetId, CallId, CommandError, Input, WalletCall, WalletError};
use xchange_sandbox::Wallet;

use crate::Error;
use crate::runner::Inbox;

type Work = Box<dyn FnOnce(&mut Wallet) + Send>;

/// The way to the wallets' threads. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct Wallets {
    queues: Arc<BTreeMap<AssetId, mpsc::Sender<Work>>>,
    is_stopped: Arc<AtomicBool>,
    inbox: Inbox,
}

impl Wallets {
    /// Starts the threads. Each holds a clone of `running` until it ends.
    pub(crate) fn start<T: Clone + Send + 'static>(
        wallets: Vec<(AssetId, Wallet)>,
        inbox: Inbox,
        running: &T,
    ) -> Result<Self, Error> {
        let (mut queues, is_stopped) = (BTreeMap::new(), Arc::<AtomicBool>::default());
        for (asset, mut wallet) in wallets {
            let (queue, work) = mpsc::channel::<Work>();
            let (is_stopped, running) = (is_stopped.clone(), running.clone());
            let serve = move || {
                work.iter()
                    .take_while(|_| !is_stopped.load(Ordering::SeqCst))
                    .for_each(|work| work(&mut wallet));
                drop((wallet, running));
            };
            std::thread::Builder::new()
                .name("wallet".into())
                .spawn(serve)
                .map_err(Error::internal)?;
            queues.insert(asset, queue);
        }
        Ok(Self { queues: Arc::new(queues), is_stopped, inbox })
    }

    fn submit(&self, asset: &AssetId, work: impl FnOnce(&mut Wallet) + Send + 'static) {
        self.queues.get(asset).map(|queue| queue.send(Box::new(work)));
    }

    /// Makes a call for the engine, and hands it the answer.
    pub(crate) fn call(&self, id: CallId, asset: &AssetId, call: WalletCall) {
        let inbox = self.inbox.clone();
        self.submit(asset, move |wallet| inbox.input(Input::Wallet(id, wallet.call(call))));
    }

    /// Makes a call for the operator that moves no money, and so need not involve the engine.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        asset: &AssetId,
        ask: impl FnOnce(&mut Wallet) -> Result<T, WalletError> + Send + 'static,
    ) -> Result<Result<T, CommandError>, Error> {
        let ((sender, answer), room) = (oneshot::channel(), self.inbox.admit()?);
        self.submit(asset, move |wallet| drop((sender.send(ask(wallet)), room)));
        let answer = answer.await.map_err(|_| Error::stopped())?;
        // A commit, so that what the wallet stored, such as a new address, is durable before it is used.
        self.inbox.read(|_| ()).await?;
        Ok(answer.map_err(|error| CommandError::Wallet(asset.clone(), error)))
    }

    /// Ends each thread after the call that it is in.
    pub(crate) fn stop(&self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        self.queues.keys().for_each(|asset| self.submit(asset, |_| ()));
    }
}
