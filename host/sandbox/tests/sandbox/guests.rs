//! Small misbehaving components, written in the WebAssembly text format.

use wit_component::{ComponentEncoder, StringEncoding, embed_component_metadata};
use wit_parser::Resolve;
use xchange_sandbox::Policy;

use crate::{RUNTIME, policy};

/// A component of `role` whose one function has this body. It returns the address of its result.
/// Address 0 holds zeros, which are `allow` or an empty list. `extra` goes first in the module.
pub(crate) fn component(role: &str, extra: &str, body: &str) -> Vec<u8> {
    let function = if role == "matching" { "rank" } else { "validate" };
    let text = format!(
        r#"(module
            (import "xchange:plugin/log@1.0.0" "write" (func $log (param i32 i32 i32)))
            {extra}
            (memory (export "memory") 100)
            (global $calls (mut i32) (i32.const 0))
            (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 4096))
            (func (export "xchange:plugin/{role}@1.0.0#configure") (param i32 i32) (result i32) (i32.const 0))
            (func $self (export "xchange:plugin/{role}@1.0.0#{function}") (param i32) (result i32) {body}))"#
    );
    let (mut module, mut resolve) = (wat::parse_str(text).unwrap(), Resolve::default());
    let (package, _) = resolve.push_path("wit").unwrap();
    let world = resolve.select_world(&[package], Some(&format!("{role}-policy"))).unwrap();
    embed_component_metadata(&mut module, &resolve, world, StringEncoding::UTF8).unwrap();
    ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

pub(crate) fn guest(role: &str, extra: &str, body: &str) -> Policy {
    policy(RUNTIME.compile("test.wasm", &component(role, extra, body)).unwrap())
}
