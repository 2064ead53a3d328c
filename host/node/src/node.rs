//! Starts a node's parts, and stops them.

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinSet;
use xchange_protocol::{Engine, Setup};
use xchange_trustchain::Identity;

use crate::alerts::Alerts;
use crate::config::Config;
use crate::handle::Parts;
use crate::network::{self, Network};
use crate::plugins::Loader;
use crate::runner::{self, Inbox, Outlets};
use crate::store::Database;
use crate::wallets::Wallets;
use crate::{Error, Handle, Home, api, files, render};

/// Events that a slow subscriber may fall behind by.
const EVENTS: usize = 1024;
/// How long stopping waits for a wallet that is in a call. Abandoning the call is safe.
const WALLET_GRACE: Duration = Duration::from_secs(1);

/// A running node. Dropping it stops it too, but only [`Node::stop`] waits for that.
pub struct Node {
    handle: Handle,
    api_url: String,
    home: Home,
    tasks: JoinSet<()>,
    /// Set when the engine's thread ends.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
    /// Closes when the last wallet thread has ended.
    wallets_running: mpsc::Receiver<()>,
    _lock: File,
}

impl Node {
    /// Starts the node in `home`, which takes up its orders and trades from where they were.
    pub async fn start(home: &Home) -> Result<Self, Error> {
        let (config, secret, token) = (Arc::new(home.config()?), home.secret()?, home.token()?);
        let lock = home.lock()?;
        network::check_ports(&config)?;
        let listener = listen(&config).await?;
        let api_url = format!("http://{}", listener.local_addr().map_err(Error::internal)?);
        let (identity, alerts) = (Identity::from_secret(&secret), Alerts::default());

        let loading = (home.clone(), config.clone(), identity.clone(), alerts.clone());
        let loaded =
            tokio::task::spawn_blocking(move || load(&loading.0, &loading.1, loading.2, loading.3));
        let Loaded { database, engine, wallets } = loaded.await.map_err(Error::internal)??;

        let ((inbox, jobs), mut tasks) = (Inbox::new(), JoinSet::new());
        let network = Network::start(&config, secret, inbox.clone(), &mut tasks).await?;
        let (running, wallets_running) = mpsc::channel(1);
        let wallets = Wallets::start(wallets, inbox.clone(), &running)?;
        files::write(&home.url_path(), format!("{api_url}\n").as_bytes())?;

        let (events, assets) = (broadcast::Sender::new(EVENTS), config.assets());
        let outlets = Arc::new(Outlets { database, network, wallets, assets, alerts, events });
        let handle = Handle::new(Parts { config, identity, inbox, outlets: outlets.clone() });
        let (report, outcome) = watch::channel(None);
        let run = move || {
            let result = runner::run(engine, &jobs, &outlets);
            drop((jobs, outlets));
            report.send_replace(Some(result));
        };
        std::thread::Builder::new().name("engine".into()).spawn(run).map_err(Error::internal)?;
        tasks.spawn(api::serve(listener, handle.clone(), token));
        Ok(Self {
            handle,
            api_url,
            home: home.clone(),
            tasks,
            outcome,
            wallets_running,
            _lock: lock,
        })
    }

    /// What the API offers, without HTTP.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// The base URL of its API.
    pub fn api_url(&self) -> &str {
        &self.api_url
    }

    /// Waits until the node halts by itself, which it does only when its database fails: it could
    /// not go on without risking a second payment or a fork. [`Node::stop`] then gives the reason.
    pub async fn halted(&self) {
        self.outcome.clone().wait_for(Option::is_some).await.ok();
    }

    /// Commits what is under way, and stops. Unfinished trades go on at the next start.
    pub async fn stop(mut self) -> Result<(), Error> {
        self.handle.stop();
        self.halted().await;
        self.tasks.shutdown().await;
        tokio::time::timeout(WALLET_GRACE, self.wallets_running.recv()).await.ok();
        self.outcome.borrow().clone().unwrap_or_else(|| Err(Error::internal("the engine crashed")))
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.handle.stop();
        std::fs::remove_file(self.home.url_path()).ok();
    }
}

async fn listen(config: &Config) -> Result<TcpListener, Error> {
    let setting = config.api.listen.as_ref();
    let address =
        setting.map_or(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)), |setting| setting.get_ref().0);
    TcpListener::bind(address).await.map_err(|error| {
        let place = config.source.place(setting.map_or(0..0, |setting| setting.span()));
        Error::unavailable(format_args!(
            "{place}: the API cannot listen on {address}: {error}; choose another port"
        ))
    })
}

struct Loaded {
    database: Database,
    engine: Engine,
    wallets: Vec<(xchange_protocol::AssetId, xchange_sandbox::Wallet)>,
}

/// The part of starting that blocks: compiling plugins and reading the database.
fn load(home: &Home, config: &Config, identity: Identity, alerts: Alerts) -> Result<Loaded, Error> {
    let loader = Loader::new(home, config)?;
    let policies = Box::new(loader.policies(alerts)?);
    let database = Database::open(&home.data_path(), identity.public_key(), &config.network.name)?;
    let wallets = loader.wallets(&database)?;
    let setup = Setup {
        identity,
        network: xchange_trustchain::Network::named(&config.network.name),
        config: config.engine(),
        assets: wallets.iter().map(|(asset, _)| asset.clone()).collect(),
        store: Arc::new(database.clone()),
        policies,
        seed: getrandom::u64().map_err(Error::internal)?,
    };
    Ok(Loaded { engine: Engine::start(setup, render::now())?, database, wallets })
}
