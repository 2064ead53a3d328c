//! Writes the starting points of the fuzz targets into the folder that its argument names.

use std::fs;
use std::path::PathBuf;

use xchange_protocol::{Message, codec};
use xchange_simulator::{NodeId, World};

fn main() {
    let folder = PathBuf::from(std::env::args().nth(1).expect("name a folder"));
    let save = |target: &str, number: usize, bytes: &[u8]| {
        fs::create_dir_all(folder.join(target)).unwrap();
        fs::write(folder.join(target).join(number.to_string()), bytes).unwrap();
    };
    let (world, node, counterparty) = (World::busy(), NodeId(2), NodeId(1));
    for (number, envelope) in world.sent.iter().enumerate() {
        save("message", number, &codec::encode(&envelope.message));
        if let Message::Block(block) | Message::Order { block, .. } = &envelope.message {
            save("block", number, block.as_bytes());
        }
    }
    let disk = world.disk(node).copy();
    for (number, value) in (0..=u8::MAX).zip(disk.values()) {
        save("record", number.into(), &[&[number], &value[..]].concat());
    }
    fs::write(
        folder.join("node"),
        codec::encode(&(world.secret(node), world.id(counterparty), disk)),
    )
    .unwrap();
}
