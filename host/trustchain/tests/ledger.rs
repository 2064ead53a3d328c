//! The ledger as an application sees it.
#![allow(clippy::unwrap_used)]

use std::cell::Cell;
use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use xchange_trustchain::*;

type Map = BTreeMap<Vec<u8>, Vec<u8>>;

fn network() -> Network {
    Network::named("test")
}

fn identity(n: u8) -> Identity {
    Identity::from_secret(&[n; 32])
}

fn key(n: u8) -> PublicKey {
    identity(n).public_key()
}

fn open<S: Storage>(storage: S, n: u8) -> Ledger<S> {
    Ledger::open(storage, network(), identity(n)).unwrap()
}

fn ledger(n: u8) -> Ledger<Map> {
    open(Map::new(), n)
}

fn note(payload: &str) -> Content<'_> {
    Content { kind: 1, timestamp: 7, payload: payload.as_bytes() }
}

fn chain(n: u8, notes: &[&str]) -> Vec<Block> {
    let mut ledger = ledger(n);
    let append = |text: &&str| ledger.append(&[], note(text)).unwrap().into_block();
    notes.iter().map(append).collect()
}

fn run(blocks: &[Block]) -> Result<Run, RunError> {
    Run::verify(network(), blocks.to_vec())
}

fn proven(ledger: &Ledger<Map>, culprit: u8) -> (PublicKey, FraudKind) {
    let proof = ledger.fraud(key(culprit)).unwrap().unwrap();
    let copy = FraudProof::from_bytes(&proof.to_bytes()).unwrap();
    copy.verify(network()).unwrap()
}

fn check(storage: &Map, owner: u8) -> Report {
    let ledger = open(storage.clone(), owner);
    let mut checker = Checker::new(&ledger);
    for (key, value) in storage.iter().filter(|(key, _)| key[0] == BLOCK_PREFIX) {
        checker.check(key, value).unwrap();
    }
    checker.finish()
}

/// A ledger of participant `n` whose head is `block`, whatever that is. With it a cheat continues
/// from a block that no honest ledger would have made or continued from.
fn continuing_from(n: u8, block: &Block) -> Ledger<Map> {
    use sha2::{Digest, Sha256};
    let name = Sha256::digest(b"trustchain network\0test");
    let hash = Sha256::digest([b"trustchain block hash\0", &name[..], block.as_bytes()].concat());
    let height = block.sequence().to_be_bytes();
    let value = [&[1], &hash[..], block.as_bytes()].concat();
    let entries = [
        ([&b"b"[..], &key(n).0, &height].concat(), value),
        ([&b"h"[..], &key(n).0].concat(), height.to_vec()),
    ];
    open(Map::from(entries), n)
}

#[test]
fn a_chain_is_linked_and_continues_after_reopening() {
    let mut alice = ledger(1);
    let first = alice.append(&[], note("a")).unwrap();
    let mut alice = open(alice.storage().clone(), 1);
    let second = alice.append(&[], note("b")).unwrap();
    assert_eq!((first.sequence(), first.previous()), (1, Hash::GENESIS));
    assert_eq!((second.sequence(), second.previous()), (2, first.hash()));
    assert_eq!(second.content().payload, b"b");
}

#[test]
fn a_block_is_invalid_on_another_network() {
    let block = chain(1, &["a"]).remove(0);
    let refused = block.verify(Network::named("other")).unwrap_err();
    assert_eq!(refused, BlockError::Signature);
}

#[test]
fn roots_are_made_concurrently_and_answered_in_any_order() {
    let (mut alice, mut bob) = (ledger(1), ledger(2));
    let roots = ["a", "b"].map(|text| alice.append(&[key(2)], note(text)).unwrap());
    let bobs_root = bob.append(&[key(1)], note("c")).unwrap();
    assert!(alice.countersign(&bobs_root, note("")).is_ok());
    for root in roots.iter().rev() {
        assert!(alice.linked(root).unwrap().is_empty());
        let half = bob.countersign(root, note("")).unwrap();
        alice.receive(half.clone().into_block()).unwrap();
        assert_eq!(alice.linked(root).unwrap()[0].hash(), half.hash());
        assert_eq!(bob.linked(&half).unwrap()[0].hash(), root.hash());
    }
    assert_eq!(check(alice.storage(), 1).flaws, []);
}

#[test]
fn a_multi_party_record_is_a_tree_under_its_root() {
    let mut alice = ledger(1);
    let root = alice.append(&[key(2), key(3), key(4)], note("ring")).unwrap();
    for (signed, party) in [4, 2, 3].into_iter().enumerate() {
        assert_eq!(alice.linked(&root).unwrap().len(), signed);
        let half = ledger(party).countersign(&root, note("")).unwrap();
        assert!(alice.receive(half.into_block()).unwrap().countersigns(&root));
    }
    assert_eq!(alice.linked(&root).unwrap().len(), 3);
    let outsider = ledger(5).countersign(&root, note(""));
    assert_eq!(outsider.unwrap_err(), LedgerError::Uninvited);
}

#[test]
fn countersigning_again_returns_the_same_block() {
    let root = ledger(1).append(&[key(2)], note("a")).unwrap();
    let mut bob = ledger(2);
    let first = bob.countersign(&root, note("x")).unwrap();
    assert_eq!(bob.countersign(&root, note("y")).unwrap().hash(), first.hash());
    assert_eq!(bob.head().sequence, 1);
}

#[test]
fn unsound_blocks_are_not_made() {
    let mut alice = ledger(1);
    let crowd: Vec<_> = (2..35).map(key).collect();
    for parties in [&[key(1)][..], &[key(2), key(2)], &crowd] {
        assert_eq!(alice.append(parties, note("")).unwrap_err(), BlockError::Link);
    }
    let large = "x".repeat(MAX_PAYLOAD + 1);
    assert_eq!(alice.append(&[], note(&large)).unwrap_err(), BlockError::TooLarge);
    assert_eq!(alice.head().sequence, 0);
}

#[test]
fn a_long_chain_is_crawled_in_runs() {
    let (mut alice, mut bob) = (ledger(1), ledger(2));
    for _ in 0..MAX_RUN_BLOCKS + 5 {
        alice.append(&[], note("a")).unwrap();
    }
    for expected in [MAX_RUN_BLOCKS, 5] {
        let page = alice.crawl(key(1), bob.height(key(1)).unwrap() + 1).unwrap();
        let page: Vec<_> = page.into_iter().map(VerifiedBlock::into_block).collect();
        assert_eq!(page.len(), expected);
        bob.receive_run(&run(&page).unwrap()).unwrap();
    }
    assert_eq!(bob.height(key(1)).unwrap(), alice.head().sequence);
}

#[test]
fn a_run_with_a_gap_a_bad_link_or_a_stranger_is_refused() {
    let (real, other) = (chain(1, &["a", "b", "c"]), chain(1, &["x", "b"]));
    let refusal = |a: &Block, b: &Block| run(&[a.clone(), b.clone()]).unwrap_err();
    assert_eq!(refusal(&real[0], &real[2]), RunError::Gap(2));
    assert_eq!(refusal(&real[0], &other[1]), RunError::BrokenLink(2));
    assert_eq!(refusal(&chain(2, &["a"])[0], &real[1]), RunError::Mixed);
    assert_eq!(run(&[]).unwrap_err(), RunError::Size);
}

#[test]
fn a_fork_is_proven_from_the_same_or_a_neighbouring_height() {
    let (left, right) = (chain(1, &["a", "l", "c"]), chain(1, &["a", "r", "c"]));
    for (held, shown) in [(1, 1), (1, 2), (2, 1)] {
        let mut bob = ledger(2);
        bob.receive(left[held].clone()).unwrap();
        let refused = bob.receive(right[shown].clone()).unwrap_err();
        assert_eq!(refused, LedgerError::Fraud(key(1), FraudKind::Fork));
        assert_eq!(proven(&bob, 1), (key(1), FraudKind::Fork));
        assert_eq!(check(bob.storage(), 2).flaws, []);
    }
}

#[test]
fn a_run_that_contradicts_any_held_block_is_a_fork() {
    let (left, right) =
        (chain(1, &["a", "l", "c", "d", "e"]), chain(1, &["a", "r", "c", "d", "e"]));
    for held in &left[1..] {
        let mut bob = ledger(2);
        bob.receive(held.clone()).unwrap();
        let refused = bob.receive_run(&run(&right[2..4]).unwrap()).unwrap_err();
        assert_eq!(refused, LedgerError::Fraud(key(1), FraudKind::Fork));
        assert_eq!(proven(&bob, 1), (key(1), FraudKind::Fork));
        assert_eq!(check(bob.storage(), 2).flaws, []);
    }
}

#[test]
fn a_fork_hidden_behind_a_bad_signature_is_still_proven() {
    let mut bytes = chain(1, &["hidden"])[0].as_bytes().to_vec();
    *bytes.last_mut().unwrap() ^= 1;
    let unsigned = Block::from_bytes(bytes).unwrap();
    let tip = continuing_from(1, &unsigned).append(&[], note("tip")).unwrap();

    let mut bob = ledger(2);
    bob.receive_run(&run(&[unsigned.clone(), tip.into_block()]).unwrap()).unwrap();
    assert_eq!(check(bob.storage(), 2).flaws, []);
    assert_eq!(bob.receive(unsigned).unwrap_err(), BlockError::Signature.into());
    assert!(bob.receive(chain(1, &["shown"]).remove(0)).is_err());
    assert_eq!(proven(&bob, 1), (key(1), FraudKind::Fork));
}

#[test]
fn double_countersigning_is_proven() {
    let mut alice = ledger(1);
    let root = alice.append(&[key(2)], note("a")).unwrap();
    let first = ledger(2).countersign(&root, note("x")).unwrap().into_block();
    let second = continuing_from(2, &first).countersign(&root, note("y")).unwrap();
    alice.receive(first).unwrap();
    assert!(alice.receive(second.into_block()).is_err());
    assert_eq!(proven(&alice, 2), (key(2), FraudKind::DoubleCountersign));
}

#[test]
fn honest_blocks_prove_nothing() {
    let (alice, bob) = (chain(1, &["a", "b", "c"]), chain(2, &["x"]));
    for other in [&alice[0], &alice[1], &alice[2], &bob[0]] {
        let proof = FraudProof { exhibits: [vec![alice[0].clone()], vec![other.clone()]] };
        assert_eq!(proof.verify(network()), Err(ProofError::Consistent));
    }
}

#[test]
fn an_own_block_from_elsewhere_is_not_adopted() {
    let refused = ledger(1).receive(chain(1, &["a"]).remove(0)).unwrap_err();
    assert_eq!(refused, LedgerError::OwnBlockUnknown(1));
}

#[test]
fn the_reads_for_one_block_do_not_grow_with_the_database() {
    #[derive(Default)]
    struct Counting(Map, Cell<usize>);
    impl Storage for Counting {
        fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StorageError> {
            self.1.set(self.1.get() + 1);
            Storage::get(&self.0, key)
        }
        fn delete(&mut self, key: Vec<u8>) {
            self.0.delete(key);
        }

        fn put(&mut self, key: Vec<u8>, value: Vec<u8>) {
            self.0.put(key, value);
        }
    }
    let mut bob = open(Counting::default(), 2);
    bob.storage().1.take();
    for block in chain(1, &["a"; 500]) {
        bob.receive(block).unwrap();
        assert!((1..=2).contains(&bob.storage().1.take()));
    }
    bob.receive_run(&run(&chain(3, &["a"; 500])).unwrap()).unwrap();
    assert_eq!(bob.storage().1.take(), 2);
}

#[test]
fn the_checker_finds_a_lost_own_block() {
    let mut alice = ledger(1);
    for _ in 0..3 {
        alice.append(&[], note("a")).unwrap();
    }
    let mut storage = alice.storage().clone();
    storage.remove(&[&b"b"[..], &key(1).0, &2u64.to_be_bytes()].concat());
    let flaw = Flaw { creator: key(1), sequence: 2, problem: "is missing" };
    assert_eq!(check(&storage, 1).flaws, [flaw]);
}

#[test]
fn a_key_prints_as_a_peer_id_and_reads_back() {
    let text = key(1).to_string();
    assert!(text.starts_with("12D3KooW") && text.len() == 52);
    assert_eq!(text.parse(), Ok(key(1)));
    for wrong in ["", "12D3KooW", &text[1..], &text.repeat(9), "é"] {
        assert_eq!(wrong.parse::<PublicKey>(), Err(ParseKeyError));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_altered_block_verifies(index: prop::sample::Index, flip in 1..=255u8, cut: bool) {
        let root = ledger(1).append(&[key(2)], note("payload")).unwrap();
        let mut bytes = root.as_bytes().to_vec();
        let index = index.index(bytes.len());
        if cut { bytes.truncate(index) } else { bytes[index] ^= flip }
        prop_assert!(Block::from_bytes(bytes).and_then(|block| block.verify(network())).is_err());
    }

    #[test]
    fn the_checker_finds_any_altered_byte(index: prop::sample::Index, flip in 1..=255u8) {
        let mut bob = ledger(2);
        bob.receive_run(&run(&chain(1, &["a", "b", "c"])).unwrap()).unwrap();
        let mut storage = bob.storage().clone();
        let value = storage.values_mut().nth(index.index(3)).unwrap();
        let index = 1 + index.index(value.len() - 1);
        value[index] ^= flip;
        prop_assert!(check(&storage, 2).flaw_count > 0);
    }

    #[test]
    fn arbitrary_bytes_are_no_proof(bytes: Vec<u8>) {
        let proof = FraudProof::from_bytes(&[&[1], &bytes[..]].concat());
        prop_assert!(proof.and_then(|proof| proof.verify(network())).is_err());
    }
}
