//! One running component, inside its limits.

use std::time::{Duration, Instant};

use wasmtime::component::Instance;
use wasmtime::{ResourceLimiter, Store, Trap};
use xchange_protocol::limits::clip;

use crate::bindings::log;
use crate::cursor::Cursor;
use crate::wallet::Session;
use crate::{Plugin, limits, printable};

/// Why a call to a plugin was stopped. Each text continues the word "it".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Fault {
    #[error("ran out of fuel, so it loops or does too much")]
    Fuel,
    #[error("asked for more than {} MiB of memory", limits::MEMORY_BYTES >> 20)]
    Memory,
    #[error("recursed too deeply")]
    Stack,
    #[error("took longer than {} seconds", limits::WALLET_TIME.as_secs())]
    Time,
    #[error("returned an oversized result")]
    Oversized,
    #[error("flooded the log, with more than {} KiB in one call", limits::LOGGED_BYTES >> 10)]
    LogFlood,
    #[error("read the book more than twice over")]
    Book,
    #[error("trapped: {0}")]
    Trap(String),
}

impl From<wasmtime::Error> for Fault {
    fn from(error: wasmtime::Error) -> Self {
        match (error.downcast_ref::<Self>(), error.downcast_ref::<Trap>()) {
            (Some(fault), _) => fault.clone(),
            (_, Some(Trap::OutOfFuel)) => Self::Fuel,
            (_, Some(Trap::StackOverflow)) => Self::Stack,
            // wasmtime has no public type for this one.
            _ if format!("{error:#}").contains("too much data is being copied") => Self::Oversized,
            _ => Self::Trap(clip(error.root_cause().to_string())),
        }
    }
}

/// What the host keeps for one instance.
pub(crate) struct State {
    name: String,
    memory: usize,
    logged: usize,
    log_second: Instant,
    log_lines: u32,
    /// Present during a call to a matching policy.
    pub(crate) cursor: Option<Cursor>,
    /// Present in a wallet.
    pub(crate) session: Option<Session>,
}

/// Starts an instance. `result_bytes` bounds what it can hand to the host at once.
pub(crate) fn instantiate(
    plugin: &Plugin,
    name: &str,
    session: Option<Session>,
    result_bytes: usize,
) -> Result<(Store<State>, Instance), Fault> {
    let state = State {
        name: name.into(),
        memory: 0,
        logged: 0,
        log_second: Instant::now(),
        log_lines: 0,
        cursor: None,
        session,
    };
    let mut store = Store::new(plugin.linked().engine(), state);
    store.limiter(|state| state);
    store.set_hostcall_fuel(result_bytes);
    allow(&mut store, limits::START_FUEL)?;
    let instance = plugin.linked().instantiate(&mut store)?;
    Ok((store, instance))
}

/// Renews the allowances for one call.
pub(crate) fn allow(store: &mut Store<State>, fuel: u64) -> Result<(), Fault> {
    store.data_mut().logged = 0;
    Ok(store.set_fuel(fuel)?)
}

impl State {
    /// Counts all of an instance's memories and tables together, so that many small ones gain nothing.
    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        self.memory = self.memory.saturating_add(bytes);
        if self.memory > limits::MEMORY_BYTES { Err(Fault::Memory.into()) } else { Ok(true) }
    }
}

impl ResourceLimiter for State {
    fn memory_growing(
        &mut self,
        now: usize,
        wanted: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(wanted.saturating_sub(now))
    }

    fn table_growing(
        &mut self,
        now: usize,
        wanted: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.grow(wanted.saturating_sub(now).saturating_mul(size_of::<usize>()))
    }

    fn instances(&self) -> usize {
        256
    }

    fn memories(&self) -> usize {
        8
    }
}

impl log::Host for State {
    fn write(&mut self, level: log::Level, message: String) -> wasmtime::Result<()> {
        // Logging costs the host time that fuel does not count, so a flood has to stop the call.
        self.logged += message.len().max(100);
        if self.logged > limits::LOGGED_BYTES {
            return Err(Fault::LogFlood.into());
        }
        if self.log_second.elapsed() >= Duration::from_secs(1) {
            (self.log_second, self.log_lines) = (Instant::now(), 0);
        }
        self.log_lines += 1;
        if self.log_lines <= limits::LOG_LINES_PER_SECOND {
            let (plugin, message) = (&self.name, printable(&clip(message)));
            match level {
                log::Level::Debug => tracing::debug!(%plugin, "{message}"),
                log::Level::Info => tracing::info!(%plugin, "{message}"),
                log::Level::Warn => tracing::warn!(%plugin, "{message}"),
                log::Level::Error => tracing::error!(%plugin, "{message}"),
            }
        }
        Ok(())
    }
}
