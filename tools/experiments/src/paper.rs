//! The paper's experiments: on real processes from the scenario files, and at scale in the simulator.

use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xchange_simulator::Workload;

use crate::{Part, plot};

pub(crate) const PARTS: [Part; 3] =
    [("timeline", timeline), ("load", load), ("simulator", simulator)];

/// The paper's risk settings: a name, the responsibility limit and the instalments.
const SETTINGS: [(&str, u32, u8); 4] = [
    ("No risk policy", 0, 1),
    ("INC_SET(2)", 0, 2),
    ("RESTRICT(1)", 1, 1),
    ("RESTRICT(1) and INC_SET(2)", 1, 2),
];

fn bench(scenario: &str, flags: &str) -> Result<Value> {
    let mut command = Command::new(std::env::current_exe()?.with_file_name("../xchange"));
    command.args(["--json", "bench", "--scenario", &format!("experiments/{scenario}.toml")]);
    let output = command.args(flags.split_whitespace()).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the benchmark failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn number(value: &Value) -> Result<f64> {
    value.as_f64().context("the benchmark's report lacks a figure")
}

fn timeline() -> Result<()> {
    let (report, mut events) = (bench("one-trade", "")?, Vec::new());
    for event in report["events"].as_array().into_iter().flatten() {
        let (node, time) = (number(&event["node"])? as usize, number(&event["ms"])? - 1000.0);
        let words = event["message"]
            .as_str()
            .unwrap_or_default()
            .split([':', '('])
            .next()
            .unwrap_or_default();
        let words =
            words.split(" of …").next().unwrap_or_default().split(" …").next().unwrap_or_default();
        events.extend(
            (time >= 0.0)
                .then(|| (node, time, format!("{}: {}", ["Seller", "Buyer"][node], words.trim()))),
        );
    }
    let start = events.first().context("the trade has no events")?.1;
    events.iter_mut().for_each(|(_, time, _)| *time -= start);
    println!(
        "One trade: {:.1} ms from the order's block to the end",
        events.last().map_or(0.0, |last| last.1)
    );
    plot::timeline("timeline", &events)
}

fn load() -> Result<()> {
    let (mut throughput, mut latency) = (Vec::new(), Vec::new());
    println!(
        "| Setting | Nodes | Orders/s | Fulfilled % | Peak trades/s | Mean order latency ms |"
    );
    for (name, restrict, instalments) in SETTINGS {
        let (mut peaks, mut means) = (Vec::new(), Vec::new());
        for nodes in [10, 25, 50, 100] {
            let report = bench(
                "load",
                &format!("--nodes {nodes} --restrict {restrict} --instalments {instalments}"),
            )?;
            let (load, peak) = (f64::from(2 * nodes), number(&report["peak_trades_per_second"])?);
            let (fulfilled, mean) = (
                number(&report["fulfilled_percent"])?,
                number(&report["order_latency_ms"]["mean"])?,
            );
            println!("| {name} | {nodes} | {load} | {fulfilled:.1} | {peak} | {mean:.0} |");
            peaks.push((load, peak));
            means.push((load, mean));
        }
        throughput.push((name, peaks));
        latency.push((name, means));
    }
    plot::lines("throughput", ("New orders a second", "Peak trades a second"), &throughput)?;
    plot::lines("latency", ("New orders a second", "Mean order latency (ms)"), &latency)
}

fn simulator() -> Result<()> {
    let (mut messages, mut bytes) = (Vec::new(), Vec::new());
    println!("| Setting | Nodes | Fulfilled % | Messages a trade | kB a trade |");
    for (name, restrict, instalments) in [SETTINGS[0], SETTINGS[3]] {
        let (mut counts, mut sizes) = (Vec::new(), Vec::new());
        for nodes in [10, 100, 300, 1000] {
            let orders = (10, Duration::from_millis(500));
            let cost = Workload { nodes, restrict, instalments, orders, jitter: 4 }.run();
            let ([count, size], fulfilled) =
                (cost.per_trade(), 200.0 * cost.trades as f64 / cost.orders as f64);
            println!("| {name} | {nodes} | {fulfilled:.1} | {count:.0} | {:.1} |", size / 1e3);
            counts.push((nodes as f64, count));
            sizes.push((nodes as f64, size / 1e3));
        }
        messages.push((name, counts));
        bytes.push((name, sizes));
    }
    plot::lines("messages", ("Nodes", "Messages a trade"), &messages)?;
    plot::lines("bytes", ("Nodes", "kB a trade"), &bytes)
}
