//! Loads, limits and calls XChange's WebAssembly components.
//!
//! A [`Runtime`] compiles a file into a [`Plugin`]. A [`PolicySet`] binds policies to markets and
//! answers the protocol's questions with them; a [`Wallet`] answers its wallet calls. The built-in
//! components take the same path as a stranger's.

mod assets;
mod bindings;
pub mod builtin;
mod cursor;
mod instance;
pub mod limits;
mod lowering;
mod policy;
mod policy_set;
mod runtime;
mod text;
mod wallet;

pub use assets::{Asset, Assets, Markets, MarketsError};
pub use instance::Fault;
pub use policy::Policy;
pub use policy_set::{Alerts, PolicySet};
pub use runtime::{LoadError, Plugin, Role, Runtime};
pub use text::printable;
pub use wallet::{Grants, Method, Movement, Wallet, WalletWrites};

/// The operator's settings for a plugin, as names and values. A list repeats its name.
pub type Settings = Vec<(String, String)>;
