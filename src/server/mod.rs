//! The network side of `cedargate serve`. No other module knows tonic's or Envoy's types.

mod admin;
mod check_request;
mod check_response;
mod ext_authz;
mod health;
mod listener;
mod management_api;
mod oauth;
mod own_api;
mod token_service;
mod webhook;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::config::Address;
use crate::identity::Authenticator;
use crate::reload::Live;
use crate::shadow::Shadow;
use crate::telemetry::DecisionLog;
use ext_authz::Authorization;
use health::Health;
use listener::Listener;

/// How long checks in flight get to finish once the listener has closed.
const FINISH: Duration = Duration::from_secs(2);

/// What every handler can reach.
#[derive(Clone)]
struct Shared {
    live: Live,
    log: Arc<DecisionLog>,
    shadow: Arc<Shadow>,
}

impl Shared {
    fn authenticator(&self) -> Authenticator {
        self.live.load().state.authenticator()
    }
}

/// Serves until SIGTERM or SIGINT. Each SIGHUP is passed to `reload`.
pub async fn run(live: Live, log: Arc<DecisionLog>, reload: SyncSender<()>) -> io::Result<()> {
    let listen = live.load().state.config.file.listen.clone();
    let shared = Shared { live: live.clone(), log, shadow: Arc::new(Shadow::start()) };
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangup.recv().await.is_some() {
            // A full channel means that a reload is already due.
            reload.try_send(()).ok();
        }
    });

    // Read before listening, so that the first request already finds its key.
    let replica = live.load().state.replica.clone();
    replica.sync().await;
    tokio::spawn(replica.follow());

    let (reporter, health_service) = tonic_health::server::health_reporter();
    let health = Health::new(live, reporter);
    health.start().await;
    let services = Routes::new(Authorization::new(shared.clone()))
        .add_service(health_service)
        .add_service(token_service::service(shared.clone()));
    let public = match &listen.http {
        Some(address) => Some(serve_http(
            Listener::bind("http", address).await?,
            oauth::routes().with_state(shared.clone()),
        )),
        None => None,
    };
    let grpc_listener = Listener::bind("grpc", &listen.grpc).await?;
    let admin = serve_http(
        Listener::bind("admin", &listen.admin).await?,
        health.routes().merge(admin::routes(shared)),
    );
    let (stop, stopped) = oneshot::channel();
    let grpc = serve_grpc(grpc_listener, services, stopped);

    let shut_down = async {
        terminate.recv().await;
        tracing::info!("stopping");
        health.drain().await;
        stop.send(()).ok();
        tokio::time::sleep(FINISH).await;
    };
    let result = tokio::select! {
        result = grpc => result,
        result = admin => result,
        Some(result) = OptionFuture::from(public) => result,
        () = shut_down => Ok(()),
        _ = interrupt.recv() => Ok(()),
    };
    for address in [&listen.grpc, &listen.admin].into_iter().chain(&listen.http) {
        if let Address::Unix(path) = address {
            std::fs::remove_file(path).ok();
        }
    }
    result
}

async fn serve_grpc(
    listener: Listener,
    services: Routes,
    stopped: oneshot::Receiver<()>,
) -> io::Result<()> {
    // hyper's default of 200 streams would make Envoy queue checks or open more connections.
    let server = Server::builder().max_concurrent_streams(4096).add_routes(services);
    let stopped = async { drop(stopped.await) };
    let served = match listener {
        Listener::Tcp(listener) => {
            let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
            server.serve_with_incoming_shutdown(incoming, stopped).await
        }
        Listener::Unix(listener) => {
            server.serve_with_incoming_shutdown(UnixListenerStream::new(listener), stopped).await
        }
    };
    served.map_err(io::Error::other)
}

async fn serve_http(listener: Listener, routes: axum::Router) -> io::Result<()> {
    match listener {
        Listener::Tcp(listener) => axum::serve(listener, routes).await,
        Listener::Unix(listener) => axum::serve(listener, routes).await,
    }
}
