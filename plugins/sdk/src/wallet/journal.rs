//! A history in the wallet's own storage, for chains whose nodes keep none.

use super::{Movement, host};
use crate::Amount;

const DAMAGED: &str = "the wallet's storage is damaged";

/// The movements that a wallet has seen. It uses the keys that start with `journal/`.
pub struct Journal;

impl Journal {
    /// Whether it has this movement.
    pub fn has(id: &str, incoming: bool) -> Result<bool, String> {
        Ok(host::load(&format!("journal/{incoming}/{id}"))?.is_some())
    }

    /// Adds a movement, unless it is there already.
    pub fn record(
        id: &str,
        incoming: bool,
        amount: Amount,
        address: Option<&str>,
    ) -> Result<(), String> {
        if Self::has(id, incoming)? {
            return Ok(());
        }
        let (count, address) = (length()?, address.unwrap_or_default());
        host::store(&format!("journal/{incoming}/{id}"), &[])?;
        host::store(
            &format!("journal/{count}"),
            format!("{incoming}\n{amount}\n{}\n{address}\n{id}", host::now()).as_bytes(),
        )?;
        host::store("journal/length", &(count + 1).to_be_bytes())
    }

    /// Up to `limit` movements, newest first, each shown with one confirmation.
    pub fn newest(limit: u32) -> Result<Vec<Movement>, String> {
        let read = |index| {
            host::load(&format!("journal/{index}"))?
                .as_deref()
                .and_then(parse)
                .ok_or(DAMAGED.into())
        };
        (0..length()?).rev().take(limit as usize).map(read).collect()
    }
}

fn length() -> Result<u64, String> {
    let stored = host::load("journal/length")?.map(<[u8; 8]>::try_from).transpose();
    Ok(stored.map_err(|_| DAMAGED)?.map_or(0, u64::from_be_bytes))
}

fn parse(line: &[u8]) -> Option<Movement> {
    let mut fields = str::from_utf8(line).ok()?.splitn(5, '\n');
    Some(Movement {
        incoming: fields.next()?.parse().ok()?,
        amount: fields.next()?.parse().ok()?,
        time: Some(fields.next()?.parse().ok()?),
        address: fields.next().filter(|address| !address.is_empty()).map(Into::into),
        id: fields.next()?.into(),
        confirmations: 1,
    })
}
