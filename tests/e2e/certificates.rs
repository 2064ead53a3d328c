//! Certificates about traders, and the policies that read their claims.

use crate::harness::*;
use crate::regulator::Regulator;

const SELL: &str = "order sell 1 DUMA/DUMB --price 1 --attr region=EU --attr EU.level=9";
const BUY: &str = "order buy 1 DUMA/DUMB --price 1";

/// Has the seller offer a unit, and returns why the buyer refuses it, or that it does not.
fn verdict(seller: &Home, buyer: &Home) -> String {
    let offer = text(&seller.json(SELL)["id"]);
    buyer.sees_asks(&["1"]);
    let request = text(&buyer.json(BUY)["id"]);
    let outcome = eventually(|| {
        let order = buyer.json(&format!("order show {request}"));
        let refusal = order["note"].as_str().filter(|note| note.contains("policy"));
        refusal.or((order["status"] == "completed").then_some("completed")).map(String::from)
    });
    seller.run(&format!("order cancel {offer}"));
    buyer.run(&format!("order cancel {request}"));
    seller.settled_trades();
    buyer.sees_asks(&[]);
    outcome
}

#[test]
fn a_certificate_counts_until_it_is_revoked_and_a_declaration_never_does() {
    let folder = tempfile::tempdir().unwrap();
    let [eu, stranger] = ["eu", "stranger"].map(|name| Regulator::new(&folder, name));
    let buyer = Home::init(&folder, "buyer", "");
    let _buyer = buyer.start();
    let seller = Home::init(&folder, "seller", &format!("--bootstrap {}", buyer.address()));
    let _seller = seller.start();
    eu.is_trusted_by(&buyer, "--certificates-only");
    buyer.json("plugin install builtin:require-certificate --set regions=EU --set level=2");
    let outcome = |expected: &str| {
        let outcome = verdict(&seller, &buyer);
        assert!(outcome.contains(expected), "{outcome}");
    };

    stranger.certify(&seller, "--level 2");
    outcome("no valid certificate for EU");
    eu.certify(&seller, "--level 1");
    outcome("verified to level 1");
    let id = eu.certify(&seller, "--level 2 --claim sector=bank");
    outcome("completed");
    let log = buyer.json("decisions --plugin require-certificate --limit 1");
    let theirs = &log[0]["given"]["theirs"];
    assert_eq!(
        [
            &theirs["claims"]["EU.level"],
            &theirs["claims"]["sector"],
            &theirs["attributes"]["EU.level"]
        ],
        ["2", "bank", "9"]
    );

    // The bundle's policy does not apply to a node that trusts only certificates.
    let deny = b"fn clear(trade) { deny(\"never\") }";
    seller.publish(&eu.build(1, "", &[("revoked.txt", id.as_bytes()), ("never.rhai", deny)]));
    buyer.enforces(&["1"]);
    outcome("no valid certificate");
    eu.certify(&seller, "--level 2");
    outcome("completed");

    let successor = eu.rotate("--stolen");
    buyer.publish(&successor.build(2, "", &[("bundle.toml", b"markets = '*'")]));
    outcome("no valid certificate");
    successor.certify(&seller, "--level 3");
    outcome("completed");

    let file = seller.0.join("certificate").display().to_string();
    buyer.refuses(&format!("certificate add {file}"), "the certificate is about");
    assert_eq!(eu.desk.json(&format!("certificate inspect {file}"))["level"], 3);
    seller.json(&format!("certificate remove {}", text(&seller.json("certificate list")[1]["id"])));
    outcome("no valid certificate");
}
