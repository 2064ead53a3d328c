//! Spreads rule bundles. Announcements travel by gossip, and each node then fetches the file from any
//! peer that has it. Peers also compare catalogues when they meet and now and then, which is how a
//! node catches up on what it has missed.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use libp2p::PeerId;
use libp2p::gossipsub::{MessageAcceptance, MessageId};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use xchange_rules::{Announcement, Bundle};
use xchange_trustchain::Hash;

use super::questions::{CHUNK, Question};
use super::{Errand, Network};
use crate::rules::{Interest, Rules};

const COMPARE_EVERY: Duration = Duration::from_secs(15);
/// A bundle that nobody has by then is left to the next comparison.
const FETCH_TIME: Duration = Duration::from_secs(60);
/// The first and the longest wait before another peer is tried.
const RETRY: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(1));
/// A peer is given ten seconds, and one more for each of these bytes.
const SLOWEST_BYTES_PER_SECOND: usize = 100_000;
/// What is fetched only for others, in MiB with each bundle counting for one more: at once, and the
/// time in which one is earned.
const ALLOWANCE: (usize, Duration) = (128, Duration::from_secs(10));
const CATALOGUE_ITEMS: usize = 256;

pub(super) enum News {
    Gossip(PeerId, MessageId, Vec<u8>),
    /// A peer's catalogue is worth a look.
    Met(PeerId),
}

enum Done {
    Catalogue(PeerId, Vec<Announcement>),
    Fetch(Hash),
}

pub(super) struct Courier {
    network: Network,
    rules: Arc<Rules>,
    work: JoinSet<Done>,
    comparing: HashSet<PeerId>,
    fetching: HashSet<Hash>,
    /// Files in memory at once: of trusted bundles, and of carried ones.
    downloads: [Arc<Semaphore>; 2],
    /// When the allowance will be whole again.
    repaid: Instant,
}

impl Courier {
    pub(super) fn new(network: Network, rules: Arc<Rules>) -> Self {
        Self {
            network,
            rules,
            work: JoinSet::new(),
            comparing: HashSet::new(),
            fetching: HashSet::new(),
            downloads: [2, 1].map(|room| Arc::new(Semaphore::new(room))),
            repaid: Instant::now(),
        }
    }

    pub(super) async fn run(mut self, mut news: mpsc::Receiver<News>) {
        let mut ticks = tokio::time::interval(COMPARE_EVERY);
        loop {
            tokio::select! {
                Some(news) = news.recv() => match news {
                    News::Gossip(from, id, bytes) => {
                        let verdict = match Announcement::verify(&bytes) {
                            Ok(bundle) if self.consider(&bundle, from) => MessageAcceptance::Accept,
                            Ok(_) => MessageAcceptance::Ignore,
                            Err(_) => MessageAcceptance::Reject,
                        };
                        self.network.order(Errand::Judge(id, from, verdict));
                    }
                    News::Met(peer) => self.compare(peer),
                },
                Some(Ok(done)) = self.work.join_next() => match done {
                    Done::Catalogue(from, bundles) => {
                        self.comparing.remove(&from);
                        bundles.iter().for_each(|bundle| _ = self.consider(bundle, from));
                    }
                    Done::Fetch(id) => drop(self.fetching.remove(&id)),
                },
                _ = ticks.tick() => self.network.any_peer().into_iter().for_each(|peer| self.compare(peer)),
            }
        }
    }

    fn compare(&mut self, peer: PeerId) {
        if !self.comparing.insert(peer) {
            return;
        }
        let (network, rules) = (self.network.clone(), self.rules.clone());
        self.work.spawn(async move {
            let (answer, held) =
                (network.ask(peer, Question::Catalogue {}).await, rules.catalogue());
            let items = answer.items.iter().take(CATALOGUE_ITEMS);
            let new =
                items.filter(|bytes| !held.iter().any(|held| held.as_bytes() == bytes.as_slice()));
            // One that does not verify ends the list, so a peer cannot have much checked in vain.
            Done::Catalogue(peer, new.map_while(|bytes| Announcement::verify(bytes).ok()).collect())
        });
    }

    /// Starts fetching a bundle if it is wanted. Returns whether others should hear of it.
    fn consider(&mut self, bundle: &Announcement, from: PeerId) -> bool {
        let downloads = match self.rules.interest(bundle) {
            Ok(Interest::Held) => return true,
            _ if self.fetching.contains(&bundle.id()) => return true,
            Ok(Interest::Trusted) => self.downloads[0].clone(),
            Ok(Interest::Carried) if self.afford(bundle) => self.downloads[1].clone(),
            refused => {
                tracing::debug!(%from, ?refused, "passed over {bundle}");
                return false;
            }
        };
        self.fetching.insert(bundle.id());
        let (network, rules, bundle) = (self.network.clone(), self.rules.clone(), bundle.clone());
        self.work.spawn(async move {
            fetch(&network, rules, &downloads, &bundle, from).await;
            Done::Fetch(bundle.id())
        });
        true
    }

    fn afford(&mut self, bundle: &Announcement) -> bool {
        let (now, cost) = (Instant::now(), 1 + (bundle.file_size() >> 20) as u32);
        let repaid = self.repaid.max(now) + ALLOWANCE.1 * cost;
        let is_within = repaid <= now + ALLOWANCE.1 * ALLOWANCE.0 as u32;
        self.repaid = if is_within { repaid } else { self.repaid };
        is_within
    }
}

/// The peer that told of a bundle may still be fetching it, so it takes turns with any other.
async fn fetch(
    network: &Network,
    rules: Arc<Rules>,
    downloads: &Semaphore,
    bundle: &Announcement,
    from: PeerId,
) {
    let patience = Duration::from_secs(10 + (bundle.file_size() / SLOWEST_BYTES_PER_SECOND) as u64);
    let (deadline, mut pause, mut failed) = (Instant::now() + FETCH_TIME, RETRY.0, HashSet::new());
    for turn in 0.. {
        let peer = if turn % 2 == 0 { Some(from) } else { network.any_peer() };
        if let Some(peer) = peer.filter(|peer| !failed.contains(peer)) {
            let _room = downloads.acquire().await;
            if !matches!(rules.interest(bundle), Ok(Interest::Trusted | Interest::Carried)) {
                return;
            }
            let file = timeout(patience, download(network, peer, bundle)).await;
            let (rules, id) = (rules.clone(), bundle.id());
            let take = move |file| {
                let whole =
                    Bundle::verify(file).ok().filter(|whole| whole.announcement().id() == id)?;
                Some(rules.accept(&whole))
            };
            match file {
                Ok(None) => {}
                Ok(Some(file)) => match tokio::task::spawn_blocking(move || take(file)).await {
                    Ok(None) => drop(failed.insert(peer)),
                    outcome => return tracing::debug!(%peer, ?outcome, "fetched {bundle}"),
                },
                Err(_) => drop(failed.insert(peer)),
            }
        }
        if Instant::now() > deadline {
            return;
        }
        sleep(pause).await;
        pause = RETRY.1.min(pause * 5 / 4);
    }
}

async fn download(network: &Network, peer: PeerId, bundle: &Announcement) -> Option<Vec<u8>> {
    let mut file = Vec::new();
    while file.len() < bundle.file_size() {
        let question = Question::Chunk { bundle: bundle.id(), offset: file.len() as u64 };
        let expected = CHUNK.min(bundle.file_size() - file.len());
        let chunk = network
            .ask(peer, question)
            .await
            .items
            .pop()
            .filter(|chunk| chunk.len() == expected)?;
        file.extend_from_slice(&chunk);
    }
    Some(file)
}
