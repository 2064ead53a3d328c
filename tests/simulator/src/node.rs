//! One simulated node: its settings, its disk and its policies.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};

use xchange_protocol::{Config, Engine, Event, Setup, Store, Timestamp, TraderId, Writes};
use xchange_sandbox::{Binding, Plugin, Policy, PolicySet, Runtime, builtin};
use xchange_trustchain::{Identity, Network, StorageError};

use crate::asset;

static POLICIES: LazyLock<Vec<(&str, Plugin)>> = LazyLock::new(|| {
    let runtime = Runtime::new(None).unwrap();
    let compile = |name| (name, runtime.compile(name, builtin::get(name).unwrap()).unwrap());
    builtin::DEFAULT_POLICIES.map(compile).into()
});

pub(crate) fn network() -> Network {
    Network::named("simulation")
}

/// What a node is started with.
#[derive(Clone, Default)]
pub struct Spec {
    pub config: Config,
    /// Settings of the default policies: policy, name, value.
    pub settings: Vec<(&'static str, &'static str, String)>,
    /// How many milliseconds its clock is ahead.
    pub skew: i64,
    /// Whether it has no wallets, like a pure auditor.
    pub walletless: bool,
}

impl Spec {
    pub fn matchmaker() -> Self {
        Self::default()
    }

    pub fn trader() -> Self {
        Self { config: Config { matchmaker: false, ..Config::default() }, ..Self::default() }
    }

    /// With this responsibility limit. 0 is none.
    pub fn restrict(mut self, limit: u32) -> Self {
        self.settings.push(("responsibility-limit", "limit", limit.to_string()));
        self
    }

    /// Sending its orders to this matchmaker, and to no other that is not named too.
    pub fn using(mut self, matchmaker: TraderId) -> Self {
        self.settings.push(("fixed-subset", "matchmakers", matchmaker.to_string()));
        self
    }
}

pub(crate) type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

/// What a node has committed.
#[derive(Default)]
pub struct Disk(pub Mutex<Contents>);

impl Disk {
    pub(crate) fn commit(&self, writes: Writes) {
        let mut contents = self.0.lock().unwrap();
        for (key, value) in writes {
            match value {
                Some(value) => contents.insert(key, value),
                None => contents.remove(&key),
            };
        }
    }

    pub fn copy(&self) -> Contents {
        self.0.lock().unwrap().clone()
    }
}

impl Store for Disk {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StorageError> {
        Ok(self.0.lock().unwrap().get(key).cloned())
    }

    fn scan(
        &self,
        start: &[u8],
        end: &[u8],
        limit: usize,
    ) -> Result<Vec<(Vec<u8>, Vec<u8>)>, StorageError> {
        let contents = self.0.lock().unwrap();
        let entries = contents.range(start.to_vec()..end.to_vec()).take(limit);
        Ok(entries.map(|(key, value)| (key.clone(), value.clone())).collect())
    }
}

pub(crate) struct Node {
    pub(crate) spec: Spec,
    pub(crate) identity: Identity,
    pub(crate) disk: Arc<Disk>,
    /// `None` while it is down.
    pub(crate) engine: Option<Engine>,
    /// Counts its starts, so that a wallet's answer does not reach a later process.
    pub(crate) life: u32,
    pub(crate) events: Vec<Event>,
}

impl Node {
    pub(crate) fn new(spec: Spec, identity: Identity) -> Self {
        Self { spec, identity, disk: Arc::default(), engine: None, life: 0, events: Vec::new() }
    }

    pub(crate) fn clock(&self, now: Timestamp) -> Timestamp {
        Timestamp(now.0.saturating_add_signed(self.spec.skew))
    }

    /// When its next timer is due, in the world's time.
    pub(crate) fn wakes(&self) -> Option<Timestamp> {
        Some(Timestamp(self.engine.as_ref()?.next_timer()?.0.saturating_sub_signed(self.spec.skew)))
    }

    pub(crate) fn start(&mut self, now: Timestamp, seed: u64) {
        let mut policies = PolicySet::new(Default::default(), Box::new(|fault| panic!("{fault}")));
        for (name, plugin) in POLICIES.iter() {
            let settings = self.spec.settings.iter().filter(|(policy, ..)| policy == name);
            let settings =
                settings.map(|(_, name, value)| (name.to_string(), value.clone())).collect();
            let policy = Policy::new(name, plugin.clone(), settings).unwrap();
            drop(policies.put(Binding::everywhere(name, policy)));
        }
        let setup = Setup {
            identity: self.identity.clone(),
            network: network(),
            config: self.spec.config.clone(),
            assets: ["base", "quote"]
                .into_iter()
                .filter(|_| !self.spec.walletless)
                .map(asset)
                .collect(),
            store: self.disk.clone(),
            policies: Box::new(policies),
            seed,
        };
        self.life += 1;
        self.engine = Some(Engine::start(setup, self.clock(now)).unwrap());
    }
}
