//! SHA-256 digests, and the network name that every digest and signature is bound to.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// A SHA-256 digest. It prints as 64 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Hash(#[serde(with = "serde_bytes")] pub [u8; 32]);

impl Hash {
    /// What the first block of a chain names as its predecessor.
    pub const GENESIS: Self = Self([0; 32]);

    /// The digest of the parts, one after another.
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut hasher = Sha256::new();
        parts.iter().for_each(|part| hasher.update(part));
        Self(hasher.finalize().into())
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:.12}")
    }
}

/// The network that a ledger belongs to. A block of one network is invalid on every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network(Hash);

impl Network {
    /// The network of this name.
    pub fn named(name: &str) -> Self {
        Self(Hash::of(&[b"trustchain network\0", name.as_bytes()]))
    }

    /// The bytes that the creator of a block signs.
    pub(crate) fn signed_bytes(&self, body: &[u8]) -> Vec<u8> {
        [b"trustchain block signature\0".as_slice(), &self.0.0, body].concat()
    }

    /// The hash of a whole block. It covers the signature, so no relay can swap that for another.
    pub(crate) fn block_hash(&self, block: &[u8]) -> Hash {
        Hash::of(&[b"trustchain block hash\0", &self.0.0, block])
    }
}
