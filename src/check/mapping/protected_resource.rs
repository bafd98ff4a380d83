//! An endpoint as OAuth sees it: a resource with its own audience, which tells clients where to
//! sign in (RFC 8707 and RFC 9728).

use std::borrow::Cow;

use url::Url;

use super::differences::{Differences, Direction, wider};
use crate::check::request::{RawRequest, parse_host};
use crate::common::input::Problem;
use crate::common::input::yaml::{At, Report};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::{excerpt, is_quotable};

/// The path of an endpoint's metadata is this, followed by the endpoint's own.
pub const METADATA_PATH: &str = "/.well-known/oauth-protected-resource";

pub struct ProtectedResource {
    /// None if a token's audience must be the endpoint's URL.
    pub audience: Option<Vec<String>>,
    pub authorization_servers: Vec<String>,
    pub scopes: Vec<String>,
    origins: Vec<String>,
}

/// Where a request reaches an endpoint.
pub struct Address<'a> {
    /// In lower case, without a port.
    host: Cow<'a, str>,
    pub path: &'a str,
}

impl ProtectedResource {
    pub(super) fn compile(
        audience: Option<&At<Vec<String>>>,
        [servers, scopes, origins]: [&[At<String>]; 3],
        report: &mut Report,
    ) -> Self {
        if let Some(audience) = audience.filter(|audience| audience.is_empty()) {
            report.error(audience.node, "name an audience, or leave the key out");
        }
        let mut each = |all: &[At<String>], read: fn(&str) -> Result<String, Problem>| {
            Vec::from_iter(all.iter().filter_map(|one| report.check(one.node, read(one))))
        };
        Self {
            audience: audience.map(|audience| audience.value.clone()),
            authorization_servers: each(servers, read_server),
            scopes: each(scopes, read_scope),
            origins: each(origins, read_origin),
        }
    }

    pub fn has_audience(&self, audience: &str, address: &Address) -> bool {
        match &self.audience {
            Some(listed) => listed.iter().any(|known| known == audience),
            None => address.is_at(audience),
        }
    }

    /// A page on any site can send a request to a server on the user's network, even under that
    /// server's own name (DNS rebinding). So a request's own host is not trusted either.
    pub fn check_origin(&self, request: &RawRequest) -> Result<(), Refusal> {
        let mut sent = request.headers.all("origin");
        let is_listed = |sent: &[u8]| self.origins.iter().any(|known| known.as_bytes() == sent);
        match sent.find(|origin| !is_listed(origin)).map(String::from_utf8_lossy) {
            None => Ok(()),
            Some(origin) => Err(Reason::CrossOrigin.because(format!(
                "the endpoint's `origins` do not list {}",
                excerpt(&origin, 200)
            ))),
        }
    }

    pub(super) fn differences(&self, new: &Self) -> Differences {
        let mut differences = Differences::new();
        let has_more = |from: &[String], to: &[String]| to.iter().any(|one| !from.contains(one));
        match (&self.audience, &new.audience) {
            (old, new) if old == new => {}
            (Some(old), Some(new)) if !has_more(old, new) => {
                let what = has_more(new, old).then_some("takes tokens for fewer audiences");
                differences.extend(what.map(|what| (Direction::Narrower, what.to_owned())));
            }
            _ => differences.push(wider("takes tokens for another audience")),
        }
        if has_more(&self.origins, &new.origins) {
            differences.push(wider("takes requests from another site's pages"));
        }
        if has_more(&new.origins, &self.origins) {
            differences.push((Direction::Narrower, "takes requests from fewer sites".to_owned()));
        }
        if self.authorization_servers != new.authorization_servers {
            differences.push(wider("sends clients elsewhere to sign in"));
        }
        if has_more(&self.scopes, &new.scopes) {
            differences.push(wider("has clients ask for more scopes"));
        }
        differences
    }
}

impl<'a> Address<'a> {
    pub fn of(request: &'a RawRequest) -> Option<Self> {
        let path = str::from_utf8(request.path_and_query().0).ok()?;
        Some(Self { host: parse_host(request.host).ok()?, path })
    }

    /// The scheme, the port and a final slash do not count, since proxies change those.
    pub fn is_at(&self, url: &str) -> bool {
        split_url(url).is_some_and(|(origin, path)| {
            let authority = origin.split_once("://").unwrap_or_default().1;
            let host = match authority.rsplit_once(':') {
                Some((host, port)) if !port.ends_with(']') => host,
                _ => authority,
            };
            host.eq_ignore_ascii_case(&self.host) && self.has_path(path)
        })
    }

    pub fn has_path(&self, path: &str) -> bool {
        path.trim_end_matches('/') == self.path.trim_end_matches('/')
    }
}

/// The origin and the path of an http or https URL.
pub fn split_url(url: &str) -> Option<(&str, &str)> {
    let rest = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"))?;
    url.split_at_checked(url.len() - rest.len() + rest.find('/').unwrap_or(rest.len()))
}

fn read_server(text: &str) -> Result<String, Problem> {
    let is_url = split_url(text).is_some() && Url::parse(text).is_ok();
    is_url.then(|| text.to_owned()).ok_or_else(|| {
        Problem::error(format!("`{text}` is not an issuer's URL"))
            .help("write it as https://login.example.com")
    })
}

fn read_scope(text: &str) -> Result<String, Problem> {
    is_quotable(text).then(|| text.to_owned()).ok_or_else(|| {
        Problem::error("a scope is in ASCII, without spaces or quotes")
            .help("write several as [a, b]")
    })
}

/// Any scheme will do, since editors and browser extensions send their own.
fn read_origin(text: &str) -> Result<String, Problem> {
    let url = Url::parse(text).ok().filter(|url| {
        url.has_host() && url.path().len() <= 1 && url.username().is_empty() && !text.contains('*')
    });
    url.map(|url| format!("{}://{}", url.scheme(), url.authority())).ok_or_else(|| {
        Problem::error(format!("`{text}` is not an origin"))
            .help("write it as https://app.example.com, with no path or wildcard")
    })
}
