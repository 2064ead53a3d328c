//! `xchange plugin test --replay`: which recorded decisions a candidate would have changed.

use anyhow::{Result, anyhow, ensure};
use serde::Serialize;
use xchange_node::Home;
use xchange_node::views::{Decision, DecisionFilter};
use xchange_sandbox::{Assets, Markets, Plugin, Policy, Question, Record, Role, Verdict};

use super::args::Test;
use super::words::{shorten, subject};
use crate::output::{Output, table};
use crate::trading::fetch_decisions;

/// How many of the newest decisions are replayed.
const DECISIONS: u32 = 10_000;

#[derive(Serialize)]
struct Change {
    time: String,
    orders: Vec<String>,
    was: Verdict<String>,
    would_be: Verdict<String>,
    /// Whether the candidate saw only the best of the book, which is all that is recorded.
    partial_book: bool,
}

#[derive(Serialize)]
struct Replay {
    replayed: usize,
    changed: Vec<Change>,
}

pub(super) fn run(home: &Home, name: &str, plugin: Plugin, test: &Test, out: Output) -> Result<()> {
    let (role, mut filter) = (plugin.role(), DecisionFilter::default());
    ensure!(role != Role::Wallet, "a wallet makes no decisions to replay");
    (filter.role, filter.limit) = (Some(role.to_string()), DECISIONS);
    let recorded = fetch_decisions(home, &filter)?.into_iter().map(|decision| {
        let record: Record = serde_json::from_value(serde_json::to_value(&decision)?)?;
        let question = record
            .given
            .pose(role)
            .map_err(|why| anyhow!("the decision of {} is unreadable: {why}", decision.time))?;
        Ok((decision, record, question))
    });
    let recorded: Vec<(Decision, Record, Question)> = recorded.collect::<Result<_>>()?;
    let mut known = std::collections::BTreeMap::new();
    known.extend(
        recorded
            .iter()
            .flat_map(|(.., question)| question.assets.iter())
            .map(|asset| (&asset.ticker, asset.clone())),
    );
    let assets: Assets = known.into_values().collect();
    let markets =
        if recorded.is_empty() { Markets::all() } else { Markets::parse(&test.markets, &assets)? };

    let mut policy = Policy::new(name, plugin, test.trial.settings.pairs.clone())?;
    let mut replay = Replay { replayed: 0, changed: Vec::new() };
    for (Decision { time, orders, .. }, record, mut question) in recorded {
        let Some(base) = markets.base(question.query.market()) else { continue };
        question.base = base;
        let enforced = record.policies.iter().filter(|opinion| opinion.differs.is_none());
        let enforced = enforced.map(|opinion| (opinion.plugin.as_str(), &opinion.verdict));
        let would_be = Verdict::joint_with(role, (name, &question.ask(&mut policy)), enforced);
        replay.replayed += 1;
        if !would_be.has_effect_of(&record.outcome) {
            let partial_book = record.given.has_partial_book();
            replay.changed.push(Change {
                time,
                orders,
                was: record.outcome,
                would_be,
                partial_book,
            });
        }
    }
    out.show(&replay, |Replay { replayed, changed }| {
        let row = |change: &Change| {
            let note = if change.partial_book { "on part of the book" } else { "" };
            let [was, would_be] =
                [&change.was, &change.would_be].map(|verdict| shorten(&verdict.to_string()));
            [
                crate::words::moment(&change.time),
                subject(&change.orders),
                was,
                would_be,
                note.into(),
            ]
        };
        let changes = table(["TIME", "ORDERS", "WAS", "WOULD BE", ""], changed.iter().map(row));
        let summary =
            format!("{} of {replayed} recorded {role} decision(s) would change.", changed.len());
        if changed.is_empty() { summary } else { format!("{changes}\n{summary}") }
    })
}
