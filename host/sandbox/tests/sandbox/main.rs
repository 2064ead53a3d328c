//! What a plugin can and cannot do to its host.
#![allow(clippy::unwrap_used, reason = "all of it is test code")]

mod guests;
mod limits;
mod loading;
mod policy_set;

use std::sync::LazyLock;

use xchange_sandbox::{Given, Plugin, Policy, Question, Role, Runtime, builtin};

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new(None).unwrap());

fn policy(plugin: Plugin) -> Policy {
    Policy::new("test", plugin, Vec::new()).unwrap()
}

fn built_in(name: &str) -> Policy {
    policy(RUNTIME.compile(name, builtin::get(name).unwrap()).unwrap())
}

fn script(source: &str) -> Policy {
    // It keeps the interpreter compiled between tests.
    static FIRST: LazyLock<Plugin> =
        LazyLock::new(|| RUNTIME.compile("t.rhai", b"fn clear(t) { allow() }").unwrap());
    LazyLock::force(&FIRST);
    policy(RUNTIME.compile("t.rhai", source.as_bytes()).unwrap())
}

fn question(role: Role, given: serde_json::Value) -> Question {
    serde_json::from_value::<Given>(given).unwrap().pose(role).unwrap()
}
