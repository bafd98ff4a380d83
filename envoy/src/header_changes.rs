//! Makes an allow's changes to the request in Envoy.

use std::collections::HashSet;

use cedargate::embed::HeaderChanges;

use crate::abi::{HeaderMap, Stream};
use crate::request::Request;

/// Returns false if Envoy refused a change, which could leave a client's own identity header in place.
pub fn change_headers(stream: &mut Stream, request: &Request, changes: &HeaderChanges) -> bool {
    // Envoy adds a header at half the cost of replacing one, so the client's are removed first.
    let is_unwanted = |name: &&str| {
        changes.remove.iter().any(|removed| **removed == **name)
            || changes.set.iter().any(|(set, _)| set.eq_ignore_ascii_case(name))
    };
    let mut unwanted = request.headers().map(|(name, _)| name).filter(is_unwanted);
    // Envoy has no way for a module to set an empty header.
    let mut wanted = changes.set.iter().filter(|(_, value)| !value.is_empty());
    unwanted.all(|name| stream.set_header(HeaderMap::Request, name, None))
        && wanted.all(|(name, value)| stream.add_header(name, value.as_bytes()))
        && (changes.remove_from_query.is_empty()
            || request.header(":path").is_some_and(|target| {
                let target = without_parameters(target, &changes.remove_from_query);
                stream.set_header(HeaderMap::Request, ":path", Some(&target))
            }))
}

/// The other parameters keep their order and their spelling.
fn without_parameters(target: &[u8], names: &[String]) -> Vec<u8> {
    let mut parts = target.splitn(2, |byte| *byte == b'?');
    let (path, query) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let names = HashSet::<_>::from_iter(names.iter().map(String::as_bytes));
    let is_kept = |field: &&[u8]| {
        let name = field.split(|byte| *byte == b'=').next();
        name.is_none_or(|name| !names.contains(name))
    };
    match Vec::from_iter(query.split(|byte| *byte == b'&').filter(is_kept)).join(&b'&') {
        kept if kept.is_empty() => path.to_vec(),
        kept => [path, &kept].join(&b'?'),
    }
}
