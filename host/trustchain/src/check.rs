//! Checks a whole stored ledger, trusting nothing that was recorded about it.

use std::fmt;

use crate::storage::{parse_block_key, parse_block_value};
use crate::{Ledger, Link, PublicKey, Storage, StorageError, VerifiedBlock};

/// Further flaws are counted but not described.
const MAX_DESCRIBED: usize = 100;

/// Something wrong with one stored block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flaw {
    /// Whose chain.
    pub creator: PublicKey,
    /// Which height.
    pub sequence: u64,
    /// What is wrong with the block, as the rest of a sentence.
    pub problem: &'static str,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sequence, creator) = (self.sequence, self.creator);
        write!(f, "block {sequence} of {creator} {}", self.problem)
    }
}

/// What a [`Checker`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// How many chains have a stored block.
    pub chains: u64,
    /// How many blocks were checked.
    pub blocks: u64,
    /// How many flaws there are. The ledger is sound if this is 0.
    pub flaw_count: u64,
    /// The first hundred of them.
    pub flaws: Vec<Flaw>,
}

/// Checks every signature, hash and link of a stored ledger in constant memory. Feed it each entry
/// under [`crate::BLOCK_PREFIX`], in key order.
///
/// The owner's chain must be whole. Others' may have gaps.
pub struct Checker<'a, S> {
    ledger: &'a Ledger<S>,
    report: Report,
    position: Option<(PublicKey, u64)>,
    previous: Option<VerifiedBlock>,
    /// The newest block seen, if its signature is bad. A successor can still vouch for it.
    unsigned: Option<(PublicKey, u64)>,
    own_height: u64,
}

impl<'a, S: Storage> Checker<'a, S> {
    /// Starts a check of `ledger`.
    pub fn new(ledger: &'a Ledger<S>) -> Self {
        Self {
            ledger,
            report: Report::default(),
            position: None,
            previous: None,
            unsigned: None,
            own_height: 0,
        }
    }

    /// Checks the next entry.
    pub fn check(&mut self, key: &[u8], value: &[u8]) -> Result<(), StorageError> {
        let position = parse_block_key(key);
        let position = position.ok_or_else(|| StorageError("a block's key is damaged".into()))?;
        let (creator, sequence) = position;
        self.report.blocks += 1;
        self.report.chains += u64::from(self.position.is_none_or(|(last, _)| last != creator));
        self.position = Some(position);
        if creator == self.ledger.head().creator {
            self.expect_own_height(sequence.saturating_sub(1));
            self.own_height = sequence;
        }

        let previous = self.previous.take();
        let previous = previous.filter(|b| (b.creator(), b.sequence() + 1) == position);
        if previous.is_none() {
            self.end_run();
        }
        let network = self.ledger.network();
        let intact = parse_block_value(value).filter(|block| {
            (block.creator(), block.sequence()) == position
                && network.block_hash(block.as_bytes()) == block.hash()
        });
        let Some(block) = intact else {
            self.flaw(position, "is damaged");
            return Ok(());
        };
        if previous.is_some_and(|previous| previous.hash() != block.previous()) {
            self.flaw(position, "does not follow the block before it");
        }
        let forged = block.block.clone().verify(network).is_err();
        if forged && block.signed {
            self.flaw(position, "has a bad signature");
        }
        self.unsigned = (forged && !block.signed).then_some(position);
        if !self.link_is_sound(&block) {
            self.flaw(position, "countersigns a block wrongly or twice");
        }
        self.previous = Some(block);
        Ok(())
    }

    /// The result, once every entry has been checked.
    pub fn finish(mut self) -> Report {
        self.end_run();
        self.expect_own_height(self.ledger.head().sequence);
        self.report
    }

    fn link_is_sound(&self, block: &VerifiedBlock) -> bool {
        let Link::Countersignature(root) = block.link() else {
            return true;
        };
        let indexed = self.ledger.countersignature(root.hash, block.creator());
        let only_one = matches!(indexed, Ok(Some(indexed)) if indexed.hash() == block.hash());
        // The owner stores each root that it countersigns. Others' roots need not be held.
        let has_root = || self.ledger.linked(block).is_ok_and(|root| !root.is_empty());
        only_one && (block.creator() != self.ledger.head().creator || has_root())
    }

    fn expect_own_height(&mut self, height: u64) {
        if self.own_height < height {
            self.flaw((self.ledger.head().creator, self.own_height + 1), "is missing");
        }
    }

    fn end_run(&mut self) {
        if let Some(position) = self.unsigned.take() {
            self.flaw(position, "is covered by no valid signature");
        }
    }

    fn flaw(&mut self, (creator, sequence): (PublicKey, u64), problem: &'static str) {
        self.report.flaw_count += 1;
        if self.report.flaws.len() < MAX_DESCRIBED {
            self.report.flaws.push(Flaw { creator, sequence, problem });
        }
    }
}
