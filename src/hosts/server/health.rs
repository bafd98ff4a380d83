//! Liveness and readiness, over HTTP for probes and over gRPC for Envoy.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use http::StatusCode;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::runtime::Authorizer;

const EXT_AUTHZ: &str = "envoy.service.auth.v3.Authorization";

#[derive(Clone)]
pub struct Health {
    authorizer: Arc<Authorizer>,
    is_draining: Arc<AtomicBool>,
    reporter: HealthReporter,
}

impl Health {
    pub fn new(authorizer: Arc<Authorizer>) -> Self {
        Self { authorizer, is_draining: Arc::default(), reporter: HealthReporter::new() }
    }

    pub fn service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.reporter.clone()))
    }

    fn is_ready(&self) -> bool {
        self.authorizer.is_ready() && !self.is_draining.load(Ordering::Relaxed)
    }

    pub fn routes(&self) -> Router {
        let health = self.clone();
        let readiness = async move || match health.is_ready() {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
        };
        Router::new().route("/healthz", get(async || "ok\n")).route("/readyz", get(readiness))
    }

    /// Publishes the gRPC health status now, and again once the authorizer is ready.
    pub async fn start(&self) {
        self.publish_grpc_status().await;
        let health = self.clone();
        tokio::spawn(async move {
            while !health.authorizer.is_ready() {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            health.publish_grpc_status().await;
        });
    }

    /// Reports "not ready" from now on, so that proxies stop sending checks.
    pub async fn drain(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
        self.publish_grpc_status().await;
    }

    async fn publish_grpc_status(&self) {
        let status =
            if self.is_ready() { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", EXT_AUTHZ] {
            self.reporter.set_service_status(service, status).await;
        }
    }
}
