//! The encoding of identity headers, against what an application would decode.

use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::{ENGINE, NOW, add_headers, split_once};
use crate::check::engine::{Overrides, run_synchronously};
use crate::check::identity::Caller;
use crate::check::request::OwnedRequest;
use crate::hosts::server::grpc::check_response::as_envoy_reads;

/// The input is a subject, a tenant, an address and scopes with `|` between them, then an empty
/// line and the client's headers.
pub fn identity_headers(data: &[u8]) -> bool {
    let (identity, lines) = split_once(data, b"\n\n");
    let identity = String::from_utf8_lossy(identity);
    let mut parts = identity.split('|').filter(|part| !part.is_empty()).map(str::to_owned);
    let Some(id) = parts.next() else { return false };
    let caller = Arc::new(Caller {
        id,
        tenant: parts.next(),
        email: parts.next(),
        scopes: parts.collect(),
        ..Caller::default()
    });
    let mut request = OwnedRequest::new("GET", "/me", NOW);
    add_headers(&mut request, lines);
    let decision = run_synchronously(
        ENGINE.dry_run(&request.as_raw(), Overrides::caller(Some(caller.clone()))),
    );
    let Ok(allow) = &decision.outcome else { return false };
    assert_eq!(as_envoy_reads(&decision).status.unwrap().code, 0);

    // As Envoy does it: first set, then remove.
    let mut upstream = request.headers;
    for (name, value) in &allow.headers().set {
        assert!(value.bytes().all(|byte| byte.is_ascii_graphic()), "{value}");
        upstream.retain(|(existing, _)| **existing != **name);
        upstream.push((name.to_string(), value.clone().into()));
    }
    upstream.retain(|(name, _)| !allow.headers().remove.contains(&name.as_str().into()));

    let as_cgi =
        |name: &str| name.replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_uppercase();
    let read = |variable: &str| {
        let values = upstream.iter().filter(|(name, _)| as_cgi(name) == variable);
        let items = values.flat_map(|(_, value)| str::from_utf8(value).unwrap().split(','));
        Vec::from_iter(
            items.map(|item| percent_decode_str(item).decode_utf8().unwrap().into_owned()),
        )
    };
    assert_eq!(read("X_USER_ID"), [caller.id.as_str()]);
    assert_eq!(read("X_TENANT_ID"), caller.tenant.as_slice());
    assert_eq!(read("X_USER_EMAIL"), caller.email.as_slice());
    assert_eq!(read("X_USER_SCOPES"), caller.scopes);
    assert!(read("X_USER_ROLES").is_empty() && read("X_API_KEY_ID").is_empty());
    assert!(upstream.iter().all(|(name, _)| !as_cgi(name).starts_with("X_INTERNAL_")));
    true
}
