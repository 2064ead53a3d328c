//! The console's files, which are part of the binary. They hold nothing of the node's state.

use axum::Router;
use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use include_dir::{Dir, include_dir};

use super::Api;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/console");

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/", get(async || file("index.html")))
        .route("/console/{*name}", get(async |Path(name): Path<String>| file(&name)))
}

fn file(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => return StatusCode::NOT_FOUND.into_response(),
    };
    let file = FILES.get_file(name).ok_or(StatusCode::NOT_FOUND);
    file.map(|file| ([(header::CONTENT_TYPE, kind)], file.contents())).into_response()
}
