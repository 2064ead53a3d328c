//! The HTTP API: each route is one method of [`Handle`].

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;

use crate::{Error, ErrorKind, Handle};

/// The largest request.
const BODY_BYTES: usize = 64 << 10;
/// The largest plugin in base64, with room for its settings.
const PLUGIN_BYTES: usize = xchange_sandbox::limits::FILE_BYTES / 3 * 4 + (4 << 20);
const DEFAULT_LIMIT: u32 = 50;

type Node = State<Handle>;
type Text = Path<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Market {
    market: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Selection {
    asset: Option<String>,
    trader: Option<String>,
    limit: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Removal {
    #[serde(default)]
    shadow: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Scope {
    #[serde(default)]
    all: bool,
}

pub(crate) async fn serve(listener: TcpListener, handle: Handle, token: String) {
    let app = routes()
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(middleware::map_response(uniform_errors))
        .layer(middleware::from_fn_with_state(Arc::from(token), authenticate))
        .with_state(handle);
    axum::serve(listener, app).await.ok();
}

fn routes() -> Router<Handle> {
    let status = async |node: Node| answer(node.status().await);
    let orders = async |node: Node, Query(page)| answer(node.orders(page).await);
    let place = async |node: Node, Json(order)| answer(node.place_order(order).await);
    let order = async |node: Node, id: Text| answer(node.order(&id).await);
    let cancel = async |node: Node, id: Text| answer(node.cancel_order(&id).await);
    let trades = async |node: Node, Query(page)| answer(node.trades(page).await);
    let trade = async |node: Node, id: Text| answer(node.trade(&id).await);
    let cancel_trade = async |node: Node, id: Text| answer(node.cancel_trade(&id).await);
    let retry = async |node: Node, id: Text| answer(node.retry_trade(&id).await);
    let evidence = async |node: Node, id: Text| answer(node.evidence(&id).await);
    let book = async |node: Node, query: Query<Market>| answer(node.book(&query.market).await);
    let balances = async |node: Node, query: Query<Selection>| {
        answer(node.balances(query.asset.as_deref()).await)
    };
    let address = async |node: Node, asset: Text| answer(node.deposit_address(&asset).await);
    let history = async |node: Node, asset: Text, query: Query<Selection>| {
        answer(node.history(&asset, query.limit.unwrap_or(DEFAULT_LIMIT)).await)
    };
    let withdraw = async |node: Node, Json(request)| answer(node.withdraw(request).await);
    let audit = async |node: Node, trader: Text| answer(node.audit(&trader).await);
    let blocks = async |node: Node, query: Query<Selection>| {
        answer(node.blocks(query.trader.as_deref(), query.limit.unwrap_or(DEFAULT_LIMIT)).await)
    };
    let verify = async |node: Node| answer(node.verify_ledger().await);
    let explain = async |node: Node, id: Text| answer(node.explain(&id).await);
    let decisions = async |node: Node, Query(filter)| answer(node.decisions(filter).await);
    let plugins = async |node: Node| answer(node.plugins().await);
    let install = async |node: Node, Json(plugin)| answer(node.install_plugin(plugin).await);
    let remove = async |node: Node, name: Text, query: Query<Removal>| {
        answer(node.remove_plugin(&name, query.shadow).await)
    };
    let rollback = async |node: Node, name: Text| answer(node.rollback_plugin(&name).await);
    let promote = async |node: Node, name: Text| answer(node.promote_plugin(&name).await);
    let peers = async |node: Node| answer(node.peers().await);
    let authorities = async |node: Node| answer(node.authorities().await);
    let trust = async |node: Node, Json(trust)| answer(node.trust(trust).await);
    let distrust = async |node: Node, Path((id, region)): Path<(String, String)>| {
        answer(node.distrust(&id, &region).await)
    };
    let bundles = async |node: Node, query: Query<Scope>| answer(node.bundles(query.all).await);
    let publish = async |node: Node, Json(bundle)| answer(node.publish_bundle(bundle).await);
    let certificates = async |node: Node| answer(node.certificates().await);
    let add = async |node: Node, Json(new)| answer(node.add_certificate(new).await);
    let withhold = async |node: Node, id: Text| answer(node.remove_certificate(&id).await);
    Router::new()
        .route("/v1/peers", get(peers))
        .route("/v1/authorities", get(authorities).post(trust))
        .route("/v1/authorities/{id}/{region}", delete(distrust))
        .route("/v1/bundles", get(bundles).post(publish).layer(DefaultBodyLimit::max(PLUGIN_BYTES)))
        .route("/v1/certificates", get(certificates).post(add))
        .route("/v1/certificates/{id}", delete(withhold))
        .route("/v1/status", get(status))
        .route("/v1/orders", get(orders).post(place))
        .route("/v1/orders/{id}", get(order))
        .route("/v1/orders/{id}/cancel", post(cancel))
        .route("/v1/trades", get(trades))
        .route("/v1/trades/{id}", get(trade))
        .route("/v1/trades/{id}/cancel", post(cancel_trade))
        .route("/v1/trades/{id}/retry", post(retry))
        .route("/v1/trades/{id}/evidence", get(evidence))
        .route("/v1/book", get(book))
        .route("/v1/balances", get(balances))
        .route("/v1/wallets/{asset}/address", post(address))
        .route("/v1/wallets/{asset}/history", get(history))
        .route("/v1/withdrawals", post(withdraw))
        .route("/v1/audits/{trader}", get(audit))
        .route("/v1/ledger/blocks", get(blocks))
        .route("/v1/ledger/verify", post(verify))
        .route("/v1/orders/{id}/explanation", get(explain))
        .route("/v1/decisions", get(decisions))
        .route("/v1/plugins", get(plugins).post(install).layer(DefaultBodyLimit::max(PLUGIN_BYTES)))
        .route("/v1/plugins/{name}", delete(remove))
        .route("/v1/plugins/{name}/rollback", post(rollback))
        .route("/v1/plugins/{name}/promote", post(promote))
}

fn answer(result: Result<impl Serialize, Error>) -> Response {
    let error = match result {
        Ok(value) => return Json(value).into_response(),
        Err(error) => error,
    };
    let status = match error.kind() {
        ErrorKind::Invalid => StatusCode::BAD_REQUEST,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::Refused => StatusCode::CONFLICT,
        ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
    };
    failure(status, &error.to_string())
}

fn failure(status: StatusCode, message: &str) -> Response {
    let code = match status {
        StatusCode::UNAUTHORIZED => "unauthorized",
        StatusCode::NOT_FOUND => "not_found",
        StatusCode::CONFLICT => "refused",
        StatusCode::SERVICE_UNAVAILABLE => "unavailable",
        _ if status.is_client_error() => "invalid",
        _ => "internal",
    };
    (status, Json(serde_json::json!({ "error": { "code": code, "message": message } })))
        .into_response()
}

async fn authenticate(State(token): State<Arc<str>>, request: Request, next: Next) -> Response {
    let header = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let given = header
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if given.is_some_and(|(_, given)| given.trim().as_bytes().ct_eq(token.as_bytes()).into()) {
        return next.run(request).await;
    }
    let refusal = failure(
        StatusCode::UNAUTHORIZED,
        "send `Authorization: Bearer TOKEN`, with the token in api.token",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

/// Gives the router's own refusals, such as of malformed JSON, the shape of all other errors.
async fn uniform_errors(response: Response) -> Response {
    let is_json =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/json");
    let status = response.status();
    if status.is_success() || is_json {
        return response;
    }
    let text = axum::body::to_bytes(response.into_body(), BODY_BYTES).await.unwrap_or_default();
    match String::from_utf8_lossy(&text).as_ref() {
        "" => failure(status, "there is no such route, or it takes another method"),
        text => failure(status, text),
    }
}
