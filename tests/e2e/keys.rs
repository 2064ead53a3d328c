//! Key files: passphrases, backups, and wallets that have none.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;

use crate::harness::*;

const WALLET_KEY: &str = "keys/dummy.play.key";

#[test]
fn encrypted_keys_need_their_passphrase_and_stay_the_same_keys() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(&folder, "a", "");
    let mut node = home.start();
    let (id, address, key) = (home.id(), home.text("wallet address DUMA"), home.read(WALLET_KEY));
    let with = |passphrase, line| {
        home.command(line).env("XCHANGE_PASSPHRASE", passphrase).output().unwrap()
    };
    assert!(complaint(&with("open sesame", "keys encrypt")).contains("stop it first"));
    node.stop(Signal::TERM);

    assert!(with("open sesame", "keys encrypt").status.success());
    assert!(!home.read(WALLET_KEY).contains(key.trim()));
    assert_eq!(fs::metadata(home.0.join(WALLET_KEY)).unwrap().permissions().mode() & 0o777, 0o600);
    home.refuses("run", "set XCHANGE_PASSPHRASE");
    assert!(complaint(&with("wrong", "run")).contains("the passphrase does not open"));

    let mut node = home.start_with(&[("XCHANGE_PASSPHRASE", "open sesame")]);
    assert_eq!((home.id(), home.text("wallet address DUMA")), (id, address));
    home.json(
        "plugin install builtin:dummy-wallet --name NEW --asset dummy:new/coin:a --decimals 0",
    );
    assert!(home.read("keys/dummy.new.key").starts_with("xchange-key-1 "));
    node.stop(Signal::TERM);
    assert!(with("open sesame", "keys decrypt").status.success());
    assert_eq!(home.read(WALLET_KEY), key);
}

#[test]
fn a_wallet_key_restored_into_a_new_home_gives_the_same_account() {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| Home::init(&folder, name, ""));
    let _old = old.start();
    fs::create_dir(new.0.join("keys")).unwrap();
    new.write(WALLET_KEY, &format!("0x{}", old.read(WALLET_KEY).to_uppercase()));
    let _new = new.start();
    assert_eq!(new.text("wallet address DUMA"), old.text("wallet address DUMA"));
}

#[test]
fn a_verify_only_wallet_has_no_key_and_cannot_trade() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(&folder, "a", "");
    home.append("[wallets.SEEN]\nplugin = 'builtin:dummy-wallet'\nasset = 'dummy:other/coin:a'\ndecimals = 0\nverify_only = true");
    let _node = home.start();
    for command in ["order buy 1 SEEN/DUMA --price 1", "wallet address SEEN"] {
        home.refuses(command, "it is verify-only");
    }
    assert!(
        home.json("balance")["SEEN"].is_null() && !home.0.join("keys/dummy.other.key").exists()
    );
}
