//! The paper's dummy wallet: play money with no chain behind it, so payments are instant.
//!
//! Each wallet keeps its own balance and takes every well-formed payment on trust. It is for
//! trying out and measuring the protocol, and serves only assets on a `dummy:` chain.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `balance` | 1000000 | What it starts with, in whole units |
//! | `minimum` | 1 | The smallest payment, in smallest units |

use xchange_sdk::wallet::{
    Account, Fee, Funds, Movement, Prepared, Transfer, Verification, Wallet, host,
};
use xchange_sdk::{Amount, Settings};

struct Dummy {
    asset: String,
    address: String,
    opening_balance: Amount,
    minimum: Amount,
}

impl Wallet for Dummy {
    fn configure(asset: &str, decimals: u8, settings: &mut Settings) -> Result<Self, String> {
        if !asset.starts_with("dummy:") {
            return Err(
                "this wallet moves nothing real, so its asset id must start with dummy:".into()
            );
        }
        let whole: Amount = settings.get("balance")?.unwrap_or(1_000_000);
        let unit = 10u128.checked_pow(decimals.into());
        let key = host::public_key("ed25519")?;
        Ok(Self {
            asset: asset.into(),
            address: key
                .iter()
                .take(16)
                .fold("dummy-".into(), |text, byte| format!("{text}{byte:02x}")),
            opening_balance: unit
                .and_then(|unit| unit.checked_mul(whole))
                .ok_or("balance: too large")?,
            minimum: settings.get("minimum")?.unwrap_or(1),
        })
    }

    fn status(&self) -> Result<Funds, String> {
        let balance = self.balance()?;
        let fee = Fee { asset: self.asset.clone(), amount: 0, balance };
        Ok(Funds { balance, minimum: self.minimum, fee, confirmations: 1, sender: None })
    }

    fn receive(&self) -> Result<Account, String> {
        Ok(Account { address: self.address.clone(), since: String::new(), confirmations: 1 })
    }

    fn check_account(&self, account: &Account) -> Result<(), String> {
        match account.address.strip_prefix("dummy-") {
            Some(key) if key.len() == 32 && key.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                Ok(())
            }
            _ => Err("an address is dummy- and 32 hexadecimal digits".into()),
        }
    }

    fn prepare(&self, transfer: &Transfer, _: &[Prepared]) -> Result<Prepared, String> {
        let data = format!("{} {}", transfer.amount, transfer.recipient.address).into_bytes();
        Ok(Prepared { id: transfer.reference.clone(), proof: Vec::new(), data })
    }

    fn broadcast(&self, prepared: &Prepared) -> Result<(), String> {
        let data = String::from_utf8_lossy(&prepared.data);
        let parts = data.split_once(' ').and_then(|(amount, to)| Some((amount.parse().ok()?, to)));
        let (amount, to) = parts.ok_or("this is not a transaction of the dummy wallet")?;
        self.record(&prepared.id, false, amount, to)
    }

    fn verify(&self, transfer: &Transfer, id: &str, _: &[u8]) -> Result<Verification, String> {
        if id != transfer.reference {
            return Ok(Verification::Invalid("it belongs to another payment".into()));
        }
        if transfer.recipient.address == self.address {
            self.record(id, true, transfer.amount, "")?;
        }
        Ok(Verification::Final)
    }

    fn history(&self, limit: u32) -> Result<Vec<Movement>, String> {
        let lines = (0..number("movements")?.unwrap_or(0)).rev().take(limit as usize);
        let read = |index| {
            text(&format!("movement/{index}"))?.as_deref().and_then(parse).ok_or(DAMAGED.into())
        };
        lines.map(read).collect()
    }
}

const DAMAGED: &str = "the wallet's storage is damaged";

impl Dummy {
    fn balance(&self) -> Result<Amount, String> {
        Ok(number("balance")?.unwrap_or(self.opening_balance))
    }

    /// Books a movement, unless it is booked already.
    fn record(
        &self,
        id: &str,
        incoming: bool,
        amount: Amount,
        address: &str,
    ) -> Result<(), String> {
        let seen = format!("seen/{incoming}/{id}");
        if host::load(&seen)?.is_some() {
            return Ok(());
        }
        let balance = match incoming {
            true => self.balance()?.checked_add(amount).ok_or("the balance would be too large")?,
            false => self.balance()?.checked_sub(amount).ok_or("the balance is too low")?,
        };
        let count = number("movements")?.unwrap_or(0);
        let line = format!("{incoming} {amount} {} {address} {id}", host::now());
        host::store(&seen, &[])?;
        host::store("balance", balance.to_string().as_bytes())?;
        host::store(&format!("movement/{count}"), line.as_bytes())?;
        host::store("movements", (count + 1).to_string().as_bytes())
    }
}

fn text(key: &str) -> Result<Option<String>, String> {
    host::load(key)?.map(|bytes| String::from_utf8(bytes).map_err(|_| DAMAGED.into())).transpose()
}

fn number(key: &str) -> Result<Option<u128>, String> {
    text(key)?.map(|text| text.parse().map_err(|_| DAMAGED.into())).transpose()
}

fn parse(line: &str) -> Option<Movement> {
    let mut fields = line.splitn(5, ' ');
    Some(Movement {
        incoming: fields.next()?.parse().ok()?,
        amount: fields.next()?.parse().ok()?,
        time: Some(fields.next()?.parse().ok()?),
        address: fields.next().filter(|address| !address.is_empty()).map(Into::into),
        id: fields.next()?.into(),
        confirmations: 1,
    })
}

xchange_sdk::export!(wallet, Dummy);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_will_not_stand_in_for_a_real_asset() {
        let refused = Dummy::configure("eip155:1/slip44:60", 18, &mut Settings::default());
        assert!(refused.is_err_and(|why| why.contains("must start with dummy:")));
    }

    #[test]
    fn a_movement_without_an_address_reads_back() {
        let movement = parse("true 25 7  trade:0").unwrap();
        assert_eq!(
            (movement.amount, movement.address, movement.id.as_str()),
            (25, None, "trade:0")
        );
    }
}
