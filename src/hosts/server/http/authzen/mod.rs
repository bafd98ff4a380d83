//! OpenID AuthZEN's APIs, for what only the application can know, such as a record's owner.

mod answer;
mod discovery;
mod evaluation;
mod search;

use axum::Router;
use axum::routing::{get, post};

use crate::check::authzen::Sought;
use crate::hosts::server::ListenerState;

pub fn routes() -> Router<ListenerState> {
    let mut routes = Router::new()
        .route(evaluation::SINGLE_PATH, post(evaluation::respond))
        .route(evaluation::BATCH_PATH, post(evaluation::respond))
        .route(discovery::PATH, get(discovery::respond))
        // A client appends the path of `authzen.url`, if that has one.
        .route(&format!("{}/{{*path}}", discovery::PATH), get(discovery::respond));
    for sought in Sought::ALL {
        let respond = move |state, parts, body| search::respond(sought, state, parts, body);
        routes = routes.route(&search::path(sought), post(respond));
    }
    routes
}
