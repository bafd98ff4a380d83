//! A request made up to fit a route.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use super::pattern::{Part, Pattern};
use super::route::{Route, Target};
use super::source::{Location, Source};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// An escape that a path does not need would give it a second reading.
const ESCAPED_IN_PATH: &AsciiSet =
    &CONTROLS.add(b' ').add(b'%').add(b'/').add(b'\\').add(b'?').add(b'#').add(b';');

#[derive(Clone, Default)]
pub struct Sample {
    pub method: String,
    /// The host's labels, from right to left. Empty if any host will do.
    pub(super) labels: Vec<String>,
    pub(super) segments: Vec<String>,
    query: BTreeMap<String, String>,
    pub headers: BTreeMap<String, String>,
}

impl Sample {
    pub(super) fn new(method: &str, labels: Vec<String>, segments: Vec<String>) -> Self {
        Self { method: method.to_owned(), labels, segments, ..Self::default() }
    }

    pub fn path(&self) -> String {
        let encode = |segment: &String| utf8_percent_encode(segment, ESCAPED_IN_PATH).to_string();
        format!("/{}", Vec::from_iter(self.segments.iter().map(encode)).join("/"))
    }

    pub fn url(&self) -> String {
        let host = Vec::from_iter(self.labels.iter().rev().map(String::as_str)).join(".");
        let query = Vec::from_iter(
            self.query.iter().map(|(name, value)| format!("{}={}", encode(name), encode(value))),
        );
        format!(
            "{host}{}{}{}",
            self.path(),
            if query.is_empty() { "" } else { "?" },
            query.join("&")
        )
    }

    /// Writes `value` where `source` will read it.
    pub(super) fn put(&mut self, source: &Source, value: &str) {
        let slot = match &source.location {
            Location::Segment(index) => self.segments.get_mut(*index),
            Location::Label(index) => self.labels.get_mut(*index),
            Location::Query(name) => Some(self.query.entry(name.clone()).or_default()),
            Location::Header(name) => Some(self.headers.entry(name.clone()).or_default()),
        };
        if let Some(slot) = slot {
            value.clone_into(slot);
        }
    }
}

impl Route {
    /// Makes up a request for this route, if it is a plain route that asks for this permission
    /// alone.
    pub fn sample(
        &self,
        permission: &str,
        tenant: Option<&str>,
        id: Option<&str>,
        attribute: impl Fn(&str) -> Option<String>,
    ) -> Option<Sample> {
        let Target::Plain(target) = &self.target else { return None };
        if !matches!(target.permissions.as_slice(), [only] if only.name == permission) {
            return None;
        }
        let shortest = |pattern: &Pattern| {
            let parts = pattern.0.iter().filter(|part| **part != Part::Rest);
            Vec::from_iter(parts.map(|part| part.literal().unwrap_or("1").to_owned()))
        };
        let mut sample = Sample::new(
            self.method.as_deref().unwrap_or("GET"),
            shortest(&self.host),
            shortest(&self.path),
        );
        // The tenant goes last, since it may be the id too.
        for (source, value) in [(&target.id, id), (&target.tenant, tenant)] {
            if let (Some(source), Some(value)) = (source, value) {
                sample.put(source, value);
            }
        }
        for (name, _, source) in &target.attributes {
            if let Some(value) = attribute(name) {
                sample.put(source, &value);
            }
        }
        Some(sample)
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}
