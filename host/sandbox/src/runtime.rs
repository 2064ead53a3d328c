//! Compiles components, and checks that each is a plugin of one role.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use sha2::{Digest, Sha256};
use wasmtime::component::{Component, HasSelf, InstancePre, Linker};
use wasmtime::{Config, Engine};

use crate::bindings::{clock, http, log, signer, storage};
use crate::instance::{Fault, State};
use crate::{cursor, limits};

const PACKAGE: &str = "xchange:plugin/";
const VERSION: (u32, u32) = (1, 0);

/// What a plugin decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the WIT describes each")]
pub enum Role {
    Validation,
    Matching,
    Clearing,
    Dissemination,
    Wallet,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 5] =
        [Self::Validation, Self::Matching, Self::Clearing, Self::Dissemination, Self::Wallet];

    /// The name of the interface that a plugin of this role exports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Validation => "validation",
            Self::Matching => "matching",
            Self::Clearing => "clearing",
            Self::Dissemination => "dissemination",
            Self::Wallet => "wallet",
        }
    }

    fn may_import(self, interface: &str) -> bool {
        match interface {
            "types" | "log" => true,
            "book" => self == Self::Matching,
            _ => self == Self::Wallet,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Why a file cannot serve as a plugin.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum LoadError {
    #[error("it is larger than {} MiB", limits::FILE_BYTES >> 20)]
    TooLarge,
    #[error("it is not WebAssembly")]
    NotWasm,
    #[error(
        "it is a core WebAssembly module, not a component; wrap it with `wasm-tools component new`"
    )]
    CoreModule,
    #[error("it is not a valid component: {0}")]
    Invalid(String),
    #[error("it must export the interface of exactly one role, such as {PACKAGE}clearing")]
    NoRole,
    #[error("it was built for interface version {0}, and this node has {major}.{minor}.0", major = VERSION.0, minor = VERSION.1)]
    Version(String),
    #[error("it imports {1}, which a {0} plugin is not given")]
    Import(Role, String),
    #[error("it is a {0} plugin, which cannot serve here")]
    WrongRole(Role),
    /// The plugin's own words. They start with a setting's name and a colon if one is to blame.
    #[error("{0}")]
    Settings(String),
    #[error("it could not start: it {0}")]
    Fault(#[from] Fault),
}

/// A compiled component. Cloning is cheap.
#[derive(Clone)]
pub struct Plugin(Arc<Compiled>);

struct Compiled {
    role: Role,
    digest: String,
    linked: InstancePre<State>,
}

impl Plugin {
    /// What it decides.
    pub fn role(&self) -> Role {
        self.0.role
    }

    /// The SHA-256 of its file, in hexadecimal.
    pub fn digest(&self) -> &str {
        &self.0.digest
    }

    pub(crate) fn linked(&self) -> &InstancePre<State> {
        &self.0.linked
    }
}

/// The compiler, and the functions that plugins may call. One serves a whole process.
pub struct Runtime {
    linker: Linker<State>,
    /// The plugins that are in use, by digest, so that two bindings of one file share its code.
    compiled: Mutex<HashMap<String, Weak<Compiled>>>,
}

impl Runtime {
    /// Fails only where wasmtime does not support the machine.
    pub fn new() -> wasmtime::Result<Self> {
        let mut config = Config::new();
        config.consume_fuel(true);
        // The same input must get the same verdict on every machine.
        config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true);
        let mut linker = Linker::new(&Engine::new(&config)?);
        log::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        http::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        storage::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        signer::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        clock::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
        cursor::add_to_linker(&mut linker)?;
        Ok(Self { linker, compiled: Mutex::default() })
    }

    /// Compiles a file. That takes tens of milliseconds for a small one, and seconds for a large one.
    pub fn compile(&self, bytes: &[u8]) -> Result<Plugin, LoadError> {
        match bytes {
            _ if bytes.len() > limits::FILE_BYTES => return Err(LoadError::TooLarge),
            [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => return Err(LoadError::CoreModule),
            [0, b'a', b's', b'm', ..] => {}
            _ => return Err(LoadError::NotWasm),
        }
        let digest = hex::encode(Sha256::digest(bytes));
        let cache = || self.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(compiled) = cache().get(&digest).and_then(Weak::upgrade) {
            return Ok(Plugin(compiled));
        }
        let component = Component::from_binary(self.linker.engine(), bytes).map_err(invalid)?;
        let role = role_of(&component)?;
        let linked = self.linker.instantiate_pre(&component).map_err(invalid)?;
        let compiled = Arc::new(Compiled { role, digest: digest.clone(), linked });
        let mut cache = cache();
        cache.retain(|_, compiled| compiled.strong_count() > 0);
        cache.insert(digest, Arc::downgrade(&compiled));
        Ok(Plugin(compiled))
    }
}

pub(crate) fn invalid(error: wasmtime::Error) -> LoadError {
    LoadError::Invalid(xchange_protocol::limits::clip(format!("{error:#}")))
}

fn role_of(component: &Component) -> Result<Role, LoadError> {
    let (shape, engine) = (component.component_type(), component.engine());
    let mut roles = Vec::new();
    for (name, _) in shape.exports(engine) {
        let interface = own_interface(name)?;
        roles.extend(Role::ALL.into_iter().find(|role| Some(role.name()) == interface));
    }
    let [role] = roles[..] else { return Err(LoadError::NoRole) };
    for (name, _) in shape.imports(engine) {
        if !own_interface(name)?.is_some_and(|interface| role.may_import(interface)) {
            return Err(LoadError::Import(role, name.into()));
        }
    }
    Ok(role)
}

/// The interface's own name, if it belongs to the contract in a version that this node has.
fn own_interface(name: &str) -> Result<Option<&str>, LoadError> {
    let Some(name) = name.strip_prefix(PACKAGE) else { return Ok(None) };
    let (interface, version) = name.split_once('@').unwrap_or((name, "none"));
    let mut numbers = version.split('.').map(str::parse::<u32>);
    match (numbers.next(), numbers.next()) {
        (Some(Ok(major)), Some(Ok(minor))) if major == VERSION.0 && (major, minor) <= VERSION => {
            Ok(Some(interface))
        }
        _ => Err(LoadError::Version(version.into())),
    }
}
