//! OAuth at an MCP endpoint: whose tokens it takes, and what it tells clients about signing in.

use serde_json::json;

use super::Engine;
use crate::check::identity::VerifiedCaller;
use crate::check::mapping::{Address, METADATA_PATH, ProtectedResource, split_url};
use crate::check::request::{OwnedRequest, RawRequest, Request};
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_quotable;

/// An endpoint that has somewhere for clients to sign in.
struct Advertised<'a> {
    url: String,
    authorization_servers: OrderedSet<&'a str>,
}

/// A token must have been issued for the endpoint that it is sent to.
pub(super) fn require_own_audience(
    resource: &ProtectedResource,
    raw: &RawRequest,
    caller: &VerifiedCaller,
) -> Result<(), Refusal> {
    let Some(audience) = caller.token_audience() else { return Ok(()) };
    let has_own = |address| audience.names.iter().any(|name| resource.has_audience(name, &address));
    if Address::of(raw).is_some_and(has_own) {
        return Ok(());
    }
    let wanted = match &resource.audience {
        Some(listed) => format!("one of {listed:?}"),
        None => "its own URL, which the provider must list in `mcp_audience`".to_owned(),
    };
    let found = &audience.names;
    Err(Reason::WrongAudience
        .because(format!("the token is for {found:?}; the endpoint wants {wanted}")))
}

/// An MCP server gets its callers' tokens, and must not be able to use them on other APIs.
pub(super) fn refuse_mcp_token(caller: &VerifiedCaller) -> Result<(), Refusal> {
    match caller.token_audience() {
        Some(audience) if audience.is_for_mcp_only => {
            Err(Reason::WrongAudience.because("the token is only for an MCP endpoint"))
        }
        _ => Ok(()),
    }
}

impl Engine {
    /// The JSON that RFC 9728 asks for, if this is a request for an endpoint's metadata.
    pub fn resource_metadata(&self, raw: &RawRequest) -> Option<String> {
        let path = raw.target.strip_prefix(METADATA_PATH.as_bytes())?;
        if !matches!((raw.method, path.first()), ("GET" | "HEAD", None | Some(b'/' | b'?'))) {
            return None;
        }
        let mut owned = OwnedRequest::copy_of(raw);
        owned.target = if path.starts_with(b"/") { path.to_vec() } else { [b"/", path].concat() };
        let raw = owned.as_raw();
        let request = Request::parse(&raw).ok()?;
        let resource =
            self.bundle.routes.find(&request, "POST").ok()?.route.protected_resource()?;
        let Advertised { url, authorization_servers } = self.advertised(resource, &raw)?;
        let mut metadata = json!({
            "resource": url,
            "authorization_servers": authorization_servers,
            "bearer_methods_supported": ["header"],
        });
        if !resource.scopes.is_empty() {
            metadata.as_object_mut()?.insert("scopes_supported".to_owned(), json!(resource.scopes));
        }
        Some(metadata.to_string())
    }

    /// Adds to a challenge where the client can find out how to sign in.
    pub(super) fn with_metadata_url(
        &self,
        refusal: Refusal,
        resource: &ProtectedResource,
        raw: &RawRequest,
    ) -> Refusal {
        let is_unauthorized = refusal.reason.public().status == 401;
        if !is_unauthorized && refusal.reason != Reason::InsufficientScope {
            return refusal;
        }
        let mut challenge = String::from(refusal.challenge.as_deref().unwrap_or_default());
        if is_unauthorized && !resource.scopes.is_empty() {
            challenge += &format!(", scope=\"{}\"", resource.scopes.join(" "));
        }
        if let Some(Advertised { url, .. }) = self.advertised(resource, raw)
            && let Some((origin, path)) = split_url(&url).filter(|_| is_quotable(&url))
        {
            let path = if path == "/" { "" } else { path };
            challenge += &format!(", resource_metadata=\"{origin}{METADATA_PATH}{path}\"");
        }
        Refusal { challenge: Some(challenge.into()), ..refusal }
    }

    fn advertised<'a>(
        &'a self,
        resource: &'a ProtectedResource,
        raw: &RawRequest,
    ) -> Option<Advertised<'a>> {
        let address = &Address::of(raw)?;
        let configured = self.authenticator.providers.audiences();
        let own =
            Vec::from_iter(configured.filter(|(name, _)| resource.has_audience(name, address)));
        let authorization_servers = match resource.authorization_servers.as_slice() {
            [] => OrderedSet::from_iter(own.iter().filter_map(|(_, issuer)| *issuer)),
            listed => listed.iter().map(String::as_str).collect(),
        };
        // Clients ask for a token for this URL, so the provider's own spelling of it is preferred.
        let urls = own.iter().filter_map(|(name, _)| Some((*name, split_url(name)?)));
        let urls = urls.filter(|(_, (_, path))| address.has_path(path));
        let closest = urls.min_by_key(|(name, (origin, _))| {
            (
                !address.is_at(name),
                origin.split_once("://").is_none_or(|(_, host)| host != raw.host),
            )
        });
        let url = closest.map(|(name, _)| name.to_owned()).unwrap_or_else(|| {
            let is_plain = raw.headers.first("x-forwarded-proto") == Some(b"http");
            format!("{}://{}{}", if is_plain { "http" } else { "https" }, raw.host, address.path)
        });
        (!authorization_servers.is_empty()).then_some(Advertised { url, authorization_servers })
    }
}
