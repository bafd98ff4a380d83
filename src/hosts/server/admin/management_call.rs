//! What the endpoints that change the store share.

use std::num::NonZeroU32;

use http::StatusCode;

use crate::check::engine::ApiCall;
use crate::check::identity::api_key::KeyTerms;
use crate::check::identity::stored::cache::StoreCache;
use crate::check::request::RawRequest;
use crate::common::refusal::Refusal;
use crate::hosts::server::ListenerState;
use crate::hosts::server::api::{Answer, Failure, authorize, json, visible_tenant};
use crate::runtime::management::{Manager, check_delegation, check_key_delegation};
use crate::runtime::reload::Snapshot;

const MAX_CHANGES_PER_HOUR: NonZeroU32 = NonZeroU32::new(2000).unwrap();

/// An authorized call, with what it needs to change the store.
pub struct ManagementCall<'a> {
    pub api_call: ApiCall<'a>,
    /// The tenant that the call acts in.
    pub tenant: Option<String>,
    pub store_cache: &'a StoreCache,
    pub manager: Manager<'a>,
}

impl<'a> ManagementCall<'a> {
    pub async fn authorize(
        server: &ListenerState,
        snapshot: &'a Snapshot,
        request: &'a RawRequest<'a>,
        permission: &'a str,
    ) -> Result<Self, Failure> {
        let api_call = authorize(server, snapshot, request, Some(permission)).await?;
        let caller = api_call.actor().caller();
        let store_cache = api_call.engine.authenticator.store_cache()?;
        let actor = format!("{}::{:?}", caller.type_name(), caller.id);
        visible_tenant(&api_call)?;
        let tenant = api_call.actor().tenant().map(str::to_owned);
        Ok(Self {
            api_call,
            tenant,
            store_cache,
            manager: Manager { store: &store_cache.store, actor },
        })
    }

    /// Rate-limits the changes that can be repeated without end, since each leaves an audit record.
    pub async fn admit_change(&self) -> Result<(), Refusal> {
        self.store_cache
            .check_write_quota("changes", self.tenant.as_deref(), MAX_CHANGES_PER_HOUR)
            .await
    }

    pub fn require_held(&self, terms: &KeyTerms) -> Result<(), Failure> {
        check_delegation(terms, &self.api_call).map_err(|why| forbidden(&why))
    }

    pub fn require_held_for_key(&self, terms: &KeyTerms) -> Result<(), Failure> {
        check_key_delegation(terms, &self.api_call).map_err(|why| forbidden(&why))
    }

    /// Reads the store first, so that this sidecar enforces the change by the time the caller hears
    /// of it.
    pub async fn sync_and_respond(&self, status: StatusCode, body: serde_json::Value) -> Answer {
        self.store_cache.sync().await;
        Ok(json(status, &body))
    }
}

pub fn forbidden(why: &str) -> Failure {
    Failure::new(StatusCode::FORBIDDEN, "forbidden", why)
}
