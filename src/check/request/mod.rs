//! A request parsed once, free of its transport, and refused if it has more than one reading.

pub mod body;
mod headers;
mod host;
mod method_override;
mod owned;
mod path;
mod query;
mod readings;

use std::net::IpAddr;

use jiff::Timestamp;

use crate::common::refusal::{Reason, Refusal};
pub use body::Body;
pub use headers::{Headers, MAX_HEADER_BYTES, MAX_HEADERS, same_when_folded};
pub use host::parse as parse_host;
pub use method_override::METHOD_OVERRIDE;
pub use owned::OwnedRequest;
pub use path::{MAX_SEGMENTS, Oddities, Oddity, Path, Segment, Trim, has_dot_segment};
pub use query::{MAX_FIELDS, Query};
pub use readings::{Reading, is_plain_text};

const MAX_TARGET_BYTES: usize = 32 << 10;
/// Stands for the peer's address, where Envoy shows only one that the client may have chosen. No
/// address at all would switch off a `forbid` on it.
pub const HIDDEN_ADDRESS: IpAddr = IpAddr::V4(std::net::Ipv4Addr::UNSPECIFIED);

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
    /// The client's certificate as percent-encoded PEM, or just its SHA-256 digest in hex.
    pub peer_certificate: Option<&'a str>,
    /// The `context_extensions` of Envoy's route. The operator sets them, and the client cannot.
    pub extensions: Vec<(&'a str, &'a str)>,
    pub time: Timestamp,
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
        let end = memchr::memchr(b'?', self.target).unwrap_or(self.target.len());
        let (path, rest) = self.target.split_at(end);
        (path, rest.get(1..).unwrap_or_default())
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
        if memchr::memchr(b'#', raw.target).is_some() {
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

    /// For a method that should have no body. A path with a percent escape or a suffix can miss the
    /// route on which Envoy buffers bodies, and HTTP/2 needs no `content-length`. So a content type
    /// may be the only sign of one.
    pub fn shows_signs_of_body(&self) -> bool {
        let raw = self.raw;
        let has = |name| raw.headers.first(name).is_some();
        !raw.body.shows_nothing()
            || raw.headers.all("content-length").any(|length| length != b"0")
            || has("transfer-encoding")
            || (has("content-type")
                && (self.path.is_trimmed || raw.path_and_query().0.contains(&b'%')))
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
        if !is_preflight {
            return None;
        }
        headers.single("access-control-request-method").ok()?
    }
}
