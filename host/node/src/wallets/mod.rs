//! Runs each wallet on a thread of its own, so that a slow chain delays only its own trades.

mod grants;
mod http;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

pub(crate) use grants::Lender;
use tokio::sync::oneshot;
use xchange_protocol::{AssetId, CallId, CommandError, Input, WalletCall, WalletError};
use xchange_sandbox::Wallet;

use crate::Error;
use crate::runner::Inbox;

/// A wallet, or why there is none.
type Slot = Result<Wallet, String>;
type Work = Box<dyn FnOnce(&mut Slot) + Send>;

struct Threads {
    queues: BTreeMap<AssetId, mpsc::Sender<Work>>,
    /// Each thread holds a clone until it ends. `None` once the node is stopping.
    running: Option<tokio::sync::mpsc::Sender<()>>,
}

/// The way to the wallets' threads. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct Wallets {
    threads: Arc<Mutex<Threads>>,
    is_stopped: Arc<AtomicBool>,
    inbox: Inbox,
}

fn usable(slot: &mut Slot) -> Result<&mut Wallet, WalletError> {
    slot.as_mut().map_err(|reason| WalletError(format!("it is broken: {reason}")))
}

impl Wallets {
    /// Also returns a channel that closes when the node has stopped and the last thread has ended.
    pub(crate) fn new(inbox: Inbox) -> (Self, tokio::sync::mpsc::Receiver<()>) {
        let (running, ended) = tokio::sync::mpsc::channel(1);
        let threads =
            Arc::new(Mutex::new(Threads { queues: BTreeMap::new(), running: Some(running) }));
        (Self { threads, is_stopped: Arc::default(), inbox }, ended)
    }

    fn threads(&self) -> MutexGuard<'_, Threads> {
        self.threads.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds a wallet, or swaps it in between two calls, and waits for that. The calls that are
    /// queued stay queued, and payments are the engine's, so nothing in flight is lost.
    pub(crate) fn put(&self, asset: AssetId, wallet: Slot) {
        let mut threads = self.threads();
        let Some(running) = threads.running.clone() else { return };
        if threads.queues.contains_key(&asset) {
            drop(threads);
            let (swapped, done) = mpsc::channel::<()>();
            self.submit(&asset, move |slot| drop((std::mem::replace(slot, wallet), swapped)));
            done.recv().ok();
            return;
        }
        let ((queue, work), is_stopped, mut slot) =
            (mpsc::channel::<Work>(), self.is_stopped.clone(), wallet);
        threads.queues.insert(asset, queue);
        std::thread::spawn(move || {
            work.iter()
                .take_while(|_| !is_stopped.load(Ordering::SeqCst))
                .for_each(|work| work(&mut slot));
            drop((slot, running));
        });
    }

    pub(crate) fn remove(&self, asset: &AssetId) {
        self.threads().queues.remove(asset);
    }

    fn submit(&self, asset: &AssetId, work: impl FnOnce(&mut Slot) + Send + 'static) {
        let queue = self.threads().queues.get(asset).cloned();
        match queue {
            Some(queue) => drop(queue.send(Box::new(work))),
            None => work(&mut Err("it has been removed".into())),
        }
    }

    /// Makes a call for the engine, and hands it the answer.
    pub(crate) fn call(&self, id: CallId, asset: &AssetId, call: WalletCall) {
        let inbox = self.inbox.clone();
        self.submit(asset, move |slot| {
            inbox.input(Input::Wallet(id, usable(slot).and_then(|wallet| wallet.call(call))))
        });
    }

    /// Makes a call for the operator that moves no money, and so need not involve the engine.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        asset: &AssetId,
        ask: impl FnOnce(&mut Wallet) -> Result<T, WalletError> + Send + 'static,
    ) -> Result<Result<T, CommandError>, Error> {
        let ((sender, answer), room) = (oneshot::channel(), self.inbox.admit()?);
        self.submit(asset, move |slot| drop((sender.send(usable(slot).and_then(ask)), room)));
        let answer = answer.await.map_err(|_| Error::stopped())?;
        // A commit, so that what the wallet stored, such as a new address, is durable before it is used.
        self.inbox.read(|_| ()).await?;
        Ok(answer.map_err(|error| CommandError::Wallet(asset.clone(), error)))
    }

    /// Ends each thread after the call that it is in.
    pub(crate) fn stop(&self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        *self.threads() = Threads { queues: BTreeMap::new(), running: None };
    }
}
