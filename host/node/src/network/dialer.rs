//! Decides whom to dial: the bootstrap peers until they are connected, and traders that the engine
//! has a message for.

use std::collections::HashMap;
use std::time::Duration;

use libp2p::multiaddr::Protocol;
use libp2p::swarm::ConnectionId;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::{Multiaddr, PeerId, Swarm};
use tokio::time::Instant;

use super::behaviour::Behaviour;

/// The first and the longest wait between two dials of a bootstrap peer.
const REDIAL: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(5));
/// The wait between two searches for one trader.
const SEARCH_EVERY: Duration = Duration::from_millis(450);
/// Traders that are searched for within that time.
const SEARCHES: usize = 128;

struct Seed {
    address: Multiaddr,
    /// The id in the address, or else the one that last answered there.
    peer: Option<PeerId>,
    dial: Option<ConnectionId>,
    next_dial: Instant,
    wait: Duration,
}

pub(super) struct Dialer {
    seeds: Vec<Seed>,
    searches: HashMap<PeerId, Instant>,
}

impl Dialer {
    pub(super) fn new(bootstrap: impl Iterator<Item = Multiaddr>) -> Self {
        let seed = |address: Multiaddr| {
            let peer = address
                .iter()
                .find_map(|part| if let Protocol::P2p(id) = part { Some(id) } else { None });
            Seed { address, peer, dial: None, next_dial: Instant::now(), wait: REDIAL.0 }
        };
        Self { seeds: bootstrap.map(seed).collect(), searches: HashMap::new() }
    }

    pub(super) fn tick(&mut self, swarm: &mut Swarm<Behaviour>) {
        let now = Instant::now();
        self.searches.retain(|_, started| now - *started < SEARCH_EVERY);
        for seed in &mut self.seeds {
            let is_reached = seed
                .peer
                .is_some_and(|peer| swarm.is_connected(&peer) || peer == *swarm.local_peer_id());
            if is_reached || seed.dial.is_some() || now < seed.next_dial {
                continue;
            }
            // A port of its own: two nodes that dial each other from their listening ports collide.
            let options = DialOpts::unknown_peer_id()
                .address(seed.address.clone())
                .allocate_new_port()
                .build();
            let connection = options.connection_id();
            seed.dial = swarm.dial(options).ok().map(|()| connection);
            seed.next_dial = now + seed.wait;
            seed.wait = REDIAL.1.min(seed.wait * 2);
        }
    }

    /// A dial has ended: with the peer that answered, or with the reason why none did.
    pub(super) fn dialled(&mut self, connection: ConnectionId, result: Result<PeerId, String>) {
        let Some(seed) = self.seeds.iter_mut().find(|seed| seed.dial == Some(connection)) else {
            return;
        };
        seed.dial = None;
        match result {
            Ok(peer) => seed.peer = Some(peer),
            Err(why) if seed.wait == REDIAL.0 * 8 => {
                tracing::warn!("cannot reach {}, and will keep trying: {why}", seed.address);
            }
            Err(_) => {}
        }
    }

    /// A peer has greeted this node, so it is worth dialling at once should it go.
    pub(super) fn greeted(&mut self, peer: PeerId) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.peer == Some(peer)) {
            (seed.wait, seed.next_dial) = (REDIAL.0, Instant::now());
        }
    }

    /// Tries the addresses that are known for a trader, and asks the network for others.
    pub(super) fn search(&mut self, swarm: &mut Swarm<Behaviour>, peer: PeerId) {
        if self.searches.len() < SEARCHES
            && !self.searches.contains_key(&peer)
            && !swarm.is_connected(&peer)
        {
            self.searches.insert(peer, Instant::now());
            swarm.dial(DialOpts::peer_id(peer).allocate_new_port().build()).ok();
            // The search connects to the closest peers that it finds, and none is closer than this one.
            swarm.behaviour_mut().kad.get_closest_peers(peer);
        }
    }
}
