//! The benchmark's counting and checking. How fast anything is, is not tested.

use crate::harness::*;

#[test]
fn the_papers_workload_is_counted_and_checked() {
    let folder = tempfile::tempdir().unwrap();
    let desk = Home(folder.path().into());
    let dir = folder.path().display();
    let report =
        desk.json(&format!("bench --nodes 3 --seconds 2 --rate 6 --instalments 2 --dir {dir}"));
    assert_eq!(
        ["orders", "trades", "fulfilled_percent", "flaws"].map(|name| text(&report[name])),
        ["12", "6", "100.0", "[]"]
    );
    assert!(
        report["cpu_seconds"].as_f64().unwrap() > 0.0
            && report["bytes_per_trade"].as_f64().unwrap() > 2000.0
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    let saturated = desk.json("bench --nodes 2 --seconds 1 --restrict 0");
    assert!(
        saturated["trades"].as_u64().unwrap() > 0 && saturated["flaws"] == serde_json::json!([])
    );
}

#[test]
fn a_scenario_has_its_mistakes_named() {
    let folder = tempfile::tempdir().unwrap();
    let desk = Home(folder.path().into());
    for (scenario, complaint) in [
        ("nodes = 2\n[[action]]\nnodes = [2]\norder = 'buy'", ":2: there is no such node"),
        ("[[action]]\norder = 'buy'\nevery = '1s'", ":1: `until` goes with"),
        ("[[action]]\norder = 'buy'\nat = 'noon'", ":3: write a duration"),
        ("nodes = 5", "and an [[action]]"),
    ] {
        desk.refuses(&format!("bench --scenario {}", desk.write("s.toml", scenario)), complaint);
    }
}

#[test]
fn a_bundle_reaches_every_node_and_the_one_that_was_down() {
    let report = Home(".".into()).json("bench bundles --nodes 4");
    assert!(
        ["spread_seconds", "catch_up_seconds"]
            .iter()
            .all(|name| report[name].as_f64().unwrap() > 0.0)
    );
}
