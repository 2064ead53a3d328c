//! Writes to the node's log, under the plugin's name. In unit tests it goes to standard error.

use crate::shared::xchange::plugin::log::{self as wit, Level};

fn write(level: Level, message: &str) {
    if cfg!(target_arch = "wasm32") { wit::write(level, message) } else { eprintln!("{message}") }
}

/// For the plugin's author.
pub fn debug(message: &str) {
    write(Level::Debug, message);
}

/// For the operator.
pub fn info(message: &str) {
    write(Level::Info, message);
}

/// For the operator, about something that may be wrong.
pub fn warn(message: &str) {
    write(Level::Warn, message);
}

/// For the operator, about a failure. If the call then traps, this is reported as the cause.
pub fn error(message: &str) {
    write(Level::Error, message);
}
