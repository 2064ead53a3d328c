//! Files that are not plugins, and the cache of compiled code.

use serde_json::json;
use xchange_sandbox::{Role, Runtime, builtin};

use crate::guests::component;
use crate::{RUNTIME, policy, question};

fn importing(name: &str) -> Vec<u8> {
    let text = format!(
        r#"(component (import "{name}" (instance)) (instance $none) (export "xchange:plugin/clearing@1.0.0" (instance $none)))"#
    );
    wat::parse_str(text).unwrap()
}

#[test]
fn each_kind_of_wrong_file_is_refused_with_its_cause() {
    let good = component("validation", "", "(i32.const 0)");
    let newer = wat::parse_str(
        r#"(component (instance $none) (export "xchange:plugin/clearing@1.7.0" (instance $none)))"#,
    );
    let cases = [
        (b"hello".to_vec(), "neither a WebAssembly component nor a script"),
        (Vec::new(), "neither a WebAssembly component nor a script"),
        (wat::parse_str("(module)").unwrap(), "a core WebAssembly module, not a component"),
        (good[..good.len() / 2].to_vec(), "not a valid component"),
        (wat::parse_str("(component)").unwrap(), "exactly one role"),
        (newer.unwrap(), "built for interface version 1.7.0, and this node has 1.0.0"),
        (
            importing("xchange:plugin/http@1.0.0"),
            "imports xchange:plugin/http@1.0.0, which a clearing plugin is not given",
        ),
        (importing("xchange:plugin/signer@1.0.0"), "imports xchange:plugin/signer@1.0.0"),
        (importing("wasi:http/outgoing-handler@0.2.0"), "imports wasi:http/outgoing-handler"),
        (vec![0; 65 << 20], "larger than 64 MiB"),
    ];
    for (bytes, cause) in cases {
        let refusal = RUNTIME.compile("x.wasm", &bytes).err().unwrap().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_script_saved_on_windows_works_and_keeps_its_line_numbers() {
    let saved = |text: &str| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    let _interpreter = crate::script("fn clear(t) { allow() }");
    let plugin = RUNTIME
        .compile("A.RHAI", &saved("// é\r\nfn validate(order) {\r\n  deny(\"é\")\r\n}\r\n"))
        .unwrap();
    assert_eq!(
        question(Role::Validation, json!({})).ask(&mut policy(plugin)).to_string(),
        "deny: é"
    );
    let refusal = RUNTIME
        .compile("a.rhai", &saved("\r\nfn validate(order) {\r\n  alow()\r\n}"))
        .err()
        .unwrap();
    assert_eq!(refusal.to_string(), "a.rhai:3:3: there is no function alow");
}

#[test]
fn compiled_code_is_cached_by_digest_and_a_damaged_copy_is_not_used() {
    let folder = tempfile::tempdir().unwrap();
    let load = || {
        let plugin = Runtime::new(Some(folder.path()))
            .unwrap()
            .compile("p", builtin::get("basic-validation").unwrap())
            .unwrap();
        assert_eq!(
            question(Role::Validation, json!({})).ask(&mut policy(plugin.clone())).to_string(),
            "allow"
        );
        let files: Vec<_> = folder.path().read_dir().unwrap().map(|entry| entry.unwrap()).collect();
        assert!(
            files.len() == 1
                && files[0].file_name().to_str().unwrap().starts_with(&**plugin.digest())
        );
        (files[0].path(), files[0].metadata().unwrap().created().unwrap())
    };
    let (path, created) = load();
    assert_eq!(load().1, created, "it was compiled again");

    let intact = std::fs::read(&path).unwrap();
    let mut damaged = intact.clone();
    damaged[intact.len() / 3] ^= 1;
    std::fs::write(&path, damaged).unwrap();
    assert_eq!(std::fs::read(load().0).unwrap(), intact);
}
