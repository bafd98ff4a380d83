//! The HTTP listener: checks for other proxies, token exchange, and applications' questions.

mod authzen;
mod checks;
mod oauth;

use super::ListenerState;
use super::connections::{Handler, Role};
use super::routing::routed;

pub const ROLE: Role = Role {
    name: "http",
    tls: |tls| &tls.http,
    max_connections: 4096,
    max_streams: 4096,
    makes_room: false,
};

pub fn handler(server: ListenerState) -> Handler {
    let routes = oauth::routes().merge(checks::routes()).merge(authzen::routes());
    routed(routes.with_state(server.clone()), server)
}
