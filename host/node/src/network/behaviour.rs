//! The transports and protocols that a node speaks.

use std::time::Duration;

use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::identity::Keypair;
use libp2p::kad::store::MemoryStore;
use libp2p::swarm::NetworkBehaviour;
use libp2p::{StreamProtocol, Swarm, SwarmBuilder, identify, kad, noise, ping, tcp, yamux};

use super::streams::Streams;
use crate::Error;

const CONNECTIONS: u32 = 1024;
const CONNECTIONS_PER_PEER: u32 = 4;
const PENDING_CONNECTIONS: u32 = 256;

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    limits: connection_limits::Behaviour,
    pub(super) streams: Streams,
    pub(super) kad: kad::Behaviour<MemoryStore>,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
}

/// The protocols' names include the network's, so nodes of different networks have none in common.
pub(super) fn protocol(network: &str, name: &str) -> StreamProtocol {
    StreamProtocol::try_from_owned(format!("/xchange/{network}/{name}/1"))
        .expect("it starts with a slash")
}

pub(super) fn swarm(secret: [u8; 32], network: &str) -> Result<Swarm<Behaviour>, Error> {
    let keypair = Keypair::ed25519_from_bytes(secret).map_err(Error::internal)?;
    let id = keypair.public().to_peer_id();
    let mut kad_config = kad::Config::new(protocol(network, "kad"));
    // It is used for routing only, so it stores nobody's records.
    kad_config
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_query_timeout(Duration::from_secs(10));
    let mut kad = kad::Behaviour::with_config(id, MemoryStore::new(id), kad_config);
    kad.set_mode(Some(kad::Mode::Server));
    let limits = ConnectionLimits::default()
        .with_max_established(Some(CONNECTIONS))
        .with_max_established_per_peer(Some(CONNECTIONS_PER_PEER))
        .with_max_pending_incoming(Some(PENDING_CONNECTIONS));
    let identity = identify::Config::new(protocol(network, "trade").to_string(), keypair.public());
    let behaviour = Behaviour {
        limits: connection_limits::Behaviour::new(limits),
        streams: Streams::new(protocol(network, "trade")),
        kad,
        identify: identify::Behaviour::new(identity.with_push_listen_addr_updates(true)),
        ping: ping::Behaviour::default(),
    };
    let builder = SwarmBuilder::with_existing_identity(keypair).with_tokio();
    let builder =
        builder.with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default);
    let Ok(builder) = builder.map_err(Error::internal)?.with_quic().with_behaviour(|_| behaviour);
    Ok(builder.build())
}
