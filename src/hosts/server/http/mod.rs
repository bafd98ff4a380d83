//! The HTTP listener: checks for other proxies, token exchange, and applications' questions.

mod authzen;
mod checks;
mod oauth;

use super::ListenerState;
use super::connections::{Handler, ListenerProfile};
use super::routing::handler_for;

pub const PROFILE: ListenerProfile = ListenerProfile {
    name: "http",
    tls: |tls| &tls.http,
    max_connections: 4096,
    max_streams: 4096,
    evicts_oldest: false,
};

pub fn handler(server: ListenerState) -> Handler {
    let routes = oauth::routes().merge(checks::routes()).merge(authzen::routes());
    handler_for(routes.with_state(server.clone()), server)
}
