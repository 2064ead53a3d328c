//! Proofs that a participant signed two things that cannot both be true.

use std::fmt;

use crate::reader::Reader;
use crate::{Block, Link, Network, PublicKey, Run, RunError, VerifiedBlock};

const VERSION: u8 = 1;

/// What a participant did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FraudKind {
    /// It made two different blocks at one height.
    Fork,
    /// It countersigned one root twice.
    DoubleCountersign,
}

impl fmt::Display for FraudKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fork => "forked its chain",
            Self::DoubleCountersign => "countersigned one block twice",
        })
    }
}

/// Why a proof proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ProofError {
    #[error("the proof is malformed")]
    Malformed,
    #[error("an exhibit is not genuine: {0}")]
    Exhibit(#[from] RunError),
    #[error("the exhibits do not contradict each other")]
    Consistent,
}

/// Two blocks of one creator that contradict each other. Checking it needs no ledger.
///
/// Each exhibit is a block followed by as many successors as it takes to reach a valid signature.
/// A cheat therefore gains nothing by signing only the tip of a chain properly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FraudProof {
    /// The two exhibits, in any order.
    pub exhibits: [Vec<Block>; 2],
}

impl FraudProof {
    /// Names the culprit and what it did, at the cost of two signature checks.
    pub fn verify(&self, network: Network) -> Result<(PublicKey, FraudKind), ProofError> {
        let [a, b] = self.exhibits.clone().map(|run| Run::verify(network, run));
        let (a, b) = (a?, b?);
        let kind = contradiction(a.first(), b.first()).ok_or(ProofError::Consistent)?;
        Ok((a.first().creator(), kind))
    }

    /// A versioned encoding, for storing and sending.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![VERSION];
        for exhibit in &self.exhibits {
            bytes.extend((exhibit.len() as u64).to_be_bytes());
            for block in exhibit {
                bytes.extend((block.as_bytes().len() as u64).to_be_bytes());
                bytes.extend(block.as_bytes());
            }
        }
        bytes
    }

    /// Reads what [`Self::to_bytes`] wrote. The result is still to be verified.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ProofError> {
        let mut reader = Reader(bytes);
        let version = reader.u8();
        match (version, exhibit(&mut reader), exhibit(&mut reader)) {
            (Some(VERSION), Some(a), Some(b)) if reader.0.is_empty() => {
                Ok(Self { exhibits: [a, b] })
            }
            _ => Err(ProofError::Malformed),
        }
    }
}

fn exhibit(reader: &mut Reader<'_>) -> Option<Vec<Block>> {
    let blocks = (0..reader.u64()?).map(|_| {
        let length = usize::try_from(reader.u64()?).ok()?;
        Block::from_bytes(reader.take(length)?.to_vec()).ok()
    });
    blocks.collect()
}

/// What the two blocks prove together, if anything.
pub(crate) fn contradiction(a: &VerifiedBlock, b: &VerifiedBlock) -> Option<FraudKind> {
    if a.creator() != b.creator() || a.hash() == b.hash() {
        return None;
    }
    let disowns = |later: &VerifiedBlock, earlier: &VerifiedBlock| {
        later.sequence() == earlier.sequence() + 1 && later.previous() != earlier.hash()
    };
    if a.sequence() == b.sequence() || disowns(a, b) || disowns(b, a) {
        return Some(FraudKind::Fork);
    }
    match (a.link(), b.link()) {
        (Link::Countersignature(x), Link::Countersignature(y)) if x.hash == y.hash => {
            Some(FraudKind::DoubleCountersign)
        }
        _ => None,
    }
}
