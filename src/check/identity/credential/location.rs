//! Where in a request a credential is found.

use percent_encoding::percent_decode;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::request::Headers;
use crate::common::input::Problem;
use crate::common::refusal::{Reason, Refusal};

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq)]
#[schemars(rename = "PlaceSettings")]
pub struct LocationSettings {
    /// A header's name.
    pub header: Option<String>,
    /// What stands before the token in that header, such as `Bearer`. By default, nothing.
    pub prefix: Option<String>,
    /// A cookie's name.
    pub cookie: Option<String>,
}

#[derive(Clone, PartialEq)]
pub enum CredentialLocation {
    Header { name: String, prefix: String },
    Cookie(String),
}

impl CredentialLocation {
    pub fn bearer() -> Self {
        Self::Header { name: "authorization".to_owned(), prefix: "Bearer".to_owned() }
    }

    pub fn new(settings: &LocationSettings) -> Result<Self, Problem> {
        let parse_name = |name: &str| {
            http::HeaderName::try_from(name)
                .map_err(|_| Problem::error(format!("`{name}` is not a valid name")))
        };
        match settings {
            LocationSettings { header: Some(name), .. } if name.eq_ignore_ascii_case("cookie") => {
                Err(Problem::error(
                    "name the cookie with `cookie`, so that other sites' requests are refused",
                ))
            }
            LocationSettings { header: Some(name), prefix, cookie: None } => Ok(Self::Header {
                name: parse_name(name)?.to_string(),
                prefix: prefix.as_deref().unwrap_or_default().trim().to_owned(),
            }),
            LocationSettings { header: None, prefix: None, cookie: Some(name) } => {
                parse_name(name).map(|_| Self::Cookie(name.clone()))
            }
            _ => Err(Problem::error("give either `header`, with or without `prefix`, or `cookie`")),
        }
    }

    pub fn header(&self) -> Option<&str> {
        if let Self::Header { name, .. } = self { Some(name) } else { None }
    }

    pub fn read<'r>(&self, headers: &Headers<'r>) -> Result<Option<&'r str>, Refusal> {
        match self {
            Self::Header { name, prefix } => Ok(headers
                .single(name)?
                .filter(|value| !value.is_empty())
                .and_then(|value| after_prefix(value, prefix))),
            Self::Cookie(name) => cookie(headers, name),
        }
    }
}

/// The token after the prefix. Any value that starts with the prefix counts as a token, even a
/// malformed one. The application might find a token in it, so it must not pass unverified beside
/// another credential.
fn after_prefix<'r>(value: &'r str, prefix: &str) -> Option<&'r str> {
    let (start, rest) = value.split_at_checked(prefix.len())?;
    let needs_space = prefix.ends_with(|c: char| c.is_ascii_alphanumeric());
    let token =
        if needs_space && !rest.starts_with(' ') { "" } else { rest.trim_start_matches(' ') };
    start.eq_ignore_ascii_case(prefix).then_some(token)
}

fn cookie<'r>(headers: &Headers<'r>, name: &str) -> Result<Option<&'r str>, Refusal> {
    // Over HTTP/1.1, Envoy joins two Cookie lines with a comma.
    let pairs = headers.all("cookie").flat_map(|line| line.split(|byte| b";,".contains(byte)));
    let pairs = pairs.filter_map(|pair| {
        let mut halves = pair.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        halves.next().zip(halves.next())
    });
    // Some servers decode a cookie's name, or ignore its case.
    let mut matching = pairs.filter(|(sent_name, _)| {
        percent_decode(sent_name).decode_utf8_lossy().eq_ignore_ascii_case(name)
    });
    match (matching.next(), matching.next()) {
        (None, _) => Ok(None),
        (Some((sent_name, value)), None)
            if sent_name == name.as_bytes() && value.iter().all(u8::is_ascii_graphic) =>
        {
            Ok(str::from_utf8(value)
                .ok()
                .map(|value| value.trim_matches('"'))
                .filter(|value| !value.is_empty()))
        }
        _ => Err(Reason::AmbiguousRequest
            .because(format!("the cookie `{name}` is repeated or malformed"))),
    }
}
