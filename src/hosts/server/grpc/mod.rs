//! The gRPC listener: Envoy's checks and access log, token exchange, and health.

mod access_log;
pub mod check_request;
pub mod check_response;
mod ext_authz;
mod token_service;
mod wire;

use std::sync::Arc;

use futures_util::{FutureExt, TryFutureExt};
use tonic::codegen::Service;
use tonic::service::Routes;

use super::ListenerState;
use super::connections::{Handler, ListenerProfile};
use super::health::Health;

pub(super) const PROFILE: ListenerProfile = ListenerProfile {
    name: "grpc",
    tls: |tls| &tls.grpc,
    max_connections: 4096,
    // hyper's default of 200 would make Envoy queue checks or open more connections.
    max_streams: 4096,
    evicts_oldest: false,
};

pub(super) fn handler(server: ListenerState, health: &Health) -> Handler {
    let tonic_services = Routes::new(health.service())
        .add_service(token_service::service(server.clone()))
        .add_service(access_log::service(server.clone()))
        .prepare();
    let server = Arc::new(server);
    Arc::new(move |request| match request.uri().path() {
        ext_authz::CHECK_PATH => ext_authz::answer(server.clone(), request).boxed(),
        _ => tonic_services
            .clone()
            .call(request)
            .map_ok(|response| response.map(axum::body::Body::new))
            .boxed(),
    })
}
