//! The HTTP API, as a script sees it.

use crate::harness::*;

#[test]
fn it_wants_the_token_and_gives_every_error_one_shape() {
    let folder = tempfile::tempdir().unwrap();
    let home = Home::init(&folder, "a", "");
    let _node = home.start();
    let (base, token) = (home.read("api.url"), home.read("api.token"));
    let call = |path: &str, token: &str, body: Option<&str>| {
        http(&format!("{}/v1/{path}", base.trim()), token.trim(), body)
    };
    let order = r#"{"side": "sell", "quantity": "1", "market": "DUMA/DUMB", "price": "2"}"#;
    let (as_number, nested) = (order.replace("\"1\"", "1"), "[".repeat(50_000));
    let cases = [
        ("status", "", None, 401, "unauthorized"),
        ("orders", &token[1..], Some(order), 401, "unauthorized"),
        ("nothing", &token, None, 404, "not_found"),
        ("orders/9", &token, None, 404, "not_found"),
        ("book", &token, None, 400, "invalid"),
        ("orders", &token, Some("{"), 400, "invalid"),
        ("orders", &token, Some(&as_number), 422, "invalid"),
        ("orders", &token, Some(&nested), 422, "invalid"),
        ("orders", &token, Some(&" ".repeat(70_000)), 413, "invalid"),
        ("orders", &token, Some(&order.replace("\"1\"", "\"9999999\"")), 409, "refused"),
    ];
    for (path, token, body, status, code) in cases {
        let (answered, failure) = call(path, token, body);
        assert_eq!(
            (answered, text(&failure["error"]["code"])),
            (status, code.into()),
            "{path}: {failure}"
        );
        assert!(failure["error"]["message"].is_string());
    }
    let (status, placed) = call("orders", &token, Some(order));
    assert_eq!((status, home.json("orders")), (200, [placed].into_iter().collect()));
}
