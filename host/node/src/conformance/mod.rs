//! The wallet contract, run against a test chain. It serves `xchange plugin test`, and is not part
//! of the library's stable interface.

mod checks;

use std::collections::BTreeMap;
use std::sync::Arc;

use xchange_protocol::{Amount, AssetId};
use xchange_sandbox::decimal::parse_amount;
use xchange_sandbox::{Asset, Grants, Plugin, Settings, Wallet};
use xchange_trustchain::PublicKey;

use crate::config::Credentials;
use crate::plugins::WalletSpec;
use crate::store::Database;
use crate::wallets::Lender;
use crate::{Error, Home};

/// How one of the three wallets reaches the chain.
pub struct Participant {
    /// Its main endpoint.
    pub endpoint: Option<String>,
    /// Its others, by name.
    pub endpoints: BTreeMap<String, String>,
    /// `file:PATH` or `env:NAME`.
    pub credentials: Option<String>,
    /// Its settings.
    pub settings: Settings,
}

/// A wallet, and a chain to test it on.
pub struct Kit<'a> {
    /// The wallet.
    pub plugin: Plugin,
    /// The asset's id and decimals.
    pub asset: (String, u8),
    /// Another asset on the same chain.
    pub other_asset: Option<(String, u8)>,
    /// The size of each payment, in whole units.
    pub amount: String,
    /// The payer, the payee, and a third party that is verify-only.
    pub participants: [Participant; 3],
    /// Gives an address more than one payment and its fee.
    pub fund: &'a dyn Fn(&str) -> Result<(), String>,
    /// Makes everything that was broadcast final.
    pub mine: &'a dyn Fn() -> Result<(), String>,
}

/// A check's name, and either a remark or what went wrong.
pub type Finding = (&'static str, Result<String, String>);

/// A wallet with a home of its own, which can be started again from it.
struct Actor {
    wallet: Wallet,
    plugin: Plugin,
    asset: Asset,
    settings: Settings,
    grants: Arc<dyn Grants>,
    _folder: tempfile::TempDir,
}

impl Actor {
    fn new(
        plugin: &Plugin,
        asset: &Asset,
        participant: &Participant,
        verify_only: bool,
    ) -> Result<Self, Error> {
        let folder = tempfile::tempdir().map_err(Error::internal)?;
        let home = Home::new(folder.path());
        let credentials = participant
            .credentials
            .clone()
            .map(Credentials::try_from)
            .transpose()
            .map_err(Error::invalid)?;
        let spec = WalletSpec {
            asset: asset.id.clone(),
            decimals: asset.decimals,
            endpoints: WalletSpec::endpoints(
                participant.endpoint.clone(),
                participant.endpoints.clone(),
            )?,
            credentials: credentials.map(Credentials::absolute),
            verify_only,
        };
        let grants =
            Lender::new(&home, Database::open(&home.data_path(), PublicKey([0; 32]), "test")?)
                .grants(&spec);
        let settings = participant.settings.clone();
        let wallet = Wallet::new(plugin.clone(), asset.clone(), settings.clone(), grants.clone());
        let wallet = wallet
            .map_err(|error| Error::invalid(format_args!("the wallet does not start: {error}")))?;
        Ok(Self {
            wallet,
            plugin: plugin.clone(),
            asset: asset.clone(),
            settings,
            grants,
            _folder: folder,
        })
    }

    /// Starts a new instance, which has only the key and the storage of the old.
    fn restart(&mut self) -> Result<(), String> {
        let wallet = Wallet::new(
            self.plugin.clone(),
            self.asset.clone(),
            self.settings.clone(),
            self.grants.clone(),
        );
        wallet.map(|wallet| self.wallet = wallet).map_err(|error| error.to_string())
    }
}

fn asset((id, decimals): &(String, u8)) -> Result<Asset, Error> {
    let id: AssetId = id.trim().parse().map_err(Error::invalid)?;
    Ok(Asset { id, ticker: "the asset".into(), decimals: *decimals })
}

impl Kit<'_> {
    /// Runs every check. It fails only if the wallets cannot be started and funded.
    pub fn run(&self) -> Result<Vec<Finding>, Error> {
        let asset = asset(&self.asset)?;
        let amount: Amount = parse_amount(&self.amount, &asset, "amount")?;
        let [payer, payee, auditor] = &self.participants;
        let actor =
            |participant, verify_only| Actor::new(&self.plugin, &asset, participant, verify_only);
        let (payer, payee, auditor) =
            (actor(payer, false)?, actor(payee, false)?, actor(auditor, true)?);
        checks::Stage::new(self, amount, [payer, payee, auditor]).run().map_err(Error::unavailable)
    }
}
