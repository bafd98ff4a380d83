//! Usage over HTTP.

use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::get;
use http::StatusCode;
use http::request::Parts;

use crate::check::request::Request;
use crate::check::vocabulary::READ_USAGE;
use crate::common::refusal::{Reason, Refusal};
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, json, raw_request, visible_tenant};
use crate::runtime::usage::Scope;

const DEFAULT_DAYS: u16 = 30;
/// Each day is a call to the store.
const MAX_DAYS: u16 = 400;

const PERMIT_TIMEOUT: Duration = Duration::from_secs(10);
static REPORT_PERMITS: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(4);

pub fn routes() -> Router<ListenerState> {
    let whole = async |State(server), parts| report(server, parts, None).await;
    let of_key = async |State(server), Path(id), parts| report(server, parts, Some(id)).await;
    Router::new().route("/usage", get(whole)).route("/usage/keys/{id}", get(of_key))
}

async fn report(server: ListenerState, parts: Parts, key: Option<String>) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call = authorize(&server, &snapshot, &request, Some(READ_USAGE)).await?;
    let tenant = visible_tenant(&call)?;
    let settings = &snapshot.state.config.file.usage;
    if !settings.is_enabled() {
        return Err(Failure::new(
            StatusCode::NOT_FOUND,
            "not_found",
            "usage is switched off; see `usage.enabled`",
        ));
    }
    let most = settings.retention_days().min(MAX_DAYS);
    let days = match Request::parse(&request)?.query.single("days")? {
        None => DEFAULT_DAYS.min(most),
        Some(days) => {
            days.parse().ok().filter(|days| (1..=most).contains(days)).ok_or_else(|| {
                Failure::new(
                    StatusCode::BAD_REQUEST,
                    "bad_request",
                    &format!("`days` must be from 1 to {most}"),
                )
            })?
        }
    };
    let scope = match key {
        // The tenant is part of the record's id, so another tenant's key looks like an unused one.
        Some(id) => Scope::Key {
            tenant: tenant.or_else(|| call.engine.authenticator.tenant_of_key(&id)),
            id,
        },
        None => tenant.map_or(Scope::All, Scope::Tenant),
    };
    let permit = tokio::time::timeout(PERMIT_TIMEOUT, REPORT_PERMITS.acquire()).await;
    let _permit = permit.map_err(|_| Reason::Overloaded.because("too many reports are waiting"))?;
    let report =
        server.authorizer.usage.report(&snapshot.state.store_cache.store, &scope, days).await;
    Ok(json(StatusCode::OK, &report.map_err(Refusal::from)?))
}
