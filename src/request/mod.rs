//! A request parsed once, free of its transport, and refused if it has more than one reading.

mod headers;
mod host;
mod owned;
mod path;
mod query;
mod readings;

use std::net::IpAddr;

use jiff::Timestamp;

use crate::refusal::{Reason, Refusal};
pub use headers::{Headers, MAX_HEADER_BYTES, MAX_HEADERS, same_when_folded};
pub use owned::OwnedRequest;
pub use path::{MAX_SEGMENTS, Oddities, Oddity, Path};
pub use query::Query;
pub use readings::Reading;

const MAX_TARGET_BYTES: usize = 32 << 10;

/// Frameworks that honour these would run another method than the one we checked.
const METHOD_OVERRIDES: [&str; 3] =
    ["x-http-method-override", "x-http-method", "x-method-override"];

/// A request as its transport delivered it.
pub struct RawRequest<'a> {
    pub method: &'a str,
    /// Path and query.
    pub target: &'a [u8],
    pub host: &'a str,
    pub headers: Headers<'a>,
    pub body: Body<'a>,
    pub client_address: Option<IpAddr>,
    /// The identity in the client's certificate.
    pub peer: Option<&'a str>,
    pub time: Timestamp,
}

#[derive(Clone, Copy)]
pub enum Body<'a> {
    /// Which does not prove that there is none.
    NotShown,
    Cut,
    /// Whole as far as the proxy says. With `allow_partial_message`, Envoy also says so of a body
    /// that pauses exactly at its buffer's size, so only the client's `content-length` or the
    /// format itself proves the end. Where `is_lossy`, each byte of invalid UTF-8 shows as `!`.
    Whole {
        bytes: &'a [u8],
        is_lossy: bool,
    },
}

impl<'a> Body<'a> {
    /// Envoy adds this header when it has buffered a body, and drops a client's copy. Other proxies
    /// that speak ext_authz send a body without it.
    pub fn from_envoy(headers: &Headers, bytes: &'a [u8], is_lossy: bool) -> Result<Self, Refusal> {
        Ok(match headers.single("x-envoy-auth-partial-body")? {
            None if bytes.is_empty() => Self::NotShown,
            None | Some("false") => Self::Whole { bytes, is_lossy },
            _ => Self::Cut,
        })
    }

    pub fn shows_nothing(self) -> bool {
        matches!(self, Self::NotShown | Self::Whole { bytes: [], .. })
    }
}

pub struct Request<'a> {
    pub raw: &'a RawRequest<'a>,
    /// Lower case, without port or trailing dot.
    pub host: std::borrow::Cow<'a, str>,
    pub path: Path<'a>,
    pub query: Query<'a>,
}

impl RawRequest<'_> {
    pub fn path_and_query(&self) -> (&[u8], &[u8]) {
        let mut parts = self.target.splitn(2, |byte| *byte == b'?');
        (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
    }

    /// Roughly the memory that a copy takes.
    pub fn size(&self) -> usize {
        let headers: usize =
            self.headers.iter().map(|(name, value)| name.len() + value.len() + 64).sum();
        let body = if let Body::Whole { bytes, .. } = self.body { bytes.len() } else { 0 };
        self.target.len() + headers + body
    }

    pub fn is_grpc(&self) -> bool {
        let content_type = self.headers.first("content-type").unwrap_or_default();
        content_type == b"application/grpc" || content_type.starts_with(b"application/grpc+")
    }
}

impl<'a> Request<'a> {
    pub fn parse(raw: &'a RawRequest<'a>) -> Result<Self, Refusal> {
        if raw.target.len() > MAX_TARGET_BYTES {
            return Err(Reason::TooLarge.because("the path and query exceed 32 KiB"));
        }
        if raw.target.contains(&b'#') {
            return Err(Reason::AmbiguousPath.because("the target has a fragment"));
        }
        let (path, query) = raw.path_and_query();
        Ok(Self {
            raw,
            path: Path::parse(path, raw.headers.is_lossy())?,
            host: host::parse(raw.host)?,
            query: Query::new(query, raw.headers.is_lossy()),
        })
    }

    /// Refuses a request that asks the application to treat it as another method.
    pub fn check_method_override(&self) -> Result<(), Refusal> {
        let in_header = self.raw.headers.iter().any(|(name, value)| {
            METHOD_OVERRIDES.iter().any(|known| same_when_folded(name, known))
                && value != self.raw.method.as_bytes()
        });
        if in_header || (self.raw.method == "POST" && self.query.mentions("_method")) {
            return Err(Reason::AmbiguousRequest.because("the request overrides its own method"));
        }
        Ok(())
    }

    /// The method that a browser's CORS preflight asks about, if this request is one.
    pub fn preflight_for(&self) -> Option<&str> {
        let headers = &self.raw.headers;
        let is_preflight = self.raw.method == "OPTIONS"
            && headers.first("origin").is_some()
            && self.raw.body.shows_nothing()
            && headers.first("upgrade").is_none()
            && headers.first("content-type").is_none()
            && headers.first("content-length").is_none_or(|length| length == b"0");
        is_preflight.then(|| headers.single("access-control-request-method").ok()?)?
    }
}
