//! What it costs to audit a stranger, and to audit it again.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tempfile::TempDir;
use xchange_protocol::{Command, CommandId, Effect, Input, Message, Reply, codec};
use xchange_simulator::{Spec, World, ask, bid};

use crate::rig::{self, Rig};

const SIZES: [u64; 2] = [10_000, 100_000];

/// A chain on disk, and its owner's key.
struct Subject {
    folder: TempDir,
    secret: [u8; 32],
    height: u64,
}

pub(crate) fn run() -> Result<()> {
    for (kind, trades) in [("orders", false), ("trades", true)] {
        for Subject { folder, secret, height } in subjects(trades)? {
            let own = tempfile::tempdir()?;
            let mut rigs = [
                Rig::start(rig::disk(own.path())?, [1; 32], rig::policies()?)?,
                Rig::start(rig::disk(folder.path())?, secret, rig::policies()?)?,
            ];
            let [auditing, serving] = converse(&mut rigs, height)?;
            let again: f64 = converse(&mut rigs, height)?.iter().sum();
            println!(
                "Auditing {height} blocks of {kind}: {:.0} ms at first contact, of which the \
                 auditor takes {auditing:.0}; then {again:.2} ms. V is {:.0} µs",
                auditing + serving,
                rig::verification()
            );
        }
    }
    Ok(())
}

/// Each finished trade has a partner's signature to check. Cancelled orders have none.
fn subjects(trades: bool) -> Result<Vec<Subject>> {
    let mut world = World::new(1);
    (world.keeps_messages, world.recounts_payments) = (false, false);
    world.add(Spec::matchmaker());
    let [seller, buyer] =
        [(); 2].map(|()| world.add(Spec { has_no_clearing: true, ..Spec::trader() }));
    let grow = |height| {
        while world.engine(seller).ledger().head().sequence < height {
            let offer = world.place_now(seller, ask(1, 1))?;
            let sequel = if trades {
                (buyer, Command::PlaceOrder(bid(1, 1)))
            } else {
                (seller, Command::CancelOrder(offer))
            };
            world.command(sequel.0, sequel.1)?;
            world.run(Duration::from_millis(50));
        }
        let folder = tempfile::tempdir()?;
        let (disk, stored) = (rig::disk(folder.path())?, Vec::from_iter(world.disk(seller).copy()));
        for batch in stored.chunks(10_000) {
            disk.commit(batch.iter().cloned().map(|(key, value)| (key, Some(value))).collect())?;
        }
        Ok(Subject { folder, secret: world.secret(seller), height })
    };
    SIZES.into_iter().map(grow).collect()
}

/// Has the first audit the second, in turns and through the wire's encoding. Returns the
/// milliseconds that each took.
fn converse(rigs: &mut [Rig; 2], height: u64) -> Result<[f64; 2]> {
    let ids = rigs.each_ref().map(|rig| rig.engine.ledger().head().creator);
    let mut inputs = vec![(0, Input::Command(CommandId(1), Command::Audit(ids[1])))];
    let (mut times, mut is_done) = ([0.0; 2], false);
    while let Some((side, input)) = inputs.pop() {
        let started = Instant::now();
        for effect in rigs[side].feed([input])? {
            match effect {
                Effect::Send(to, message) if to == ids[1 - side] => {
                    let message: Message = codec::decode(&codec::encode(&message))?;
                    inputs.push((1 - side, Input::Message(ids[side], message)));
                }
                Effect::Locate(place) => inputs.push((side, Input::Located(place, true))),
                Effect::Reply(_, Ok(Reply::Audit(audit))) => {
                    is_done = audit.height >= height && audit.responsibilities == 0;
                }
                _ => {}
            }
        }
        times[side] += started.elapsed().as_secs_f64() * 1e3;
    }
    if !is_done {
        bail!("the audit failed");
    }
    Ok(times)
}
