//! The `xchange` command.

mod args;
mod bench;
mod client;
mod console;
mod decisions;
mod demo;
mod devnet;
mod doctor;
mod keys;
mod ledger;
mod lifecycle;
mod output;
mod plugin;
mod rules;
mod trading;
mod words;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use xchange_node::Home;
use xchange_node::views::{Order, Trade};
use xchange_text::printable;

use crate::args::{Cli, Command};
use crate::client::Client;
use crate::output::Output;

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { home, json, command }: Cli) -> Result<()> {
    let out = Output { json };
    let home = home.or_else(|| Some(std::env::home_dir()?.join(".xchange"))).map(Home::new);
    let home = || home.clone().context("there is no home folder; pass --home");
    let client = || Client::connect(&home()?);
    match command {
        Command::Demo(args) => block_on(demo::run(args, out)),
        Command::Init(init) => lifecycle::init(&keys::unlock(home()?)?, init, out),
        Command::Run(run) => block_on(lifecycle::run(&keys::unlock(home()?)?, run, out)),
        Command::Devnet(devnet) => block_on(devnet::run(devnet, out)),
        Command::Bench(args) => block_on(bench::run(home, args, out)),
        Command::Status => out.show(&client()?.get("status", &[])?, words::status),
        Command::Console { read_only, no_open } => {
            out.show(&console::sign_in(&home()?, read_only, !no_open && !json)?, console::words)
        }
        Command::Doctor => doctor::run(&home()?, out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "xchange", &mut script);
            out.show(&String::from_utf8(script)?, String::clone)
        }
        Command::Peers => out.list(client()?.get("peers", &[])?, words::peers),
        Command::Authority(command) => rules::authority(home, command, out),
        Command::Bundle(command) => rules::bundle(home, command, out),
        Command::Certificate(command) => rules::certificate(home, command, out),
        Command::Order(command) => trading::order(&client()?, command, out),
        Command::Orders => {
            out.list(client()?.all("orders", |order: &Order| &order.id)?, words::orders)
        }
        Command::Trade(command) => trading::trade(&client()?, command, out),
        Command::Trades => {
            out.list(client()?.all("trades", |trade: &Trade| &trade.id)?, words::trades)
        }
        Command::Book { market } => {
            out.show(&client()?.get("book", &[("market", Some(&market))])?, words::book)
        }
        Command::Balance { asset } => {
            out.show(&client()?.get("balances", &[("asset", asset.as_deref())])?, words::balances)
        }
        Command::Wallet(command) => trading::wallet(&client()?, command, out),
        Command::Audit { trader } => {
            out.show(&client()?.get(&client::path("audits", &trader, ""), &[])?, words::audit)
        }
        Command::Plugin(command) => plugin::run(home, command, out),
        Command::Decisions(args) => decisions::run(&home()?, args, out),
        Command::Keys(command) => keys::run(home()?, &command, out),
        Command::Ledger(command) => ledger::run(home, command, out),
    }
}

/// One thread serves the network and the API. The engine and each wallet have their own.
fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // Not a drop, which would wait for blocked reads of standard input.
    runtime.shutdown_background();
    result
}
