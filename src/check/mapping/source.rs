//! Where in a request a tenant, id or attribute is found.

use schemars::JsonSchema;
use serde::Deserialize;

use super::pattern::Pattern;
use crate::check::request::{Oddity, Request};
use crate::common::input::yaml::At;
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::{Reason, Refusal};

const MAX_VALUE_BYTES: usize = 1024;
const CREDENTIAL_NAMES: [&str; 5] =
    ["authorization", "proxy-authorization", "cookie", "x-api-key", "access_token"];

#[derive(Deserialize, JsonSchema)]
pub struct SourceSpec {
    /// `path.NAME`, `query.NAME`, `header.NAME` or `host.NAME`.
    pub from: At<String>,
    /// Whether the request may leave it out.
    #[serde(default)]
    pub optional: bool,
}

pub struct Source {
    /// As api.yaml writes it, such as `path.org`.
    pub written: String,
    pub(super) location: Location,
    pub(super) optional: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Location {
    Segment(usize),
    /// A label of the host, counted from the right.
    Label(usize),
    Query(String),
    Header(String),
}

impl Source {
    pub(super) fn compile(
        spec: &SourceSpec,
        path: &Pattern,
        host: &Pattern,
    ) -> Result<Self, Problem> {
        let (kind, name) = spec.from.split_once('.').unwrap_or_default();
        let position = |pattern: &Pattern| {
            pattern.position(name).ok_or_else(|| {
                Problem::error(format!("the route's {kind} has no `{{{name}}}`"))
                    .maybe_help(did_you_mean(name, pattern.names()))
            })
        };
        let location = match (kind, http::HeaderName::try_from(name)) {
            ("path", _) => Location::Segment(position(path)?),
            ("host", _) => Location::Label(position(host)?),
            ("header" | "query", _)
                if CREDENTIAL_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known)) =>
            {
                return Err(Problem::error(format!(
                    "`{name}` holds a credential, which must stay out of the log"
                )));
            }
            ("query", _) if !name.is_empty() => Location::Query(name.to_owned()),
            ("header", Ok(name)) => Location::Header(name.to_string()),
            _ => {
                return Err(Problem::error(format!("`{}` is not a place in a request", spec.from))
                    .help("write path.NAME, query.NAME, header.NAME or host.NAME"));
            }
        };
        Ok(Self { written: spec.from.value.clone(), location, optional: spec.optional })
    }

    pub fn read<'r>(&self, request: &'r Request) -> Result<Option<&'r str>, Refusal> {
        let value = match &self.location {
            Location::Segment(index) => match request.path.segments.get(*index) {
                Some(segment) if segment.oddities.contains(Oddity::Semicolon) => {
                    return Err(self.refuse("has a semicolon, at which some servers would cut it"));
                }
                segment => segment.map(AsRef::as_ref),
            },
            Location::Label(index) => request.host.rsplit('.').nth(*index),
            Location::Query(name) => request.query.single(name)?,
            Location::Header(name) => request.raw.headers.parameter(name)?,
        };
        check_value(&self.written, value, self.optional)
    }

    /// Whether the value is in the query or a header, rather than in the path or host.
    pub fn is_parameter(&self) -> bool {
        matches!(self.location, Location::Query(_) | Location::Header(_))
    }

    pub fn refuse(&self, why: &str) -> Refusal {
        bad_parameter(&self.written, why)
    }
}

/// Checks a tenant, id or attribute that a request supplies. `source` names it in the refusal.
pub fn check_value<'v>(
    source: &str,
    value: Option<&'v str>,
    optional: bool,
) -> Result<Option<&'v str>, Refusal> {
    let why = match value {
        None if !optional => "is missing",
        Some("") => "is empty",
        Some(text) if text.len() > MAX_VALUE_BYTES => "is longer than 1024 bytes",
        Some(text) if text.chars().any(char::is_control) => "has a control character",
        _ => return Ok(value),
    };
    Err(bad_parameter(source, why))
}

pub fn bad_parameter(source: &str, why: &str) -> Refusal {
    Reason::BadParameter.because(format!("{source} {why}"))
}
