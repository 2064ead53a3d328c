//! `xchange ledger`.

use anyhow::{Context, Result, ensure};
use xchange_node::Home;
use xchange_node::views::{Block, Evidence, LedgerReport};

use crate::args::LedgerCommand;
use crate::client::Client;
use crate::output::Output;
use crate::{keys, words};

pub(crate) fn run(
    home: impl Fn() -> Result<Home>,
    command: LedgerCommand,
    out: Output,
) -> Result<()> {
    match command {
        LedgerCommand::Show { trader, limit } => {
            let limit = limit.to_string();
            let query = [("trader", trader.as_deref()), ("limit", Some(&limit))];
            let blocks: Vec<Block> = Client::connect(&home()?)?.get("ledger/blocks", &query)?;
            out.show(&blocks, |blocks| words::blocks(blocks, words::short_trader))
        }
        LedgerCommand::Verify { file: Some(file) } => {
            let evidence: Evidence = serde_json::from_str(&xchange_text::read_text(&file)?)
                .with_context(|| format!("{} is no file from `trade export`", file.display()))?;
            let report = evidence.verify()?;
            out.show(&report, words::evidence_report)?;
            ensure!(report.sound, "the evidence has {} flaw(s)", report.flaws.len());
            Ok(())
        }
        LedgerCommand::Verify { file: None } => {
            let home = &home()?;
            let report: LedgerReport = match Client::if_running(home)? {
                Some(client) => client.post("ledger/verify", &())?,
                None => keys::unlock(home.clone())?.verify_ledger()?,
            };
            out.show(&report, words::ledger_report)?;
            ensure!(
                report.sound,
                "the ledger has {} flaw(s); stop the node and check its disk",
                report.flaw_count
            );
            Ok(())
        }
    }
}
