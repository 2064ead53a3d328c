//! Blocks and their one canonical encoding.
//!
//! ```text
//! version:1 creator:32 sequence:8 previous:32 timestamp:8 kind:1 link payload signature:64
//!
//! link    = 0                              unilateral
//!         | 1 count:1 (key:32)*            root
//!         | 2 creator:32 sequence:8 hash:32  countersignature
//! payload = length:2 bytes
//! ```
//!
//! Integers are big-endian.

use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::reader::Reader;
use crate::{Hash, Identity, Network, PublicKey};

const VERSION: u8 = 1;
const SIGNATURE_BYTES: usize = 64;

/// The largest payload of one block, in bytes.
pub const MAX_PAYLOAD: usize = 16 * 1024;

/// The most parties that a root may name besides its creator.
pub const MAX_PARTIES: usize = 32;

/// Names one block exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockRef {
    /// Whose chain holds it.
    pub creator: PublicKey,
    /// Its height in that chain.
    pub sequence: u64,
    /// Its hash.
    pub hash: Hash,
}

/// How a block is entangled with other chains.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Link {
    /// It concerns its creator alone.
    Unilateral,
    /// It asks these parties to countersign: one for a bilateral record, more for a multi-party one.
    Root(Vec<PublicKey>),
    /// It countersigns this root.
    Countersignature(BlockRef),
}

/// What the application puts into a block.
#[derive(Clone, Copy, Debug)]
pub struct Content<'a> {
    /// The application's tag for the payload.
    pub kind: u8,
    /// Milliseconds since 1970 by the creator's clock, which nothing here trusts.
    pub timestamp: u64,
    /// At most [`MAX_PAYLOAD`] bytes.
    pub payload: &'a [u8],
}

/// Why bytes are not a valid block.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum BlockError {
    #[error("the block is cut short, or has bytes left over")]
    Malformed,
    #[error("the block has format {0}, and this release reads format {VERSION}")]
    Version(u8),
    #[error("the payload is larger than {MAX_PAYLOAD} bytes")]
    TooLarge,
    #[error("the sequence number and the previous hash do not fit together")]
    Position,
    #[error("a link names 1 to {MAX_PARTIES} different parties, and never the block's own creator")]
    Link,
    #[error("the signature is not the creator's, or is for another network")]
    Signature,
}

/// A well-formed block, as it was received. Nothing says yet that its creator made it: see
/// [`VerifiedBlock`]. Cloning is cheap.
#[derive(Clone, PartialEq, Eq)]
pub struct Block(Arc<Parsed>);

#[derive(PartialEq, Eq)]
struct Parsed {
    bytes: Vec<u8>,
    creator: PublicKey,
    sequence: u64,
    previous: Hash,
    timestamp: u64,
    kind: u8,
    link: Link,
    payload: Range<usize>,
}

impl Block {
    /// Parses the canonical encoding. No other encoding of the same block exists.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self, BlockError> {
        match bytes.first() {
            Some(&VERSION) => {}
            Some(&other) => return Err(BlockError::Version(other)),
            None => return Err(BlockError::Malformed),
        }
        let parsed = parse(bytes).ok_or(BlockError::Malformed)?;
        if parsed.payload.len() > MAX_PAYLOAD {
            return Err(BlockError::TooLarge);
        }
        // The last height is excluded so that "the next height" never overflows.
        let in_range = (1..u64::MAX).contains(&parsed.sequence);
        if !in_range || (parsed.sequence == 1) != (parsed.previous == Hash::GENESIS) {
            return Err(BlockError::Position);
        }
        check_link(&parsed.link, parsed.creator)?;
        Ok(Self(Arc::new(parsed)))
    }

    /// The canonical encoding.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// Whose chain it claims to be in.
    pub fn creator(&self) -> PublicKey {
        self.0.creator
    }

    /// Its height in that chain, from 1.
    pub fn sequence(&self) -> u64 {
        self.0.sequence
    }

    /// The hash of the block before it.
    pub fn previous(&self) -> Hash {
        self.0.previous
    }

    /// How it is entangled with other chains.
    pub fn link(&self) -> &Link {
        &self.0.link
    }

    /// What the application put into it.
    pub fn content(&self) -> Content<'_> {
        Content {
            kind: self.0.kind,
            timestamp: self.0.timestamp,
            payload: &self.0.bytes[self.0.payload.clone()],
        }
    }

    /// Whether it is a root that asks `party` to countersign.
    pub fn invites(&self, party: PublicKey) -> bool {
        matches!(self.link(), Link::Root(parties) if parties.contains(&party))
    }

    /// Checks the signature, at the cost of one Ed25519 verification.
    pub fn verify(self, network: Network) -> Result<VerifiedBlock, BlockError> {
        let parts = self.as_bytes().split_last_chunk::<SIGNATURE_BYTES>();
        let (body, signature) = parts.ok_or(BlockError::Malformed)?;
        if !self.creator().verifies_again(&network.signed_bytes(body), signature) {
            return Err(BlockError::Signature);
        }
        Ok(self.vouched(network, true))
    }

    /// For a block whose origin the caller has established.
    pub(crate) fn vouched(self, network: Network, signed: bool) -> VerifiedBlock {
        VerifiedBlock { hash: network.block_hash(self.as_bytes()), block: self, signed }
    }
}

fn parse(bytes: Vec<u8>) -> Option<Parsed> {
    let mut reader = Reader(bytes.get(1..)?);
    let creator = PublicKey(reader.array()?);
    let sequence = reader.u64()?;
    let previous = Hash(reader.array()?);
    let timestamp = reader.u64()?;
    let kind = reader.u8()?;
    let link = match reader.u8()? {
        0 => Link::Unilateral,
        1 => {
            let parties = (0..reader.u8()?).map(|_| reader.array().map(PublicKey));
            Link::Root(parties.collect::<Option<_>>()?)
        }
        2 => Link::Countersignature(BlockRef {
            creator: PublicKey(reader.array()?),
            sequence: reader.u64()?,
            hash: Hash(reader.array()?),
        }),
        _ => return None,
    };
    let length = usize::from(reader.u16()?);
    let start = bytes.len() - reader.0.len();
    (reader.0.len() == length + SIGNATURE_BYTES).then_some(Parsed {
        bytes,
        creator,
        sequence,
        previous,
        timestamp,
        kind,
        link,
        payload: start..start + length,
    })
}

fn check_link(link: &Link, creator: PublicKey) -> Result<(), BlockError> {
    let sound = match link {
        Link::Unilateral => true,
        Link::Root(parties) => {
            (1..=MAX_PARTIES).contains(&parties.len())
                && !parties.contains(&creator)
                && (1..parties.len()).all(|i| !parties[..i].contains(&parties[i]))
        }
        Link::Countersignature(root) => root.creator != creator && root.sequence > 0,
    };
    sound.then_some(()).ok_or(BlockError::Link)
}

/// Encodes and signs the block that follows `head`.
pub(crate) fn sign(
    network: Network,
    identity: &Identity,
    head: &BlockRef,
    link: &Link,
    content: Content<'_>,
) -> Result<VerifiedBlock, BlockError> {
    let length = u16::try_from(content.payload.len()).map_err(|_| BlockError::TooLarge)?;
    let mut bytes = Vec::with_capacity(256 + content.payload.len());
    bytes.push(VERSION);
    bytes.extend(head.creator.0);
    bytes.extend((head.sequence + 1).to_be_bytes());
    bytes.extend(head.hash.0);
    bytes.extend(content.timestamp.to_be_bytes());
    bytes.push(content.kind);
    match link {
        Link::Unilateral => bytes.push(0),
        Link::Root(parties) => {
            bytes.extend([1, u8::try_from(parties.len()).map_err(|_| BlockError::Link)?]);
            bytes.extend(parties.iter().flat_map(|party| party.0));
        }
        Link::Countersignature(root) => {
            bytes.push(2);
            bytes.extend(root.creator.0);
            bytes.extend(root.sequence.to_be_bytes());
            bytes.extend(root.hash.0);
        }
    }
    bytes.extend(length.to_be_bytes());
    bytes.extend(content.payload);
    let signature = identity.sign(&network.signed_bytes(&bytes));
    bytes.extend(signature);
    Ok(Block::from_bytes(bytes)?.vouched(network, true))
}

impl fmt::Debug for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Block({:?} #{})", self.creator(), self.sequence())
    }
}

impl Serialize for Block {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.as_bytes())
    }
}

impl<'de> Deserialize<'de> for Block {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = serde_bytes::ByteBuf::deserialize(deserializer)?;
        Self::from_bytes(bytes.into_vec()).map_err(serde::de::Error::custom)
    }
}

/// A block that its creator provably made: its own signature was checked, or that of a later block
/// which is hash-linked to it.
#[derive(Clone, Debug)]
pub struct VerifiedBlock {
    pub(crate) block: Block,
    pub(crate) hash: Hash,
    /// Whether its own signature was checked. Evidence needs later blocks if not.
    pub(crate) signed: bool,
}

impl VerifiedBlock {
    /// Its hash.
    pub fn hash(&self) -> Hash {
        self.hash
    }

    /// Whether its own signature was checked, so that it is evidence without any later block.
    pub fn is_signed(&self) -> bool {
        self.signed
    }

    /// Its exact name.
    pub fn reference(&self) -> BlockRef {
        BlockRef { creator: self.creator(), sequence: self.sequence(), hash: self.hash }
    }

    /// Whether it countersigns `root`, and `root` asked for that.
    pub fn countersigns(&self, root: &Self) -> bool {
        *self.link() == Link::Countersignature(root.reference()) && root.invites(self.creator())
    }

    /// The block alone, for sending.
    pub fn into_block(self) -> Block {
        self.block
    }
}

impl Deref for VerifiedBlock {
    type Target = Block;

    fn deref(&self) -> &Block {
        &self.block
    }
}
