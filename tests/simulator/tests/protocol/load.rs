//! Many orders at once, and chains that outgrow the disk.

use xchange_protocol::{Command, CommandError, Config, Message, Phase, Reply};
use xchange_simulator::*;

use crate::phases;

fn count(world: &World, is_it: impl Fn(&Message) -> bool) -> usize {
    world.sent.iter().filter(|sent| is_it(&sent.message)).count()
}

fn completed(world: &World, node: NodeId) -> usize {
    phases(world, node).into_iter().filter(|phase| *phase == Phase::Completed).count()
}

#[test]
fn a_crowd_is_not_sent_after_the_head_of_the_book() {
    let mut world = World::new(1);
    let _matchmakers = [(); 4].map(|()| world.add(Spec::matchmaker()));
    let traders = [(); 100].map(|()| world.add(Spec::trader()));
    for (index, trader) in traders.into_iter().enumerate() {
        world.submit(trader, Command::PlaceOrder(if index < 50 { ask(1, 1) } else { bid(1, 1) }));
    }
    world.run(seconds(1));
    assert!(traders.iter().all(|trader| completed(&world, *trader) == 1));
    assert_eq!(count(&world, |message| matches!(message, Message::TradeProposal { .. })), 50);
}

#[test]
fn an_order_that_was_named_to_an_absent_trader_goes_to_the_one_that_waited() {
    let (mut world, _, [seller, absent, buyer]) = World::with_traders();
    world.place(seller, ask(1, 1));
    world.place_now(absent, bid(1, 1)).unwrap();
    world.kill(absent);
    world.place_now(buyer, bid(1, 1)).unwrap();
    world.run(seconds(2));
    assert_eq!(phases(&world, buyer), [Phase::Completed]);
}

#[test]
fn a_hold_never_costs_anyone_the_better_price() {
    let (mut world, _, [cheap, dear, absent, buyer]) = World::with_traders();
    world.place(cheap, ask(1, 1));
    world.place(dear, ask(1, 2));
    world.place_now(absent, bid(1, 2)).unwrap();
    world.kill(absent);
    world.place(buyer, bid(1, 2));
    assert_eq!(world.trades(buyer)[0].counterparty(), world.id(cheap));
}

#[test]
fn orders_past_the_backlog_are_refused_and_the_accepted_ones_finish() {
    let (mut world, _, [seller, buyer]) = World::with_traders();
    world.place(seller, ask(1000, 1000));
    let mut accepted = 0;
    for _ in 0..600 {
        match world.command(buyer, Command::PlaceOrder(bid(1, 1))) {
            Ok(Reply::Order(_)) => accepted += 1,
            refused => assert_eq!(refused.unwrap_err(), CommandError::Overloaded),
        }
    }
    assert!((128..400).contains(&accepted), "{accepted}");
    world.run(seconds(120));
    assert_eq!(completed(&world, buyer), accepted);
    world.place_now(buyer, bid(1, 1)).unwrap();
}

#[test]
fn nobody_is_audited_where_no_policy_would_read_it() {
    let mut world = World::new(1);
    world.add(Spec::matchmaker());
    let [seller, buyer] =
        [(); 2].map(|()| world.add(Spec { has_no_clearing: true, ..Spec::trader() }));
    world.place(seller, ask(1, 1));
    world.place(buyer, bid(1, 1));
    assert_eq!(phases(&world, buyer), [Phase::Completed]);
    assert_eq!(
        count(&world, |message| matches!(message, Message::Crawl { .. } | Message::Inquiry { .. })),
        0
    );
}

fn frugal() -> Spec {
    let trader = Spec::trader();
    Spec { config: Config { foreign_block_bytes: 1, ..trader.config }, ..trader }
}

#[test]
fn past_the_budget_a_chain_is_dropped_but_not_the_evidence_or_its_debts() {
    let (mut world, _, [seller, victim]) = World::with_traders();
    let buyer = world.add(frugal());
    for _ in 0..600 {
        world.place_now(seller, ask(1, 9)).unwrap();
    }
    world.place(seller, ask(2, 2));
    world.place(buyer, bid(1, 1));
    let held = |world: &World| {
        (1..=700)
            .filter(|height| {
                world.engine(buyer).ledger().get(world.id(seller), *height).unwrap().is_some()
            })
            .count()
    };
    let evidence = |world: &World| world.engine(buyer).evidence(&world.trades(buyer)[0]).unwrap();
    let before = evidence(&world);
    assert!(held(&world) > 600 && before.len() == 8);
    world.run(seconds(60));
    assert_eq!((held(&world), evidence(&world)), (4, before));

    world.corrupt(seller, Cheat::TakesAndStops);
    world.place(victim, bid(1, 1));
    for _ in 0..2 {
        assert_eq!(world.audit(buyer, seller).unwrap().responsibilities, 1);
        world.run(seconds(60));
    }
}

#[test]
fn a_trade_costs_few_messages_however_many_are_under_way() {
    let orders = (100, std::time::Duration::from_millis(10));
    let cost = Workload { nodes: 10, restrict: 0, instalments: 1, orders, jitter: 30 }.run();
    println!("{} {:?} {:?}", cost.trades, cost.per_trade(), cost.traffic);
    assert!(cost.trades >= 495 && cost.per_trade()[0] < 60.0);
}
