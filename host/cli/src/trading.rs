//! `xchange order`, `trade` and `wallet`.

use std::fs::File;
use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use xchange_node::views::{self, Address, Evidence, NewWithdrawal, Order};
use xchange_text::printable;

use crate::args::{NewOrder, OrderCommand, TradeCommand, WalletCommand};
use crate::client::{Client, Undecided, path};
use crate::output::Output;
use crate::{plugin, words};

/// The first and the longest pause between two looks at an order.
const POLL: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(250));

pub(crate) fn order(client: &Client, command: OrderCommand, out: Output) -> Result<()> {
    match command {
        OrderCommand::Buy(new) => place(client, views::NewOrder::buy, new, out),
        OrderCommand::Sell(new) => place(client, views::NewOrder::sell, new, out),
        OrderCommand::Show { id } => {
            out.show(&client.get(&path("orders", &id, ""), &[])?, words::order)
        }
        OrderCommand::Explain { id } => {
            out.show(&client.get(&path("orders", &id, "/explanation"), &[])?, plugin::explanation)
        }
        OrderCommand::Cancel { id } => {
            out.show(&client.post(&path("orders", &id, "/cancel"), &())?, words::order)
        }
    }
}

fn place(
    client: &Client,
    side: fn(&str, &str, &str) -> views::NewOrder,
    new: NewOrder,
    out: Output,
) -> Result<()> {
    let mut request = side(&new.quantity, &new.market, &new.price);
    let key = new.key.unwrap_or(format!("{:016x}", getrandom::u64()?));
    (request.instalments, request.expires, request.key) =
        (new.instalments, new.expires, Some(key.clone()));
    for (name, value) in new.attributes {
        ensure!(!request.attributes.contains_key(&name), "the attribute {name} is given twice");
        request.attributes.insert(name, value);
    }
    if new.preview {
        return out.show(&client.post("previews", &request)?, words::preview);
    }
    let order: Order =
        client.post("orders", &request).map_err(|error| advise(error, "--key", &key))?;
    if !new.wait {
        return out.show(&order, words::order);
    }
    let order = wait(client, order)?;
    out.show(&order, words::order)?;
    let Order { status, filled, quantity, .. } = order;
    ensure!(status == "completed", "the order is {status}, with {filled} of {quantity} filled");
    Ok(())
}

/// Says how to repeat a request that may or may not have taken effect.
fn advise(error: anyhow::Error, flag: &str, key: &str) -> anyhow::Error {
    match error.is::<Undecided>() {
        true => {
            anyhow!("{error}. To be sure that it happens only once, try again with `{flag} {key}`")
        }
        false => error,
    }
}

/// Follows an order until it is closed and its trades are over.
fn wait(client: &Client, mut order: Order) -> Result<Order> {
    let (number, mut pause, mut shown) = (words::number(&order.id), POLL.0, String::new());
    while order.status == "open" || order.reserved != "0" {
        let Order { filled, quantity, reserved, note, .. } = &order;
        let note = note.as_ref().map(|note| format!(" ({note})")).unwrap_or_default();
        let progress =
            format!("Order {number}: {filled} of {quantity} filled, {reserved} under way{note}");
        if pause == POLL.1 && progress != shown && std::io::stderr().is_terminal() {
            eprintln!("{}", printable(&progress));
            shown = progress;
        }
        std::thread::sleep(pause);
        pause = POLL.1.min(pause * 3 / 2);
        let lost = |error: anyhow::Error| {
            error.context(format!("order {number} is placed, but cannot be followed"))
        };
        order = client.get(&path("orders", &number, ""), &[]).map_err(lost)?;
    }
    Ok(order)
}

pub(crate) fn trade(client: &Client, command: TradeCommand, out: Output) -> Result<()> {
    let trade = match command {
        TradeCommand::Show { id } => client.get(&path("trades", &id, ""), &[]),
        TradeCommand::Cancel { id } => client.post(&path("trades", &id, "/cancel"), &()),
        TradeCommand::Retry { id } => client.post(&path("trades", &id, "/retry"), &()),
        TradeCommand::Export { id, file } => {
            let evidence: Evidence = client.get(&path("trades", &id, "/evidence"), &[])?;
            let (text, name) = (serde_json::to_string_pretty(&evidence)?, file.display());
            let written = File::create_new(&file).and_then(|mut file| writeln!(file, "{text}"));
            written.with_context(|| format!("cannot create {name}"))?;
            return out.show(&evidence, |evidence| {
                printable(&format!("Saved {} block(s) to {name}.", evidence.blocks.len()))
            });
        }
    };
    out.show(&trade?, words::trade)
}

pub(crate) fn wallet(client: &Client, command: WalletCommand, out: Output) -> Result<()> {
    match command {
        WalletCommand::Address { asset } => {
            let address: Address = client.post(&path("wallets", &asset, "/address"), &())?;
            out.show(&address, |address| printable(&address.address))
        }
        WalletCommand::Withdraw { amount, asset, address, id } => {
            let mut request = NewWithdrawal::new(&amount, &asset, &address);
            request.id = id.or(request.id);
            let id = request.id.clone().unwrap_or_default();
            let withdrawal =
                client.post("withdrawals", &request).map_err(|error| advise(error, "--id", &id));
            out.show(&withdrawal?, words::withdrawal)
        }
        WalletCommand::History { asset, limit } => {
            let movements = client.get(
                &path("wallets", &asset, "/history"),
                &[("limit", Some(&limit.to_string()))],
            )?;
            out.list(movements, words::history)
        }
    }
}
