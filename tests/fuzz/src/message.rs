//! Any bytes, as a message from the counterparty of a node that is trading.
#![no_main]

use std::sync::LazyLock;

use xchange_fuzz::{Contents, exercise, sample};
use xchange_protocol::{Input, Message, TraderId, codec};

static NODE: LazyLock<([u8; 32], TraderId, Contents)> = LazyLock::new(sample);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = codec::decode::<Message>(bytes) {
        assert_eq!(codec::decode(&codec::encode(&message)).as_ref(), Ok(&message));
        let (secret, peer, disk) = &*NODE;
        exercise(
            secret,
            disk.clone(),
            [Input::Connected(*peer, true), Input::Message(*peer, message)],
        );
    }
});
