//! Where a ledger keeps its data, and under which keys.
//!
//! | Key | Value |
//! |---|---|
//! | `b` creator sequence | whether its own signature was checked, its hash, the block |
//! | `h` creator | the greatest height held of that chain |
//! | `c` root-hash party | the height of that party's countersignature |
//! | `f` culprit | a fraud proof |

use std::collections::BTreeMap;

use crate::reader::Reader;
use crate::{Block, Hash, PublicKey, VerifiedBlock};

/// Every stored block, and nothing else, has a key that starts with this byte.
pub const BLOCK_PREFIX: u8 = b'b';

/// The storage failed, or holds what no ledger wrote.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct StorageError(pub String);

/// A key-value store. The ledger makes point reads only, a fixed number per block, which is why
/// its cost does not grow with the database. Its keys start with a lower-case letter; all others
/// are free for the application.
pub trait Storage {
    /// Reads a value, including one that was put but is not yet durable.
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StorageError>;

    /// Stages a write. The owner must make it durable before a block that was appended with it
    /// leaves the process: a participant that forgets a block it has sent forks its own chain.
    fn put(&mut self, key: Vec<u8>, value: Vec<u8>);

    /// Stages a removal.
    fn delete(&mut self, key: Vec<u8>);
}

impl Storage for BTreeMap<Vec<u8>, Vec<u8>> {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StorageError> {
        Ok(BTreeMap::get(self, key).cloned())
    }

    fn put(&mut self, key: Vec<u8>, value: Vec<u8>) {
        self.insert(key, value);
    }

    fn delete(&mut self, key: Vec<u8>) {
        self.remove(&key);
    }
}

/// The key of a block. Those of one chain sort by height.
pub fn block_key(creator: PublicKey, sequence: u64) -> Vec<u8> {
    [&[BLOCK_PREFIX][..], &creator.0, &sequence.to_be_bytes()].concat()
}

pub(crate) fn parse_block_key(key: &[u8]) -> Option<(PublicKey, u64)> {
    let mut reader = Reader(key.strip_prefix(&[BLOCK_PREFIX])?);
    Some((PublicKey(reader.array()?), reader.u64()?))
}

pub(crate) fn height_key(creator: PublicKey) -> Vec<u8> {
    [&b"h"[..], &creator.0].concat()
}

pub(crate) fn countersignature_key(root: Hash, party: PublicKey) -> Vec<u8> {
    [&b"c"[..], &root.0, &party.0].concat()
}

pub(crate) fn fraud_key(culprit: PublicKey) -> Vec<u8> {
    [&b"f"[..], &culprit.0].concat()
}

pub(crate) fn block_value(block: &VerifiedBlock) -> Vec<u8> {
    [&[u8::from(block.signed)][..], &block.hash.0, block.as_bytes()].concat()
}

/// Reads what is stored under a [`block_key`].
pub fn parse_block_value(value: &[u8]) -> Option<VerifiedBlock> {
    let mut reader = Reader(value);
    Some(VerifiedBlock {
        signed: reader.u8()? != 0,
        hash: Hash(reader.array()?),
        block: Block::from_bytes(reader.0.to_vec()).ok()?,
    })
}
