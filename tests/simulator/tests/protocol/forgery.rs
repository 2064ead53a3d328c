//! Random runs of victims against a cheat that writes its chain by hand.

use std::time::Duration;

use xchange_protocol::Command;
use xchange_simulator::*;

use crate::{in_instalments, seeds};

const WINDOW: u64 = 300;

/// Victims come one after another, some at once and some when earlier trades have lapsed. The wallets
/// of some stop paying in mid-trade, for up to a few payment windows.
fn heist(seed: u64, mut victim: Spec) -> (World, Vec<NodeId>) {
    let (mut world, mut rng) = (World::new(seed), fastrand::Rng::with_seed(!seed));
    victim.config.payment_window = seconds(WINDOW);
    (world.referee.bound, world.chain.confirmation_time) = (Some(1), seconds(rng.u64(..3)));
    let matchmakers = [(); 2].map(|()| world.add(Spec::matchmaker()));
    let mut forger = Forger::join(&mut world, &matchmakers, seed);
    let mut victims = Vec::new();
    for _ in 0..6 {
        let node = world.add(victim.clone());
        victims.push(node);
        world.submit(node, Command::PlaceOrder(in_instalments(rng.u8(1..=3), bid(12, 12))));
        forger.run(&mut world, Duration::from_millis(rng.u64(..2000)));
        if rng.u8(..3) == 0 {
            world.chain.faults.insert(node, WalletFault::NeverPays);
        }
        for _ in 0..rng.u8(..8) {
            forger.run(&mut world, seconds(rng.u64(..WINDOW)));
            world.chain.faults.retain(|_, _| rng.u8(..5) > 0);
        }
    }
    (world, victims)
}

#[test]
fn no_seed_lets_a_forged_chain_take_a_second_instalment() {
    let (mut robbed, mut repaid) = (0, 0);
    for seed in seeds() {
        let (world, victims) = heist(seed, Spec::trader());
        let violations = &world.referee.violations;
        assert!(violations.is_empty(), "seed {seed}: {violations:#?}");
        for trade in victims.into_iter().flat_map(|victim| world.trades(victim)) {
            robbed += u32::from(!trade.is_level());
            repaid += u32::from(trade.is_level() && !trade.payments.is_empty());
        }
    }
    println!("{robbed} victims were robbed, and {repaid} repaid");
    assert!(seeds().count() < 20 || robbed.min(repaid) > 0);
}

#[test]
fn the_forger_robs_victims_that_have_no_limit() {
    let breaks_the_bound = |seed: &u64| {
        let violations = heist(*seed, Spec::trader().restrict(0)).0.referee.violations;
        violations.contains("an identity is further ahead than the bound")
    };
    assert!((0..10).filter(breaks_the_bound).count() >= 5);
}
