//! `xchange demo`.

use serde_json::Value;

use crate::harness::*;

fn demo(flags: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut command = xchange();
    command
        .arg("demo")
        .args(flags)
        .current_dir(&folder)
        .env("HOME", folder.path())
        .env("TMPDIR", folder.path());
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0, "it left files behind");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn it_tells_the_phases_the_blocks_and_the_balances_in_order() {
    let story = demo(&[]);
    let marks = [
        "Balances before",
        "Phase I:",
        "Phase II:",
        "Phase III:",
        "Phase IV:",
        "Phase V:",
        "trade-done",
        "999987",
    ];
    assert!(marks.map(|mark| story.find(mark).expect(mark)).is_sorted(), "{story}");
}

#[test]
fn with_json_it_prints_one_value() {
    let story: Value = serde_json::from_str(&demo(&["--json"])).unwrap();
    let bob = &story["traders"][1];
    assert_eq!(
        [&bob["before"]["DUMA"]["total"], &bob["after"]["DUMA"]["total"]],
        ["1000000", "1000010"]
    );
    let kinds = ["order", "agreement", "payment", "receipt", "payment", "receipt", "trade-done"];
    assert_eq!(column(&bob["blocks"], "kind"), kinds);
}

#[test]
fn the_served_demo_trades_by_itself_and_leaves_nothing_behind() {
    let mut demo = Process(
        xchange()
            .args(["--json", "demo", "--serve"])
            .stdout(std::process::Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let printed = serde_json::Deserializer::from_reader(demo.0.stdout.take().unwrap());
    let facts: Value = printed.into_iter().next().unwrap().unwrap();
    let home = Home(text(&facts["home"]).into());
    assert!(text(&facts["url"]).starts_with(&format!("{}/#sign-in=", text(&facts["api"]))));
    until(|| column(&home.json("trades"), "status").contains(&"completed".into()));
    assert!(demo.stop(rustix::process::Signal::TERM).success());
    assert!(!home.0.exists());
}
