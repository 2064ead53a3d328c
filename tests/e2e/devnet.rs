//! Trading on `xchange devnet`.

use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

#[test]
fn partial_fills_and_instalments_settle_exactly() {
    let folder = tempfile::tempdir().unwrap();
    let (devnet, [seller, first, second]) = Devnet::start(folder.path());
    assert_eq!(seller.json("status")["peers"], 2);
    let offer = seller.json("order sell 0.5 DUMA/DUMB --price 1.3 --attr grade=a");
    assert_eq!(
        seller.json("balance")["DUMA"],
        json!({ "total": "1000000", "available": "999999.5" })
    );
    first.sees_asks(&["0.5"]);

    let order = first.json("order buy 0.29 duma/dumb --price 2 --instalments 3 --wait");
    assert_eq!([&order["status"], &order["filled"], &order["price"]], ["completed", "0.29", "2"]);
    let trade = &first.settled_trades()[0];
    let amounts = [
        "0.125666666666666666",
        "0.09666666",
        "0.125666666666666666",
        "0.09666666",
        "0.125666666666666668",
        "0.09666668",
    ];
    assert_eq!(column(&trade["payments"], "amount"), amounts);
    assert_eq!(
        [&trade["quantity"], &trade["total"], &trade["counterparty"]],
        ["0.29", "0.377", &seller.id()]
    );
    let mirrored = &seller.settled_trades()[0];
    assert_eq!(
        column(&mirrored["payments"], "transaction"),
        column(&trade["payments"], "transaction")
    );
    assert!(first.text(&format!("trade show {:.8}", text(&trade["id"]))).contains("0.09666668"));

    second.sees_asks(&["0.21"]);
    let request = second.json("order buy 1 DUMA/DUMB --price 1.3");
    until(|| seller.json(&format!("order show {}", text(&offer["id"])))["status"] == "completed");
    assert_eq!(column(&second.settled_trades(), "quantity"), ["0.21"]);
    until(|| column(&first.json("book DUMA/DUMB")["bids"], "quantity") == ["0.79"]);
    let cancelled = second.json(&format!("order cancel {}", text(&request["id"])));
    assert_eq!([&cancelled["status"], &cancelled["filled"]], ["cancelled", "0.21"]);
    until(|| first.json("book DUMA/DUMB") == json!({ "bids": [], "asks": [], "truncated": false }));

    assert_eq!(seller.totals(), ["999999.5", "1000000.65"]);
    assert_eq!(first.totals(), ["1000000.29", "999999.623"]);
    assert_eq!(second.totals(), ["1000000.21", "999999.727"]);
    assert_eq!(second.json("balance")["DUMB"]["available"], "999999.727");
    let audit = first.json(&format!("audit {}", seller.id()));
    assert_eq!([&audit["responsibilities"], &audit["finished"]], [0, 2]);
    for home in [seller, first, second] {
        assert_eq!(home.json("ledger verify")["sound"], true);
    }

    // A stranger can check a payment on the chain.
    let url = format!(
        "{}/v1/transfers/{}",
        text(&devnet.manifest["chain"]),
        text(&trade["payments"][5]["transaction"])
    );
    assert_eq!(http(&url, "", None).1["transfer"]["amount"], "9666668");
}

#[test]
fn an_order_meets_its_opposite_typed_the_other_way_round() {
    let folder = tempfile::tempdir().unwrap();
    let (_devnet, [a, b]) = Devnet::start(folder.path());
    a.json("order sell 100 DUMA/DUMB --price 2");
    b.sees_asks(&["100"]);
    let bids = &b.json("book DUMB/DUMA")["bids"];
    assert_eq!([column(bids, "quantity"), column(bids, "price")], [["200"], ["0.5"]]);

    // More than 64 bits of the smallest unit, at a better price than asked for.
    let order = b.json("order sell 50 DUMB/DUMA --price 0.4 --wait");
    assert_eq!([&order["market"], &order["side"], &order["filled"]], ["DUMB/DUMA", "sell", "50"]);
    assert_eq!(b.totals(), ["1000025", "999950"]);
    assert_eq!(column(&a.settled_trades(), "total"), ["50"]);
}

#[test]
fn a_node_that_is_killed_mid_trade_resumes_and_pays_each_instalment_once() {
    let folder = tempfile::tempdir().unwrap();
    let (devnet, [seller, buyer]) = Devnet::start(folder.path());
    seller.json("order sell 3 DUMA/DUMB --price 2");
    buyer.sees_asks(&["3"]);
    buyer.json("order buy 1 DUMA/DUMB --price 2 --instalments 100");
    let chain = format!("{}/v1/chain", text(&devnet.manifest["chain"]));
    while http(&chain, "", None).1["height"].as_u64() < Some(10) {}
    devnet.kill(0);
    assert_eq!(column(&buyer.json("trades"), "status"), ["settling"]);
    seller.refuses("status", "is not running");
    devnet.kill(1);

    let _nodes = [seller.start(), buyer.start()];
    assert_eq!(column(&buyer.settled_trades(), "quantity"), ["1"]);
    assert_eq!([seller.totals(), buyer.totals()], [["999999", "1000002"], ["1000001", "999998"]]);
    assert_eq!(http(&chain, "", None).1["height"], 4 + 200);
    buyer.sees_asks(&["2"]);
    assert_eq!(
        [&seller, &buyer].map(|home| home.json("ledger verify")["flaw_count"].clone()),
        [0, 0]
    );
}

#[test]
fn funds_move_by_deposit_address_and_withdrawal() {
    let folder = tempfile::tempdir().unwrap();
    let (_devnet, [a, b]) = Devnet::start(folder.path());
    let address = b.text("wallet address duma");
    a.json("order sell 999990 DUMA/DUMB --price 5");
    a.refuses(&format!("wallet withdraw 10.00000001 DUMA {address}"), "10 DUMA is available");
    a.refuses("wallet withdraw 1 DUMA nowhere", "refuses the address");
    let withdrawal = a.json(&format!("wallet withdraw 2.5 DUMA {address}"));
    let id = text(&withdrawal["id"]);
    assert_eq!(a.json(&format!("wallet withdraw 2.5 DUMA {address} --id {id}")), withdrawal);
    assert_eq!([&a.totals()[0], &b.totals()[0]], ["999997.5", "1000002.5"]);
    let history = b.json("wallet history DUMA");
    assert_eq!(
        [column(&history, "amount"), column(&history, "direction")],
        [["2.5", "1000000"], ["received"; 2]]
    );
    assert_eq!(
        a.json("wallet history DUMA --limit 1")[0]["transaction"],
        withdrawal["transaction"]
    );
}

#[test]
fn it_stops_its_nodes_on_sigterm_and_resumes_later() {
    let folder = tempfile::tempdir().unwrap();
    let (mut devnet, [a, b]) = Devnet::start(folder.path());
    a.json("order sell 3 DUMA/DUMB --price 2");
    b.json("order buy 1 DUMA/DUMB --price 2 --wait");
    let second = xchange().args(["devnet", "--dir"]).arg(folder.path()).output().unwrap();
    assert!(complaint(&second).contains("already running"));
    assert!(devnet.process.stop(Signal::TERM).success());
    assert!(!is_alive(devnet.pid(0)) && !is_alive(devnet.pid(1)));
    assert!(a.read("node.log").ends_with("stopped\n"));

    let (_devnet, [_, b]) = Devnet::start(folder.path());
    b.json("order buy 2 DUMA/DUMB --price 2 --wait");
    assert_eq!(b.totals(), ["1000003", "999994"]);
}

#[test]
fn many_concurrent_orders_among_six_nodes_all_settle() {
    let folder = tempfile::tempdir().unwrap();
    let (_devnet, homes) = Devnet::start::<6>(folder.path());
    std::thread::scope(|scope| {
        for (home, side) in homes.iter().zip(["sell", "buy"].into_iter().cycle()) {
            scope.spawn(move || {
                (0..5).for_each(|_| drop(home.json(&format!("order {side} 1 DUMA/DUMB --price 2"))))
            });
        }
    });
    for (home, expected) in
        homes.iter().zip([["999995", "1000010"], ["1000005", "999990"]].into_iter().cycle())
    {
        until(|| column(&home.json("orders"), "status") == ["completed"; 5]);
        assert_eq!(home.totals(), expected);
    }
}
