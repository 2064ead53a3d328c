//! Any bytes, in place of one stored record. The first byte says which.
#![no_main]

use std::sync::LazyLock;

use xchange_fuzz::{Contents, exercise, sample};
use xchange_protocol::{Input, TraderId};

static NODE: LazyLock<([u8; 32], TraderId, Contents)> = LazyLock::new(sample);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (secret, peer, mut disk) = NODE.clone();
    let Some((which, value)) = bytes.split_first() else { return };
    if let Some(record) = disk.values_mut().nth(usize::from(*which)) {
        *record = value.into();
        exercise(&secret, disk, [Input::Connected(peer, true)]);
    }
});
