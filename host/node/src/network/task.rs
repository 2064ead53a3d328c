//! The task that owns the swarm, and tells the engine who comes and goes.

use std::collections::HashMap;
use std::time::Duration;

use futures::StreamExt;
use libp2p::swarm::{ConnectionId, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Stream, Swarm, identify, ping};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use xchange_protocol::{Input, TraderId};

use super::behaviour::{Behaviour, BehaviourEvent, protocol};
use super::dialer::Dialer;
use super::link::{self, Greeting, Outbox};
use super::streams::Opened;
use super::{Reach, ip, peer_id, trader_id};
use crate::config;
use crate::runner::Inbox;

/// Addresses that are kept for one peer.
const ADDRESSES: usize = 8;

enum Link {
    Greeted(TraderId, ConnectionId, Stream, Greeting),
    Ended(TraderId, ConnectionId, std::io::Result<()>),
}

pub(super) struct Task {
    swarm: Swarm<Behaviour>,
    dialer: Dialer,
    network: config::Name,
    greeting: Greeting,
    inbox: Inbox,
    reach: watch::Sender<Reach>,
    /// Each peer's working streams, oldest first.
    outboxes: HashMap<TraderId, Vec<(ConnectionId, Outbox)>>,
    links: JoinSet<Link>,
    /// The remote address of each connection.
    remotes: HashMap<ConnectionId, Multiaddr>,
}

impl Task {
    pub(super) fn new(
        swarm: Swarm<Behaviour>,
        config: &config::Network,
        inbox: Inbox,
        reach: watch::Sender<Reach>,
    ) -> Self {
        Self {
            swarm,
            dialer: Dialer::new(config.bootstrap.iter().map(|address| address.0.clone())),
            network: config.name.clone(),
            greeting: Greeting { matchmaker: config.matchmaker },
            inbox,
            reach,
            outboxes: HashMap::new(),
            links: JoinSet::new(),
            remotes: HashMap::new(),
        }
    }

    pub(super) async fn run(mut self, mut outgoing: mpsc::Receiver<(TraderId, Vec<u8>)>) {
        let mut ticks = tokio::time::interval(Duration::from_millis(200));
        loop {
            tokio::select! {
                Some((peer, frame)) = outgoing.recv() => self.send(peer, frame),
                Some(Ok(link)) = self.links.join_next() => self.on_link(link),
                event = self.swarm.select_next_some() => self.on_swarm(event),
                _ = ticks.tick() => self.dialer.tick(&mut self.swarm),
            }
        }
    }

    /// A message for a peer that is not connected is dropped: the engine repeats it on connection.
    fn send(&mut self, peer: TraderId, frame: Vec<u8>) {
        match (self.outboxes.get(&peer).and_then(|outboxes| outboxes.last()), peer_id(peer)) {
            (Some((_, outbox)), _) => outbox.push(frame),
            (None, Some(peer)) => self.dialer.search(&mut self.swarm, peer),
            (None, None) => {}
        }
    }

    fn on_swarm(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::NewListenAddr { address, .. } => {
                self.reach.send_modify(|reach| reach.addresses.push(address))
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.reach.send_modify(|reach| reach.addresses.retain(|known| *known != address));
            }
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                self.dialer.dialled(connection_id, Ok(peer_id));
                self.remotes.insert(connection_id, endpoint.get_remote_address().clone());
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                drop(self.remotes.remove(&connection_id))
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                self.dialer.dialled(connection_id, Err(error.to_string()));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Streams(opened)) => self.on_stream(opened),
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                connection_id,
                peer_id,
                info,
            })) => {
                self.learn(connection_id, peer_id, info);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping::Event {
                connection,
                result: Err(_),
                ..
            })) => {
                self.swarm.close_connection(connection);
            }
            _ => {}
        }
    }

    /// Remembers where a peer listens. A distant peer cannot point this node at its own loopback.
    fn learn(&mut self, connection: ConnectionId, peer: PeerId, info: identify::Info) {
        let is_loopback = |address: &Multiaddr| ip(address).is_some_and(|ip| ip.is_loopback());
        let is_local = self.remotes.get(&connection).is_some_and(is_loopback);
        if info.protocol_version == protocol(&self.network, "trade").as_ref() {
            let usable =
                info.listen_addrs.into_iter().filter(|address| is_local || !is_loopback(address));
            for address in usable.take(ADDRESSES) {
                self.swarm.behaviour_mut().kad.add_address(&peer, address);
            }
        }
    }

    fn on_stream(&mut self, Opened { peer, connection, stream }: Opened) {
        let (Some(trader), Some(mut stream)) = (trader_id(peer), stream) else {
            tracing::warn!(%peer, "a peer is not on the network \"{}\"", self.network);
            self.swarm.close_connection(connection);
            return;
        };
        let own = self.greeting;
        self.links.spawn(async move {
            match link::greet(&mut stream, own).await {
                Ok(theirs) => Link::Greeted(trader, connection, stream, theirs),
                Err(error) => Link::Ended(trader, connection, Err(error)),
            }
        });
    }

    fn on_link(&mut self, link: Link) {
        match link {
            Link::Greeted(peer, connection, stream, Greeting { matchmaker }) => {
                let (outbox, serve) = link::open(stream, peer, self.inbox.clone());
                let outboxes = self.outboxes.entry(peer).or_default();
                outboxes.push((connection, outbox));
                if outboxes.len() == 1 {
                    tracing::info!(%peer, matchmaker, "connected");
                }
                self.inbox.input(Input::Connected(peer, matchmaker));
                self.links.spawn(async move { Link::Ended(peer, connection, serve.await) });
                peer_id(peer).into_iter().for_each(|peer| self.dialer.greeted(peer));
            }
            Link::Ended(peer, connection, result) => {
                tracing::debug!(%peer, ?result, "a stream ended");
                self.swarm.close_connection(connection);
                let Some(outboxes) = self.outboxes.get_mut(&peer) else { return };
                outboxes.retain(|(other, _)| *other != connection);
                if outboxes.is_empty() {
                    tracing::info!(%peer, "disconnected");
                    self.outboxes.remove(&peer);
                    self.inbox.input(Input::Disconnected(peer));
                }
            }
        }
        self.reach.send_modify(|reach| reach.peers = self.outboxes.len());
    }
}
