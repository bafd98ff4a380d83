//! Headers and parameters that ask the application to treat a request as another method.

use super::{RawRequest, Request, same_when_folded};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_name;

pub const METHOD_OVERRIDE: &str = "x-http-method-override";
const HEADERS: [&str; 3] = [METHOD_OVERRIDE, "x-http-method", "x-method-override"];
const MAX_METHOD_BYTES: usize = 32;

impl RawRequest<'_> {
    /// What the override headers say, where that is not the request's own method.
    pub fn other_methods(&self) -> impl Iterator<Item = &[u8]> {
        let is_override = |name| HEADERS.iter().any(|known| same_when_folded(name, known));
        let named = self.headers.iter().filter(move |(name, _)| is_override(name));
        named.map(|(_, method)| method).filter(|method| *method != self.method.as_bytes())
    }
}

impl Request<'_> {
    /// The other method that a header names, in upper case. Unless `is_allowed`, naming one is
    /// refused. `_method` in the query is always refused.
    pub fn method_override(&self, is_allowed: bool) -> Result<Option<String>, Refusal> {
        let refuse = |why| Err(Reason::AmbiguousRequest.because(why));
        if self.raw.method == "POST" && self.query.mentions("_method") {
            return refuse("the request overrides its own method");
        }
        let mut others = self.raw.other_methods();
        let Some(method) = others.next() else { return Ok(None) };
        if !is_allowed {
            return refuse("the request overrides its own method; see `method_override`");
        }
        if method.len() > MAX_METHOD_BYTES
            || !is_name(method, b"")
            || others.any(|other| other != method)
        {
            return refuse("the method override does not name one method");
        }
        Ok(Some(String::from_utf8_lossy(method).to_ascii_uppercase()))
    }
}
