//! A node that is started from an old backup.

use xchange_protocol::{Command, CommandError, Entry, Event, Message, OrderStatus};
use xchange_simulator::*;

use crate::{entry, in_instalments, paid, restore};

fn is_recalling(world: &mut World, node: NodeId) -> bool {
    world.command(node, Command::Balance(asset("base"))).err() == Some(CommandError::Recalling)
}

#[test]
fn whenever_the_backup_was_made_and_the_disk_was_lost_nothing_is_forked_or_paid_twice() {
    let moments = [0, 3, 8, 14, 20, 26, 32, 40, 200];
    for victim in 0..2 {
        for (made, lost) in moments.iter().flat_map(|made| {
            moments.iter().filter(move |lost| *lost > made).map(move |lost| (*made, *lost))
        }) {
            let (mut world, _, nodes @ [a, b]) = World::with_traders();
            world.place(a, ask(9, 9));
            world.place_now(b, in_instalments(3, bid(9, 9))).unwrap();
            world.run(std::time::Duration::from_millis(made));
            let backup = world.disk(nodes[victim]).copy();
            world.run(std::time::Duration::from_millis(lost - made));
            // A payment whose block has not left yet is known to no peer, and cannot be learned.
            world.run_until(|world| {
                let claims =
                    world.sent.iter().filter(|e| matches!(entry(e), Some(Entry::Payment(_))));
                claims.count() == world.chain.signed()
            });
            world.kill(nodes[victim]);
            world.run(seconds(1));
            restore(&mut world, nodes[victim], backup);
            world.run(seconds(60));
            for trade in world.trades(nodes[victim]) {
                world.submit(nodes[victim], Command::RetryTrade(trade.id));
            }
            world.run(seconds(7 * 3600));
            println!("node {victim}, made at {made}, lost at {lost}");
            assert_eq!(world.referee.violations, [].into());
            assert!(!is_recalling(&mut world, nodes[victim]));
            assert!(paid(&world).len() <= 6);
            world.assert_settled();
        }
    }
}

#[test]
fn it_signs_nothing_while_a_counterparty_or_a_block_is_missing() {
    let (mut world, m, [a, b]) = World::with_traders();
    let backup = world.disk(a).copy();
    world.place(a, ask(10, 10));
    world.place(b, bid(4, 4));
    world.kill(b);
    restore(&mut world, a, backup);
    world.run(seconds(600));
    assert!(is_recalling(&mut world, a));
    assert!(
        matches!(world.events(a).last(), Some(Event::Alert(why)) if why.contains("its counterparty"))
    );

    world.start(b);
    world.run(seconds(10));
    assert!(world.events(a).contains(&Event::Recalled { blocks: 5 }));
    assert_eq!((world.order(a, 1).filled.0, world.order(a, 1).status), (4, OrderStatus::Cancelled));
    world.assert_settled();

    // An order that reached nobody leaves a hole below a later one.
    let backup = world.disk(a).copy();
    world.cut_off.insert(m);
    let lost = world.place(a, ask(5, 50));
    world.command(a, Command::CancelOrder(lost)).unwrap();
    world.cut_off.clear();
    world.place(a, ask(5, 50));
    restore(&mut world, a, backup);
    world.run(seconds(600));
    assert!(
        matches!(world.events(a).last(), Some(Event::Alert(why)) if why.contains("its block 6"))
    );
}

#[test]
fn a_counterparty_that_hides_a_payment_is_not_paid_again() {
    let (mut world, _, [a, b]) = World::with_traders();
    world.chain.confirmation_time = seconds(10);
    world.place(a, ask(10, 10));
    world.place(b, bid(10, 10));
    let (backup, liar) = (world.disk(a).copy(), world.id(b));
    world.run(seconds(60));
    world.intercept(move |envelope| {
        match &mut envelope.message {
            Message::Recalled { blocks, .. } if envelope.from == liar => blocks.clear(),
            _ => {}
        }
        true
    });
    restore(&mut world, a, backup);
    world.run(seconds(600));
    assert_eq!(paid(&world), [10, 10]);
    assert!(world.trades(a)[0].is_paused);
}
