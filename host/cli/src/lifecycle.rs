//! `xchange init` and `xchange run`.

use std::io::IsTerminal;

use anyhow::Result;
use serde_json::json;
use tracing_subscriber::prelude::*;
use xchange_node::{Home, Node};

use crate::args::{Init, Run};
use crate::output::{Output, fields};

pub(crate) fn init(home: &Home, args: Init, out: Output) -> Result<()> {
    let mut init = xchange_node::Init::new()?;
    init.network = args.network.unwrap_or(init.network);
    init.listen = if args.listen.is_empty() && !args.no_listen { init.listen } else { args.listen };
    init.api = args.api.unwrap_or(init.api);
    (init.bootstrap, init.matchmaker, init.mdns) = (args.bootstrap, !args.no_matchmaker, args.mdns);
    home.init(&init)?;

    let (id, folder) = (home.id()?, home.path().display().to_string());
    let addresses: Vec<_> =
        init.listen.iter().map(|address| format!("{}/p2p/{id}", address.trim())).collect();
    out.show(&json!({ "id": id, "home": folder, "addresses": addresses }), |_| {
        let addresses = addresses.iter().map(|address| ("Address", address.clone()));
        let facts = fields([("Home", folder.clone()), ("Id", id.clone())].into_iter().chain(addresses));
        format!("{facts}\nIts settings are in xchange.toml there. Start it with `xchange --home {folder} run`.")
    })
}

pub(crate) async fn run(home: &Home, args: Run, out: Output) -> Result<()> {
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let log = log.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false);
    tracing_subscriber::registry().with(log).with(args.log).init();

    let interrupted = interruption()?;
    if args.restored || args.moved {
        home.set_restored(args.restored)?;
    }
    let node = Node::start(home).await?;
    let status = node.handle().status().await;
    if let Ok(status) = status {
        tracing::info!(id = %status.id, api = %node.api_url(), "running");
        status.addresses.iter().for_each(|address| tracing::info!("listening on {address}"));
        if out.json {
            out.show(&status, |_| String::new())?;
        }
    }
    tokio::select! {
        () = interrupted => {}
        () = stdin_closed(), if args.until_stdin_closes => {}
        () = node.halted() => {}
    }
    node.stop().await?;
    tracing::info!("stopped");
    Ok(())
}

/// Resolves on SIGINT or SIGTERM. Both are caught from this call on, not from the first poll.
#[cfg(unix)]
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

async fn stdin_closed() {
    tokio::task::spawn_blocking(|| std::io::copy(&mut std::io::stdin(), &mut std::io::sink()))
        .await
        .ok();
}
