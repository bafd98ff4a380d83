//! Our reading of a CheckRequest and our writing of the answer, against prost's.

use envoy_types::pb::envoy::service::auth::v3::CheckRequest;
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use prost::Message;

use super::decide;
use crate::check::request::Body;
use crate::hosts::server::grpc::check_request::read;
use crate::hosts::server::grpc::check_response::as_envoy_reads;

/// The input is the message.
pub fn check_request(data: &[u8]) -> bool {
    let Ok(ours) = read(data) else { return false };
    let decision = decide(&ours);
    let response = as_envoy_reads(&decision);
    let is_allow = matches!(response.http_response.unwrap(), HttpResponse::OkResponse(_));
    assert_eq!([is_allow, response.status.unwrap().code == 0], [decision.outcome.is_ok(); 2]);

    let Ok(theirs) = CheckRequest::decode(data) else { return false };
    let attributes = theirs.attributes.unwrap();
    let (http, peer) =
        (attributes.request.unwrap().http.unwrap(), attributes.source.unwrap_or_default());
    assert_eq!(
        (ours.method, ours.host, ours.peer.unwrap_or_default()),
        (&*http.method, &*http.host, &*peer.principal)
    );
    if let Body::Whole { bytes, .. } = ours.body {
        assert_eq!(
            bytes,
            if http.raw_body.is_empty() { http.body.as_bytes() } else { &http.raw_body }
        );
    }

    let raw = http.header_map.unwrap_or_default().headers;
    let raw = Vec::from_iter(raw.iter().map(|header| {
        (
            &*header.key,
            if header.raw_value.is_empty() { header.value.as_bytes() } else { &header.raw_value },
        )
    }));
    if raw.is_empty() {
        for (name, value) in &http.headers {
            assert_eq!(ours.headers.all(name).last(), Some(value.as_bytes()));
        }
    } else {
        assert_eq!(Vec::from_iter(ours.headers.iter()), raw);
    }
    let exact = raw.iter().find(|(name, _)| *name == ":path").map(|(_, path)| *path);
    assert_eq!(ours.target, exact.unwrap_or(http.path.as_bytes()));
    true
}
