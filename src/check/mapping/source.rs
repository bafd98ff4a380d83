//! Where in a request a tenant, an id, an attribute or a field of `context` is found.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::Deserialize;

use super::pattern::{Capture, Pattern};
use super::tree::FieldPath;
use crate::check::request::{Oddity, Request};
use crate::common::input::yaml::At;
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::{Reason, Refusal};

const MAX_VALUE_BYTES: usize = 1024;
const CREDENTIAL_NAMES: [&str; 5] =
    ["authorization", "proxy-authorization", "cookie", "x-api-key", "access_token"];

#[derive(Deserialize, JsonSchema)]
pub struct SourceSpec {
    /// `path.NAME`, `query.NAME`, `header.NAME`, `host.NAME`, `extension.NAME`, `body.NAME` or
    /// `message.NAME`. In an endpoint's rule, `args.NAME`, or for MCP also `uri.NAME` or `params.NAME`.
    pub from: At<String>,
    /// Whether the request may leave it out.
    #[serde(default)]
    pub optional: bool,
}

#[derive(Clone, PartialEq)]
pub struct Source {
    /// As api.yaml writes it, such as `path.org`.
    pub written: String,
    pub(super) location: Location,
    pub(super) optional: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Location {
    Path(Capture),
    /// A label of the host, counted from the right.
    Label(usize),
    Query(String),
    Header(String),
    Extension(String),
    /// In a body, a gRPC message, or the arguments of a field or a call.
    Field(FieldPath),
}

impl Source {
    /// Compiles any source but a field.
    pub(super) fn compile(
        written: &str,
        optional: bool,
        (path, host): (&Pattern, &Pattern),
    ) -> Result<Self, Problem> {
        let (kind, name) = written.split_once('.').unwrap_or_default();
        let capture = |pattern: &Pattern| {
            pattern.capture(name).cloned().ok_or_else(|| {
                Problem::error(format!("the route's {kind} has no `{{{name}}}`"))
                    .maybe_help(did_you_mean(name, pattern.names()))
            })
        };
        if matches!(kind, "header" | "query") {
            check_not_credential(name)?;
        }
        let location = match (kind, http::HeaderName::try_from(name)) {
            ("path", _) => Location::Path(capture(path)?),
            ("host", _) => Location::Label(capture(host)?.first.index(0).unwrap_or_default()),
            ("query", _) if !name.is_empty() => Location::Query(name.to_owned()),
            ("header", Ok(name)) => Location::Header(name.to_string()),
            ("extension", _) if !name.is_empty() => Location::Extension(name.to_owned()),
            _ => {
                return Err(Problem::error(format!("`{written}` is not a place in a request")).help(
                    "write path.NAME, query.NAME, header.NAME, host.NAME or extension.NAME; a plain \
                     route can also read body.NAME or message.NAME",
                ));
            }
        };
        Ok(Self { written: written.to_owned(), location, optional })
    }

    pub(super) fn of_field(written: &str, optional: bool, path: FieldPath) -> Self {
        Self { written: written.to_owned(), location: Location::Field(path), optional }
    }

    /// Reads any source but a field.
    pub fn read<'r>(&self, request: &'r Request) -> Result<Option<Cow<'r, str>>, Refusal> {
        let value = match &self.location {
            Location::Path(capture) => {
                let segments = &request.path.segments;
                let taken = capture.range(segments.len()).and_then(|range| segments.get(range));
                let has = |oddity| taken.into_iter().flatten().any(|s| s.oddities.contains(oddity));
                if has(Oddity::EmptySegment) {
                    return Err(self.refuse("has an empty segment, which some servers would drop"));
                }
                if has(Oddity::Semicolon) {
                    return Err(self.refuse("has a semicolon, at which some servers would cut it"));
                }
                capture.read(segments)
            }
            Location::Label(index) => request.host.rsplit('.').nth(*index).map(Cow::from),
            Location::Query(name) => request.query.single(name)?.map(Cow::from),
            Location::Header(name) => request.raw.headers.parameter(name)?.map(Cow::from),
            Location::Extension(name) => {
                let found = request.raw.extensions.iter().rfind(|(sent, _)| sent == name);
                found.map(|(_, value)| Cow::from(*value))
            }
            Location::Field(_) => return Err(Reason::InternalError.because("a field was not read")),
        };
        check_value(&self.written, value.as_deref(), self.optional)?;
        Ok(value)
    }

    /// Whether the value is in the query, a header or an extension.
    pub fn is_parameter(&self) -> bool {
        matches!(self.location, Location::Query(_) | Location::Header(_) | Location::Extension(_))
    }

    pub fn is_optional(&self) -> bool {
        self.optional
    }

    pub(super) fn is_in_path_or_host(&self) -> bool {
        matches!(self.location, Location::Path(_) | Location::Label(_))
    }

    pub fn field(&self) -> Option<&FieldPath> {
        if let Location::Field(path) = &self.location { Some(path) } else { None }
    }

    pub fn refuse(&self, why: &str) -> Refusal {
        bad_parameter(&self.written, why)
    }
}

pub fn check_not_credential(name: &str) -> Result<(), Problem> {
    if CREDENTIAL_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known)) {
        let message = format!("`{name}` holds a credential, which must stay out of the log");
        return Err(Problem::error(message));
    }
    Ok(())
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
        Some(text) if text.bytes().all(|byte| byte.is_ascii_graphic()) => return Ok(value),
        Some(text) if text.chars().any(char::is_control) => "has a control character",
        _ => return Ok(value),
    };
    Err(bad_parameter(source, why))
}

pub fn bad_parameter(source: &str, why: &str) -> Refusal {
    Reason::BadParameter.because(format!("{source} {why}"))
}
