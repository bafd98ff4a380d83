//! Which decisions are logged, with which fields, and where.

use std::io;
use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::line::FIELDS;
use super::rotating_file::{FileSettings, RotatingFile};
use super::{Check, Line, LineWriter};
use crate::common::input::did_you_mean;

/// `fields` cannot leave these out. Without them a line would be useless or misleading.
const ALWAYS_LOGGED: [&str; 7] =
    ["version", "time", "outcome", "enforced", "status", "reason", "sample_rate"];

#[derive(Default, Deserialize, JsonSchema)]
pub struct LogSettings {
    /// Also log callers' e-mail addresses and attributes, and the values that routes read from bodies
    /// and for `context`. `replay` needs them if policies read them.
    #[serde(default)]
    pub(super) personal_data: bool,
    /// Log only these fields, beside the time and the outcome. By default, all.
    fields: Option<Vec<Field>>,
    /// Log only the start of these.
    #[serde(default)]
    mask: Vec<Masked>,
    /// The share of ordinary allows to log, from 0 to 1. By default, all.
    sample_allows: Option<Share>,
    /// Write here instead of to stdout.
    pub file: Option<FileSettings>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "String")]
struct Field(String);

impl TryFrom<String> for Field {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        if FIELDS.contains(&name.as_str()) {
            return Ok(Self(name));
        }
        let hint = did_you_mean(&name, FIELDS).map(|hint| format!("; {hint}"));
        Err(format!("the log has no field `{name}`{}", hint.unwrap_or_default()))
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Masked {
    Subject,
    Email,
    ClientAddress,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
struct Share(f64);

impl TryFrom<f64> for Share {
    type Error = &'static str;

    fn try_from(share: f64) -> Result<Self, Self::Error> {
        (0.0..=1.0).contains(&share).then_some(Self(share)).ok_or("expected a number from 0 to 1")
    }
}

pub struct DecisionLog(pub LineWriter);

impl DecisionLog {
    pub fn open(settings: &LogSettings, folder: &Path) -> io::Result<Self> {
        const NAME: &str = "decision log";
        Ok(Self(match &settings.file {
            Some(file) => LineWriter::start(NAME, RotatingFile::open(file, folder)?)?,
            None => LineWriter::start(NAME, io::stdout())?,
        }))
    }

    pub fn record(&self, check: &Check, settings: &LogSettings) {
        let decision = check.decision;
        let may_be_sampled = decision.refusal().is_none()
            && !decision.crosses_tenants()
            && decision.record.route.is_some();
        let sample_rate = match settings.sample_allows {
            Some(Share(share)) if may_be_sampled && share < 1.0 => Some(share),
            _ => None,
        };
        if sample_rate.is_some_and(|share| fastrand::f64() >= share) {
            return;
        }
        let mut line = Line::of(check, settings.personal_data);
        line.sample_rate = sample_rate;
        let mut bytes = Vec::with_capacity(1000);
        if settings.write(&mut line, &mut bytes).is_ok() {
            bytes.push(b'\n');
            self.0.push(&bytes);
        }
    }
}

impl LogSettings {
    pub fn masks_addresses(&self) -> bool {
        self.mask.iter().any(|masked| matches!(masked, Masked::ClientAddress))
    }

    /// Writes the line as JSON, with `mask` and `fields` applied.
    pub(super) fn write(&self, line: &mut Line, output: &mut Vec<u8>) -> serde_json::Result<()> {
        line.redacted = (self.fields.is_some() || !self.mask.is_empty()).then_some(true);
        self.mask.iter().for_each(|masked| masked.apply(line));
        let Some(fields) = &self.fields else { return line.write_json(output) };
        let mut members: Map<String, Value> = serde_json::from_value(serde_json::to_value(line)?)?;
        let is_listed = |name: &str| fields.iter().any(|Field(listed)| listed == name);
        members.retain(|name, _| {
            name == "redacted" || ALWAYS_LOGGED.contains(&name.as_str()) || is_listed(name)
        });
        serde_json::to_writer(output, &members)
    }
}

impl Masked {
    fn apply(self, line: &mut Line) {
        let masked = |text: &str| {
            String::from_iter(text.chars().take((text.chars().count() / 3).min(4))) + "***"
        };
        match self {
            Self::ClientAddress => line.client_address = line.client_address.map(super::network_of),
            Self::Email => {
                line.email = line.email.take().map(|email| match email.rsplit_once('@') {
                    Some((name, domain)) => format!("{}@{domain}", masked(name)).into(),
                    None => masked(&email).into(),
                });
            }
            Self::Subject => {
                line.act = line.act.take().map(|actor| masked(&actor).into());
                let Some(subject) = line.subject.take() else { return };
                // Cedar's errors quote the principal.
                line.detail = line.detail.take().filter(|detail| !detail.contains("User::"));
                line.subject = Some(masked(&subject).into());
            }
        }
    }
}
