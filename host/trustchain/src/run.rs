//! Consecutive blocks of one chain, verified together.

use crate::{Block, BlockError, Network, VerifiedBlock};

/// The most blocks in one run.
pub const MAX_RUN_BLOCKS: usize = 1024;

/// The most bytes in one run.
pub const MAX_RUN_BYTES: usize = 256 * 1024;

/// Why blocks are not a run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum RunError {
    #[error("a run has 1 to {MAX_RUN_BLOCKS} blocks, and at most {MAX_RUN_BYTES} bytes")]
    Size,
    #[error("the blocks are from different chains")]
    Mixed,
    #[error("block {0} is missing")]
    Gap(u64),
    #[error("block {0} does not name the hash of the block before it")]
    BrokenLink(u64),
    #[error(transparent)]
    Block(#[from] BlockError),
}

/// One or more consecutive, verified blocks of one chain.
#[derive(Clone, Debug)]
pub struct Run(Vec<VerifiedBlock>);

impl Run {
    /// Checks every hash link and the last signature, which then covers the whole run. The cost is
    /// one hash per block and a single Ed25519 verification.
    pub fn verify(network: Network, mut blocks: Vec<Block>) -> Result<Self, RunError> {
        let bytes: usize = blocks.iter().map(|block| block.as_bytes().len()).sum();
        if blocks.len() > MAX_RUN_BLOCKS || bytes > MAX_RUN_BYTES {
            return Err(RunError::Size);
        }
        let last = blocks.pop().ok_or(RunError::Size)?.verify(network)?;
        let covered = blocks.into_iter().map(|block| block.vouched(network, false));
        let run: Vec<_> = covered.chain([last]).collect();
        for [earlier, later] in run.array_windows() {
            if later.creator() != earlier.creator() {
                return Err(RunError::Mixed);
            }
            if later.sequence() != earlier.sequence() + 1 {
                return Err(RunError::Gap(earlier.sequence() + 1));
            }
            if later.previous() != earlier.hash() {
                return Err(RunError::BrokenLink(later.sequence()));
            }
        }
        Ok(Self(run))
    }

    /// The oldest block.
    pub fn first(&self) -> &VerifiedBlock {
        &self.0[0]
    }

    /// All blocks, oldest first.
    pub fn blocks(&self) -> &[VerifiedBlock] {
        &self.0
    }
}
