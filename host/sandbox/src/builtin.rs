//! The components that ship inside the node. `cargo components` rebuilds them.

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_bytes!(concat!("../builtin/", $name, ".wasm")))),*]
    };
}

const COMPONENTS: &[(&str, &[u8])] = embed![
    "basic-validation",
    "devnet-wallet",
    "dummy-wallet",
    "fixed-subset",
    "price-time",
    "responsibility-limit",
];

/// The policies that serve every market unless the operator says otherwise.
pub const DEFAULT_POLICIES: [&str; 4] =
    ["basic-validation", "price-time", "responsibility-limit", "fixed-subset"];

/// The built-in component of this name.
pub fn get(name: &str) -> Option<&'static [u8]> {
    COMPONENTS.iter().find(|(known, _)| *known == name).map(|(_, bytes)| *bytes)
}

/// The names of all built-in components.
pub fn names() -> impl Iterator<Item = &'static str> {
    COMPONENTS.iter().map(|(name, _)| *name)
}
