//! The network side of `cedargate serve`. No other module knows tonic's or Envoy's types.

mod access_log;
mod admin;
mod authzen;
mod bundle_api;
mod check_request;
mod check_response;
mod checker;
mod connections;
mod console;
mod ext_authz;
mod health;
mod http_checks;
mod listener;
mod live_decisions;
mod management_api;
mod metrics_page;
mod oauth;
mod own_api;
mod token_service;
mod usage_api;
mod webhook;
mod wire;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use futures_util::future::OptionFuture;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Semaphore, watch};
use tonic::service::Routes;

use crate::config::Address;
use crate::identity::Authenticator;
use crate::reload::Live;
use crate::shadow::Shadow;
use crate::telemetry::Telemetry;
use crate::usage::Usage;
use connections::Connections;
use ext_authz::Grpc;
use health::Health;
use listener::Listener;

const LAST_WRITE: std::time::Duration = std::time::Duration::from_secs(2);

/// What every handler can reach.
#[derive(Clone)]
struct Shared {
    live: Live,
    telemetry: Arc<Telemetry>,
    usage: Arc<Usage>,
    stopping: watch::Receiver<bool>,
    shadow: Arc<Shadow>,
    checks_in_flight: Arc<Semaphore>,
    bytes_in_flight: Arc<Semaphore>,
}

impl Shared {
    /// Returns once the drain time is over.
    async fn stopped(&self) {
        self.stopping.clone().wait_for(|is_stopping| *is_stopping).await.ok();
    }

    fn authenticator(&self) -> Authenticator {
        self.live.load().state.authenticator()
    }
}

/// Serves until SIGTERM or SIGINT. Each SIGHUP is passed to `reload`.
pub async fn run(live: Live, telemetry: Arc<Telemetry>, reload: SyncSender<()>) -> io::Result<()> {
    let listen = live.load().state.config.file.listen.clone();
    let (stop, stopping) = watch::channel(false);
    let shared = Shared {
        live: live.clone(),
        telemetry,
        usage: Arc::default(),
        stopping,
        shadow: Arc::new(Shadow::start()),
        checks_in_flight: Arc::new(Semaphore::new(checker::MAX_IN_FLIGHT)),
        bytes_in_flight: Arc::new(Semaphore::new(checker::MAX_BYTES_IN_FLIGHT)),
    };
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
    tokio::spawn(usage_api::keep_writing(shared.clone()));

    let (reporter, health_service) = tonic_health::server::health_reporter();
    let health = Health::new(live, reporter);
    health.start().await;
    let others = Routes::new(health_service)
        .add_service(token_service::service(shared.clone()))
        .add_service(access_log::service(shared.clone()));
    let services = Grpc { shared: Arc::new(shared.clone()), others: others.prepare() };
    let connections = |name, tls| Connections::new(name, tls, shared.clone());
    let http = match &listen.http {
        Some(address) => {
            let routes = oauth::routes().merge(http_checks::routes()).merge(authzen::routes());
            let listener = Listener::bind("http", address).await?;
            Some(
                connections("http", |tls| &tls.http)
                    .serve(listener, routes.with_state(shared.clone())),
            )
        }
        None => None,
    };
    let grpc = connections("grpc", |tls| &tls.grpc)
        .serve(Listener::bind("grpc", &listen.grpc).await?, services);
    let routes = health.routes().merge(admin::routes(shared.clone()));
    let admin = connections("admin", |tls| &tls.admin)
        .serve(Listener::bind("admin", &listen.admin).await?, routes);

    let shut_down = async {
        terminate.recv().await;
        let drain_time = shared.live.load().state.config.drain_time();
        health.drain().await;
        tracing::info!(?drain_time, "draining");
        tokio::time::sleep(drain_time).await;
        stop.send_replace(true);
    };
    tokio::select! {
        _ = async { tokio::join!(grpc, admin, OptionFuture::from(http), shut_down) } => {}
        _ = interrupt.recv() => {}
    }
    tokio::time::timeout(LAST_WRITE, usage_api::write(&shared)).await.ok();
    for address in [&listen.grpc, &listen.admin].into_iter().chain(&listen.http) {
        if let Address::Unix(path) = address {
            std::fs::remove_file(path).ok();
        }
    }
    Ok(())
}
