//! `xchange decisions`.

use anyhow::Result;
use xchange_node::Home;
use xchange_node::views::{Decision, DecisionFilter};

use crate::args::Decisions;
use crate::client::Client;
use crate::output::Output;
use crate::plugin;

pub(crate) fn run(home: &Home, args: Decisions, out: Output) -> Result<()> {
    let mut filter = DecisionFilter::default();
    (filter.order, filter.plugin, filter.differences, filter.limit) = (
        args.order,
        args.plugin,
        args.differences,
        args.limit.unwrap_or(if args.jsonl { u32::MAX } else { filter.limit }),
    );
    match fetch(home, &filter)? {
        decisions if args.jsonl => Output::lines(&decisions),
        decisions => out.list(decisions, plugin::decisions),
    }
}

/// From the node if it runs, since it holds the newest, and otherwise from its home.
fn fetch(home: &Home, filter: &DecisionFilter) -> Result<Vec<Decision>> {
    let Some(client) = Client::if_running(home)? else { return Ok(home.decisions(filter)?) };
    let (differences, limit) = (filter.differences.to_string(), filter.limit.to_string());
    let query = [
        ("order", filter.order.as_deref()),
        ("plugin", filter.plugin.as_deref()),
        ("role", filter.role.as_deref()),
        ("differences", Some(&differences)),
        ("limit", Some(&limit)),
    ];
    client.get("decisions", &query)
}
