//! Reads the folder that a bundle is built from.
//!
//! Every `.rhai` and `.wasm` file in it is a policy, and every `.txt` file a list, with one item on
//! each line. A script that names a list in quotes is given it. `bundle.toml` says whatever else.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use toml::Spanned;
use xchange_protocol::AssetId;
use xchange_rules::{BUNDLE_BYTES, Contents, NamedAsset, Rule};
use xchange_sandbox::builtin;
use xchange_text::{SettingsTable, Source};
use xchange_trustchain::Hash;

const MANIFEST: &str = "bundle.toml";
/// The list that needs no policy.
const REVOKED: &str = "revoked";
const NO_LISTS: [&str; 5] = ["readme", "license", "licence", "notice", "notes"];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Manifest {
    markets: Option<String>,
    revoked: Vec<Spanned<String>>,
    assets: BTreeMap<String, AssetEntry>,
    policies: BTreeMap<Spanned<String>, PolicyEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AssetEntry {
    asset: AssetId,
    decimals: u8,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PolicyEntry {
    plugin: Option<String>,
    markets: Option<String>,
    settings: SettingsTable,
    /// By the name of a setting, the file that has its items.
    lists: BTreeMap<String, String>,
}

pub(super) struct Bundle {
    pub(super) markets: Option<String>,
    pub(super) assets: BTreeMap<String, NamedAsset>,
    pub(super) contents: Contents,
}

struct Folder {
    path: PathBuf,
    files: Vec<PathBuf>,
    /// The files that have gone into the bundle.
    used: BTreeSet<PathBuf>,
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn ends_in(path: &Path, endings: &[&str]) -> bool {
    endings
        .iter()
        .any(|ending| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending)))
}

pub(super) fn read(path: &Path) -> Result<Bundle> {
    let entries =
        path.read_dir().with_context(|| format!("cannot read the folder {}", path.display()))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.is_file() && !stem(file).starts_with('.'));
    files.sort();
    let mut folder = Folder { path: path.into(), files, used: BTreeSet::new() };
    let source =
        folder.find(MANIFEST).map(|file| Source::read(&file)).transpose()?.unwrap_or_default();
    let manifest: Manifest = source.parse()?;

    let mut contents = Contents::default();
    for (name, entry) in &manifest.policies {
        let rule = folder.rule(name.get_ref(), entry, source.settings(&entry.settings)?);
        contents
            .policies
            .push(rule.map_err(|error| source.error(name.span(), format_args!("{error:#}")))?);
    }
    for file in folder.unused(&["rhai", "wasm"]) {
        let entry = PolicyEntry {
            plugin: Some(file.file_name().unwrap_or_default().to_string_lossy().into()),
            ..PolicyEntry::default()
        };
        let name = stem(&file).trim().replace(' ', "-");
        ensure!(
            !contents.policies.iter().any(|rule| rule.name.eq_ignore_ascii_case(&name)),
            "two policies are called {name}; rename {}",
            file.display()
        );
        contents.policies.push(folder.rule(&name, &entry, Vec::new())?);
    }

    for id in &manifest.revoked {
        revoke(&mut contents, id.get_ref()).map_err(|error| source.error(id.span(), error))?;
    }
    if let Some(file) = folder.find(&format!("{REVOKED}.txt")) {
        folder
            .list(&file)?
            .iter()
            .try_for_each(|id| revoke(&mut contents, id))
            .with_context(|| file.display().to_string())?;
    }
    // A list that a typing error has left out would ban nobody, and nobody would notice.
    if let Some(file) =
        folder.unused(&["txt"]).iter().find(|file| !NO_LISTS.contains(&&*stem(file).to_lowercase()))
    {
        bail!(
            "no policy uses the list {}; name it in a script or in {MANIFEST}, or move it away",
            file.display()
        );
    }
    ensure!(
        !folder.used.is_empty() || !source.text.is_empty(),
        "{} has no .rhai or .wasm file. For a bundle without rules, write `markets = \"*\"` in {MANIFEST}",
        path.display()
    );
    let asset =
        |(ticker, AssetEntry { asset, decimals })| (ticker, NamedAsset { id: asset, decimals });
    Ok(Bundle {
        markets: manifest.markets,
        assets: manifest.assets.into_iter().map(asset).collect(),
        contents,
    })
}

impl Folder {
    /// The file of this name, in any letter case.
    fn find(&self, name: &str) -> Option<PathBuf> {
        self.files
            .iter()
            .find(|file| file.file_name().is_some_and(|own| own.eq_ignore_ascii_case(name)))
            .cloned()
    }

    /// A path in the manifest, as any system writes it.
    fn resolve(&self, name: &str) -> PathBuf {
        let name = name.trim().replace('\\', "/");
        self.find(name.trim_start_matches("./")).unwrap_or_else(|| self.path.join(name))
    }

    fn unused(&self, endings: &[&str]) -> Vec<PathBuf> {
        self.files
            .iter()
            .filter(|file| ends_in(file, endings) && !self.used.contains(*file))
            .cloned()
            .collect()
    }

    fn rule(
        &mut self,
        name: &str,
        entry: &PolicyEntry,
        mut settings: Vec<(String, String)>,
    ) -> Result<Rule> {
        let own = ["rhai", "wasm"].iter().find_map(|ending| self.find(&format!("{name}.{ending}")));
        let plugin = entry.plugin.clone().unwrap_or_else(|| format!("{}{name}", builtin::PREFIX));
        let (file, code) = match (
            own.filter(|_| entry.plugin.is_none()),
            plugin.trim().strip_prefix(builtin::PREFIX),
        ) {
            // Its code goes in, so that the signature covers exactly what will run.
            (None, Some(known)) => {
                (format!("{known}.wasm"), builtin::get(known).map_err(|why| anyhow!(why))?.to_vec())
            }
            (own, _) => {
                let path = own.unwrap_or_else(|| self.resolve(&plugin));
                let code = match ends_in(&path, &["rhai"]) {
                    true => xchange_text::read_text(&path)?.into_bytes(),
                    false => xchange_text::read(&path, BUNDLE_BYTES)
                        .context("the bundle would be oversized or incomplete")?,
                };
                self.used.insert(path.clone());
                (path.file_name().unwrap_or_default().to_string_lossy().into_owned(), code)
            }
        };
        let mut lists: BTreeMap<_, _> = entry
            .lists
            .iter()
            .map(|(setting, file)| (setting.clone(), self.resolve(file)))
            .collect();
        let script = if xchange_sandbox::is_script(&file) {
            String::from_utf8_lossy(&code).to_lowercase()
        } else {
            String::new()
        };
        for list in self.files.iter().filter(|file| ends_in(file, &["txt"])) {
            let setting = stem(list).to_lowercase();
            if ["listed(\"", "setting_list(\""]
                .iter()
                .any(|call| script.replace(' ', "").contains(&format!("{call}{setting}\"")))
            {
                lists.entry(setting).or_insert(list.clone());
            }
        }
        for (setting, file) in lists {
            settings.extend(self.list(&file)?.into_iter().map(|item| (setting.clone(), item)));
        }
        Ok(Rule { name: name.into(), file, code, markets: entry.markets.clone(), settings })
    }

    /// One item on each line. A `#` starts a comment.
    fn list(&mut self, file: &Path) -> Result<Vec<String>> {
        self.used.insert(file.into());
        let text = xchange_text::read_text(file)?;
        let items = (1..)
            .zip(text.lines())
            .map(|(number, line)| (number, line.split('#').next().unwrap_or_default().trim()));
        let check = |(number, item): (u32, &str)| {
            let is_plain = !item.contains([',', ';', '"', '\t']);
            ensure!(
                is_plain,
                "{}:{number}: a list has one item on each line, with no comma, semicolon, tab or quotation mark",
                file.display()
            );
            Ok(item.to_owned())
        };
        items.filter(|(_, item)| !item.is_empty()).map(check).collect()
    }
}

fn revoke(contents: &mut Contents, id: &str) -> Result<()> {
    let mut hash = [0; 32];
    match (id.trim().parse(), hex::decode_to_slice(id.trim(), &mut hash)) {
        (Ok(trader), _) => contents.revoked_traders.insert(trader),
        (_, Ok(())) => contents.revoked_certificates.insert(Hash(hash)),
        _ => bail!("\"{id}\" is the id of neither a certificate nor a trader"),
    };
    Ok(())
}
