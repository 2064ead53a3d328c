//! What one release stores, the next must open; what a later one stores, this one must leave alone.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::*;

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| match path.is_dir() {
        true => contents(&path),
        false => BTreeMap::from([(path.clone(), fs::read(path).unwrap())]),
    };
    entries.filter(|path| !path.is_symlink()).flat_map(read).collect()
}

#[test]
fn a_home_of_a_later_release_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(&folder, "a", "");
    home.write("format", "2\n");
    let before = contents(&home.0);
    for command in [
        "run",
        "run --restored",
        "status",
        "ledger verify",
        "decisions",
        "doctor",
        "keys decrypt",
        "authority list",
    ] {
        home.refuses(command, "was written by a later release, in format 2; upgrade xchange");
    }
    assert!(contents(&home.0) == before);
}
