//! libp2p: TCP with Noise and QUIC, one long-lived stream per connection, and Kademlia to find the
//! address behind a trader's id. The node's key is its peer id, so every message is authenticated.

mod behaviour;
mod dialer;
#[cfg(test)]
#[cfg(target_os = "linux")]
mod hostile_peer;
mod link;
mod streams;
mod task;

use std::fmt::Display;
use std::net::{IpAddr, TcpListener, UdpSocket};

use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use xchange_protocol::{Message, TraderId, codec};

use crate::Error;
use crate::config::Config;
use crate::runner::Inbox;

/// Messages that may wait for the network's task. Past that they are dropped, and sent again later.
const OUTGOING: usize = 65_536;

/// What the network's task reports.
#[derive(Clone, Default)]
pub(crate) struct Reach {
    pub(crate) addresses: Vec<Multiaddr>,
    pub(crate) peers: usize,
}

/// The way to the network's task. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct Network {
    outgoing: mpsc::Sender<(TraderId, Vec<u8>)>,
    reach: watch::Receiver<Reach>,
}

impl Network {
    /// Listens, and starts dialling the bootstrap peers.
    pub(crate) async fn start(
        config: &Config,
        secret: [u8; 32],
        inbox: Inbox,
        tasks: &mut JoinSet<()>,
    ) -> Result<Self, Error> {
        let mut swarm = behaviour::swarm(secret, &config.network.name)?;
        for_each_address(config, |address| swarm.listen_on(address.clone()).map(drop))?;
        let ((outgoing, messages), (report, mut reach)) =
            (mpsc::channel(OUTGOING), watch::channel(Reach::default()));
        tasks.spawn(task::Task::new(swarm, &config.network, inbox, report).run(messages));
        let announced =
            reach.wait_for(|reach| reach.addresses.len() >= config.network.listen.len());
        tokio::time::timeout(std::time::Duration::from_secs(1), announced).await.ok();
        Ok(Self { outgoing, reach })
    }

    pub(crate) fn send(&self, peer: TraderId, message: &Message) {
        self.outgoing.try_send((peer, codec::encode(message))).ok();
    }

    pub(crate) fn reach(&self) -> Reach {
        self.reach.borrow().clone()
    }
}

/// Fails if a port is taken. libp2p itself would share it with another node without a word.
pub(crate) fn check_ports(config: &Config) -> Result<(), Error> {
    for_each_address(config, probe)
}

fn for_each_address<E: Display>(
    config: &Config,
    mut bind: impl FnMut(&Multiaddr) -> Result<(), E>,
) -> Result<(), Error> {
    config.network.listen.iter().try_for_each(|setting| {
        let (place, address) = (config.source.place(setting.span()), &setting.get_ref().0);
        bind(address).map_err(|error| {
            Error::unavailable(format_args!(
                "{place}: cannot listen on {address}: {error}; choose another port"
            ))
        })
    })
}

fn probe(address: &Multiaddr) -> std::io::Result<()> {
    match (ip(address), address.iter().nth(1)) {
        (Some(ip), Some(Protocol::Tcp(port))) => TcpListener::bind((ip, port)).map(drop),
        (Some(ip), Some(Protocol::Udp(port))) => UdpSocket::bind((ip, port)).map(drop),
        _ => Ok(()),
    }
}

fn ip(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}

fn peer_id(trader: TraderId) -> Option<PeerId> {
    PeerId::from_bytes(&trader.to_peer_id()).ok()
}

fn trader_id(peer: PeerId) -> Option<TraderId> {
    TraderId::from_peer_id(&peer.to_bytes())
}
