//! TrustChain: every participant keeps a signed, hash-linked chain of its own.
//!
//! There is no global order and no consensus. A record between several parties is a *root* block in
//! the initiator's chain and one *countersignature* in the chain of each other party. Each appends
//! its part at once, so nobody waits for anybody. Rewriting a chain is not prevented, but it leaves
//! a [`FraudProof`] that anyone can check.
//!
//! This crate knows nothing of trading: a block's payload is opaque bytes.
//!
//! This crate is internal to XChange, and changes with every release. Programs use `xchange-node`.

mod block;
mod check;
mod fraud;
mod hash;
mod key;
mod ledger;
mod reader;
mod run;
mod storage;

pub use block::{Block, BlockError, BlockRef, Content, Link, VerifiedBlock};
pub use block::{MAX_PARTIES, MAX_PAYLOAD};
pub use check::{Checker, Flaw, Report};
pub use fraud::{FraudKind, FraudProof, ProofError};
pub use hash::{Hash, Network};
pub use key::{Identity, ParseKeyError, PublicKey};
pub use ledger::{Ledger, LedgerError};
pub use run::{MAX_RUN_BLOCKS, MAX_RUN_BYTES, Run, RunError};
pub use storage::{BLOCK_PREFIX, Storage, StorageError, block_key, parse_block_value};
