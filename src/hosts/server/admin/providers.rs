//! Tenants' own providers over HTTP. A call acts in one tenant and sees nothing of another.

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::management_call::{ManagementCall, forbidden};
use crate::check::identity::api_key::KeyTerms;
use crate::check::identity::jwt::{ProviderRecord, ProviderTerms, Registry};
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, json, raw_request, read_json};
use crate::runtime::management::{Error, check_terms, provider_view};

/// Every sidecar holds every record, and fetches keys for those in use.
const MAX_PROVIDERS_PER_TENANT: usize = 10;
/// Deleted ones count too, since their records stay.
const MAX_ISSUERS_PER_TENANT: usize = 100;
const MAX_TERMS_BYTES: usize = 8 << 10;

pub fn routes() -> Router<ListenerState> {
    Router::new()
        .route("/providers", get(list).post(register))
        .route("/providers/{id}/delete", post(delete))
}

async fn list(State(server): State<ListenerState>, parts: Parts) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.providers:list").await?;
    let mut records = call.providers()?;
    records.retain(|record| !record.is_deleted);
    records.sort_by(|a, b| a.terms.issuer.cmp(&b.terms.issuer));
    let providers = Value::from_iter(records.iter().map(provider_view));
    Ok(json(StatusCode::OK, &json!({"enabled": call.registry().is_ok(), "providers": providers})))
}

async fn register(State(server): State<ListenerState>, parts: Parts, body: Body) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.providers:create")
            .await?;
    let registry = call.registry()?;
    let terms: ProviderTerms = read_json(&server, body).await?;
    let earlier = call.stored_provider(&terms.issuer).await?;
    call.check_provider(&terms, earlier.as_ref())?;
    call.admit_change().await?;
    let tenant = call.required_tenant()?.to_owned();
    let record = ProviderRecord { tenant, terms, is_deleted: false, changed_at: Timestamp::now() };
    registry.try_out(&record).await.map_err(Error::Invalid)?;
    call.check_room_for(&record.terms.issuer)?;
    let record = call.manager.write_provider(record, earlier.map(|seen| seen.changed_at)).await?;
    call.sync_and_respond(StatusCode::CREATED, provider_view(&record)).await
}

async fn delete(
    State(server): State<ListenerState>,
    Path(id): Path<String>,
    parts: Parts,
) -> Answer {
    let (snapshot, request) = (server.authorizer.snapshot(), raw_request(&parts));
    let call =
        ManagementCall::authorize(&server, &snapshot, &request, "cedargate.providers:delete")
            .await?;
    // The provider may have been registered through another sidecar a moment ago.
    call.store_cache.sync().await;
    let missing = || not_found("the tenant has no such provider");
    let known =
        call.providers()?.into_iter().find(|record| record.id() == id).ok_or_else(missing)?;
    let record = call.stored_provider(&known.terms.issuer).await?;
    let record =
        record.filter(|record| !record.is_deleted && record.id() == id).ok_or_else(missing)?;
    let seen = Some(record.changed_at);
    let record =
        call.manager.write_provider(ProviderRecord { is_deleted: true, ..record }, seen).await?;
    call.sync_and_respond(StatusCode::OK, provider_view(&record)).await
}

impl ManagementCall<'_> {
    fn registry(&self) -> Result<&Registry, Failure> {
        let registry =
            self.api_call.engine.authenticator.providers.issuers.directory.registry.as_ref();
        registry.ok_or_else(|| not_found("the operator has not set `tenant_providers`"))
    }

    fn required_tenant(&self) -> Result<&str, Error> {
        let why = "a provider belongs to the tenant that the call acts in; name it as ?tenant=";
        self.tenant.as_deref().ok_or_else(|| Error::Invalid(why.to_owned()))
    }

    /// The tenant's records, deleted ones too.
    fn providers(&self) -> Result<Vec<ProviderRecord>, Failure> {
        let tenant = self.required_tenant()?;
        Ok(self.store_cache.read_recent()?.registrations.of_tenant(tenant).cloned().collect())
    }

    /// The tenant's record as the store has it. The cache keeps a deletion that a rollback has lost.
    async fn stored_provider(&self, issuer: &str) -> Result<Option<ProviderRecord>, Error> {
        let (tenant, stored) = (self.required_tenant()?, self.manager.provider(issuer).await?);
        Ok(stored.filter(|record| record.tenant == tenant))
    }

    fn check_provider(
        &self,
        terms: &ProviderTerms,
        earlier: Option<&ProviderRecord>,
    ) -> Result<(), Failure> {
        let engine = self.api_call.engine;
        let (vocabulary, trusted) = (&engine.bundle.vocabulary, &engine.authenticator.providers);
        if json!(terms).to_string().len() > MAX_TERMS_BYTES {
            return Err(Error::Invalid("a provider's description can have 8 KiB".to_owned()).into());
        }
        let is_ours =
            trusted.exchange.as_ref().is_some_and(|exchange| exchange.issuer == terms.issuer);
        if is_ours || trusted.issuers.directory.is_configured(&terms.issuer) {
            return Err(
                Error::Conflict("the operator has configured this issuer".to_owned()).into()
            );
        }
        let mut mapped = terms.map_roles.values().chain(terms.map_groups.values()).flatten();
        if let Some(role) = mapped.find(|role| !terms.allowed_roles.contains(role)) {
            return Err(Error::Invalid(format!(
                "`{role}` is mapped to, but is not in `allowed_roles`"
            ))
            .into());
        }
        check_terms(&grants_of(terms), Some(vocabulary))?;
        if let Some(role) = terms.allowed_roles.iter().find(|role| vocabulary.crosses_tenants(role))
        {
            return Err(forbidden(&format!(
                "a tenant's provider cannot give the cross-tenant role `{role}`"
            )));
        }
        // Its callers are users, so a key would escape whatever policies say about keys.
        if self.api_call.actor().caller().type_name() != "User" {
            return Err(forbidden("only a user can register a provider"));
        }
        // Whoever changes a provider's terms, even after deleting it, decides who signs in as its
        // existing users. Nobody can hold what the bundle no longer declares.
        if let Some(mut before) = earlier.map(|record| grants_of(&record.terms)) {
            before.roles.retain(|role| vocabulary.roles.contains_key(role));
            before.permissions.retain(|name| vocabulary.is_grant(name));
            self.require_held(&before)?;
        }
        self.require_held(&grants_of(terms))
    }

    fn check_room_for(&self, issuer: &str) -> Result<(), Failure> {
        let mut others = self.providers()?;
        others.retain(|record| record.terms.issuer != issuer);
        let why = if others.iter().filter(|record| !record.is_deleted).count()
            >= MAX_PROVIDERS_PER_TENANT
        {
            format!("the tenant has {MAX_PROVIDERS_PER_TENANT} providers")
        } else if others.len() >= MAX_ISSUERS_PER_TENANT {
            format!("the tenant has used {MAX_ISSUERS_PER_TENANT} different issuers")
        } else {
            return Ok(());
        };
        Err(Error::Conflict(why).into())
    }
}

fn not_found(why: &str) -> Failure {
    Failure::new(StatusCode::NOT_FOUND, "not_found", why)
}

/// A provider's users can hold at most what a key with these terms would.
fn grants_of(terms: &ProviderTerms) -> KeyTerms {
    KeyTerms {
        roles: terms.allowed_roles.clone(),
        permissions: terms.allowed_permissions.clone(),
        ..KeyTerms::default()
    }
}
