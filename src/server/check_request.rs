//! From Envoy's CheckRequest to a transport-free request.

use envoy_types::pb::envoy::config::core::v3::address::Address;
use envoy_types::pb::envoy::service::auth::v3::CheckRequest;
use jiff::Timestamp;

use crate::refusal::{Reason, Refusal};
use crate::request::{Body, Headers, RawRequest};

pub fn read(check: &CheckRequest) -> Result<RawRequest<'_>, Refusal> {
    let attributes = check.attributes.as_ref();
    // On a TCP port, Istio makes us a network filter, whose checks have peers only.
    let http = attributes
        .and_then(|attributes| attributes.request.as_ref()?.http.as_ref())
        .ok_or(Reason::MalformedRequest.because("the check is not about an HTTP request"))?;
    let headers = match http.header_map.as_ref().filter(|map| !map.headers.is_empty()) {
        Some(map) => Headers::exact(Vec::from_iter(map.headers.iter().map(|header| {
            let value = if header.raw_value.is_empty() {
                header.value.as_bytes()
            } else {
                &header.raw_value
            };
            (header.key.as_str(), value)
        }))),
        None => {
            Headers::lossy(http.headers.iter().map(|(k, v)| (k.as_str(), v.as_bytes())).collect())
        }
    };
    // `path` is lossy even with raw headers, and `allowed_headers` can hide the exact one.
    let (target, headers) = match headers.first(":path").filter(|_| !headers.is_lossy()) {
        Some(exact) => (exact, headers),
        None => (http.path.as_bytes(), headers.into_lossy()),
    };
    let body = match http.raw_body.is_empty() {
        true => body(&headers, http.body.as_bytes(), true)?,
        false => body(&headers, &http.raw_body, false)?,
    };
    let source = attributes.and_then(|attributes| attributes.source.as_ref());
    let client_address = match source.and_then(|source| source.address.as_ref()?.address.as_ref()) {
        Some(Address::SocketAddress(socket)) => {
            socket.address.split('%').next().and_then(|ip| ip.parse().ok())
        }
        _ => None,
    };
    Ok(RawRequest {
        method: &http.method,
        target,
        host: &http.host,
        headers,
        body,
        client_address,
        peer: source.map(|source| source.principal.as_str()).filter(|peer| !peer.is_empty()),
        time: Timestamp::now(),
    })
}

/// Envoy adds this header when it has buffered a body, and drops a client's copy.
pub fn body<'a>(headers: &Headers, bytes: &'a [u8], is_lossy: bool) -> Result<Body<'a>, Refusal> {
    Ok(match headers.single("x-envoy-auth-partial-body")? {
        None if bytes.is_empty() => Body::NotShown,
        Some("false") => Body::Whole { bytes, is_lossy },
        _ => Body::Cut,
    })
}
