//! `kill -9` at random moments.

use std::time::Duration;

use rustix::process::Signal;

use crate::harness::*;

/// `ROUNDS` sets how often a node is killed.
#[test]
fn nodes_that_are_killed_while_they_trade_end_with_exact_balances_and_sound_ledgers() {
    let rounds: u64 = std::env::var("ROUNDS").map_or(12, |rounds| rounds.parse().unwrap());
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(rounds));
    let (devnet, homes) = Devnet::start::<3>(folder.path());
    (0..3).for_each(|node| devnet.kill(node));
    let mut nodes = homes.each_ref().map(Home::start);
    let (mut sold, mut interrupted) = ([0i64; 3], 0);
    let chain = format!("{}/v1/chain", text(&devnet.manifest["chain"]));
    let height = || http(&chain, "", None).1["height"].as_u64().unwrap();
    let opening = height();

    for round in 0..rounds {
        let seller = rng.usize(..3);
        let buyer = (seller + rng.usize(1..3)) % 3;
        homes[seller].json("order sell 1 DUMA/DUMB --price 2");
        homes[buyer].json("order buy 1 DUMA/DUMB --price 2 --instalments 10");
        (sold[seller], sold[buyer]) = (sold[seller] + 1, sold[buyer] - 1);
        // Mostly among the trade's twenty payments, and sometimes before them.
        let moment = opening + 20 * round + rng.u64(..28).saturating_sub(8);
        until(|| (0..50).any(|_| height() >= moment));
        std::thread::sleep(Duration::from_micros(rng.u64(..8000)));
        let victim = rng.usize(..3);
        nodes[victim].stop(Signal::KILL);
        interrupted += u64::from(height() < opening + 20 * (round + 1));
        nodes[victim] = homes[victim].start();
        until(|| {
            [seller, buyer].iter().all(|node| {
                column(&homes[*node].json("orders"), "status")
                    .iter()
                    .all(|status| status == "completed")
            })
        });
    }

    println!("{interrupted} of {rounds} kills came before the last payment");
    assert!(interrupted > 0);
    assert_eq!(height(), opening + 20 * rounds);
    for (home, sold) in homes.iter().zip(sold) {
        home.settled_trades();
        assert_eq!(
            home.totals(),
            [1_000_000 - sold, 1_000_000 + 2 * sold].map(|total| total.to_string())
        );
        assert_eq!(home.json("ledger verify")["sound"], true);
        assert!(!home.read("node.log").contains("forked"));
    }
}
