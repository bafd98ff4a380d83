//! Keys and revocations over HTTP. A call acts in one tenant and sees nothing of another.

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use super::management_call::{ManagementCall, forbidden};
use crate::check::identity::api_key::{KeyRecord, KeyTerms};
use crate::check::identity::stored::revocation::RevocationRequest;
use crate::check::vocabulary::REVOKE_IN_ALL_TENANTS;
use crate::common::input::Interval;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, json, raw_request, read_json};
use crate::runtime::management::{
    Error, KeyView, Manager, check_not_in_file, check_terms, new_key,
};

/// Every sidecar holds every key, so one tenant must not be able to fill them all.
const MAX_KEYS_PER_TENANT: usize = 10_000;
const MAX_REVOCATIONS_PER_TENANT: usize = 10_000;

pub fn routes() -> Router<ListenerState> {
    Router::new()
        .route("/keys", get(list).post(create))
        .route("/keys/{id}/revoke", post(revoke))
        .route("/keys/{id}/rotate", post(rotate))
        .route("/revocations", post(revoke_tokens))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rotation {
    overlap: Option<Interval>,
}

async fn list(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.keys:list").await?;
    let keys = call.manager.list(|record| record.terms.tenant == call.tenant).await?;
    Ok(json(StatusCode::OK, &json!({"keys": keys})))
}

async fn create(State(server): State<ListenerState>, parts: Parts, body: Body) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.keys:create").await?;
    let mut terms: KeyTerms = read_json(&server, body).await?;
    let tenant = &call.tenant;
    if tenant.is_none() || terms.tenant.as_ref().is_some_and(|named| Some(named) != tenant.as_ref())
    {
        return Err(Error::Invalid(
            "a key belongs to the tenant that the call acts in; name it as ?tenant=".to_owned(),
        )
        .into());
    }
    terms.tenant.clone_from(tenant);
    check_terms(&terms, Some(&call.api_call.engine.bundle.vocabulary))?;
    call.require_held_for_key(&terms)?;
    if call.store_cache.read().keys.all().filter(|key| key.tenant() == tenant.as_deref()).count()
        >= MAX_KEYS_PER_TENANT
    {
        return Err(Error::Conflict(format!("the tenant has {MAX_KEYS_PER_TENANT} keys")).into());
    }
    let (record, key) = new_key(terms)?;
    call.manager.add(&record, "create").await?;
    call.sync_and_respond(StatusCode::CREATED, with_key(&record.into(), key)).await
}

async fn revoke(
    State(server): State<ListenerState>,
    Path(id): Path<String>,
    parts: Parts,
) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.keys:revoke").await?;
    call.key_in_tenant(&id).await?;
    call.sync_and_respond(StatusCode::OK, json!(call.manager.revoke(&id).await?)).await
}

async fn rotate(
    State(server): State<ListenerState>,
    Path(id): Path<String>,
    parts: Parts,
    body: Body,
) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.keys:rotate").await?;
    let Rotation { overlap } = read_json(&server, body).await?;
    // Whoever rotates a key gets its secret, and so all that it holds.
    call.require_held_for_key(&call.key_in_tenant(&id).await?.terms)?;
    if call.api_call.engine.bundle.policies.names_entity("ApiKey", &id) {
        return Err(forbidden(
            "the bundle gives this key rights of its own; rotate it on the command line",
        ));
    }
    check_not_in_file(&id, &call.api_call.engine.authenticator.api_keys)?;
    call.admit_change().await?;
    let (view, key) =
        call.manager.rotate(&id, overlap.unwrap_or(Manager::DEFAULT_OVERLAP).0).await?;
    call.sync_and_respond(StatusCode::OK, with_key(&view, key)).await
}

async fn revoke_tokens(State(server): State<ListenerState>, parts: Parts, body: Body) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.revocations:create")
            .await?;
    let wanted: RevocationRequest = read_json(&server, body).await?;
    let tenant = match (wanted.all_tenants, &call.tenant) {
        (false, Some(tenant)) => Some(tenant.clone()),
        (false, None) => {
            return Err(Error::Invalid(
                "name the tenant as ?tenant=, or set `all_tenants`".to_owned(),
            )
            .into());
        }
        (true, _) if call.api_call.allows_in_all_tenants(REVOKE_IN_ALL_TENANTS) => None,
        (true, _) => {
            return Err(forbidden(&format!(
                "this needs a cross-tenant role and `{REVOKE_IN_ALL_TENANTS}`"
            )));
        }
    };
    call.admit_change().await?;
    if tenant.is_some()
        && call.store_cache.read().revocations.count_in(&tenant) >= MAX_REVOCATIONS_PER_TENANT
    {
        return Err(Error::Conflict(format!(
            "the tenant has {MAX_REVOCATIONS_PER_TENANT} revocations"
        ))
        .into());
    }
    let revocation = wanted
        .into_revocation(tenant, Timestamp::now())
        .map_err(|why| Error::Invalid(why.to_owned()))?;
    call.sync_and_respond(StatusCode::CREATED, json!(call.manager.revoke_tokens(revocation).await?))
        .await
}

fn with_key(view: &KeyView, key: String) -> serde_json::Value {
    let mut shown = json!(view);
    if let Some(members) = shown.as_object_mut() {
        members.insert("key".to_owned(), key.into());
    }
    shown
}

impl ManagementCall<'_> {
    async fn key_in_tenant(&self, id: &str) -> Result<KeyRecord, Error> {
        let (record, _) = self.manager.get(id).await?;
        if record.terms.tenant == self.tenant { Ok(record) } else { Err(Error::NotFound) }
    }
}
