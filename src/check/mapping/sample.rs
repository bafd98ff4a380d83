//! A request made up to fit a route.

use std::collections::BTreeMap;
use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use serde_json::{Value, json};

use super::pattern::{Part, Pattern};
use super::plain::BodyKind;
use super::query_condition::QueryCondition;
use super::route::Route;
use super::source::{Location, Source};
use super::values::{Bindings, Purpose};
use crate::check::vocabulary::Permission;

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
    pub extensions: BTreeMap<String, String>,
    /// A JSON body.
    pub body: Option<Value>,
}

impl Sample {
    pub(super) fn new(method: &str, labels: Vec<String>, segments: Vec<String>) -> Self {
        Self { method: method.to_owned(), labels, segments, ..Self::default() }
    }

    pub fn path(&self) -> String {
        let encode = |segment: &String| utf8_percent_encode(segment, ESCAPED_IN_PATH).to_string();
        format!("/{}", Vec::from_iter(self.segments.iter().map(encode)).join("/"))
    }

    /// Empty if any host will do.
    pub fn host(&self) -> String {
        Vec::from_iter(self.labels.iter().rev().map(String::as_str)).join(".")
    }

    pub fn path_and_query(&self) -> String {
        let separator = if self.query.is_empty() { "" } else { "?" };
        format!("{}{separator}{}", self.path(), self.query())
    }

    pub fn url(&self) -> String {
        self.host() + &self.path_and_query()
    }

    pub(super) fn query(&self) -> String {
        let fields =
            self.query.iter().map(|(name, value)| format!("{}={}", encode(name), encode(value)));
        Vec::from_iter(fields).join("&")
    }

    /// Adds the parameters that the conditions ask for. `placeholder` serves where any value will do.
    pub(super) fn meet(&mut self, conditions: &[QueryCondition], placeholder: &str) {
        for QueryCondition { name, value } in conditions {
            let sent = self.query.entry(name.clone()).or_insert_with(|| placeholder.to_owned());
            if let Some(value) = value {
                sent.clone_from(value);
            }
        }
    }

    fn put_values(
        &mut self,
        bindings: &Bindings,
        tenant: Option<&str>,
        id: Option<&str>,
        value: impl Fn(&Purpose) -> Option<Value>,
    ) {
        let mut id_parts = id.into_iter().flat_map(|id| id.splitn(bindings.id().count(), '/'));
        for source in bindings.id() {
            let needed = (!source.optional && !source.is_in_path_or_host()).then_some("1");
            id_parts.next().or(needed).inspect(|part| self.put(source, &(*part).into()));
        }
        // The tenant comes after the id, since it may be the id too.
        if let Some((source, tenant)) = bindings.tenant.as_ref().zip(tenant) {
            self.put(source, &tenant.into());
        }
        for binding in bindings.values.iter().filter(|binding| binding.purpose != Purpose::Id) {
            match value(&binding.purpose) {
                Some(value) => self.put(&binding.source, &value),
                None if binding.source.optional || binding.source.is_in_path_or_host() => {}
                None => self.fill(&binding.source, &binding.kind.example("1")),
            }
        }
    }

    /// Writes `value` where `source` will read it, unless the query has a value there already.
    pub(super) fn fill(&mut self, source: &Source, value: &Value) {
        if !matches!(&source.location, Location::Query(name) if self.query.contains_key(name)) {
            self.put(source, value);
        }
    }

    pub(super) fn put(&mut self, source: &Source, value: &Value) {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let slot = match &source.location {
            Location::Path(capture) => {
                return capture.write(&mut self.segments, &text).unwrap_or(());
            }
            Location::Label(index) => self.labels.get_mut(*index),
            Location::Query(name) => Some(self.query.entry(name.clone()).or_default()),
            Location::Header(name) => Some(self.headers.entry(name.clone()).or_default()),
            Location::Extension(name) => Some(self.extensions.entry(name.clone()).or_default()),
            Location::Field(path) => {
                let mut place = self.body.get_or_insert_default();
                for step in &path.steps {
                    if !place.is_object() {
                        *place = Value::Object(Default::default());
                    }
                    let Value::Object(members) = place else { return };
                    place = members.entry(&step.name).or_insert(Value::Null);
                    if step.is_list == Some(true)
                        && !(value.is_array() && path.steps.last() == Some(step))
                    {
                        if !place.is_array() {
                            *place = Value::Array(vec![Value::Null]);
                        }
                        let Some(item) = place.get_mut(0) else { return };
                        place = item;
                    }
                }
                return place.clone_from(value);
            }
        };
        if let Some(slot) = slot {
            *slot = text;
        }
    }
}

impl Route {
    /// Makes up a request that asks for this permission alone, if the route is a plain one that
    /// reads no gRPC message, or has such a tool. `value` gives its attributes and fields of
    /// `context`.
    pub fn sample(
        &self,
        permission: &str,
        tenant: Option<&str>,
        id: Option<&str>,
        value: impl Fn(&Purpose) -> Option<Value>,
    ) -> Option<Sample> {
        let needs_only_that =
            |needed: &[Arc<Permission>]| matches!(needed, [only] if only.name == permission);
        let mut sample = self.outline("1");
        if let Some(endpoint) = self.endpoint() {
            "POST".clone_into(&mut sample.method);
            if let Some((source, tenant)) = endpoint.tenant().zip(tenant) {
                sample.put(source, &tenant.into());
            }
            let rules = endpoint.rules().into_iter();
            return rules.filter(|rule| needs_only_that(rule.permissions)).find_map(|rule| {
                let mut sample = Sample { body: Some(json!({})), ..sample.clone() };
                sample.put_values(rule.bindings, tenant, id, &value);
                let body = endpoint.sample_body(rule.name, sample.body.as_ref()?)?;
                Some(Sample { body: Some(body), ..sample })
            });
        }
        let target = self.plain().filter(|t| !matches!(t.body, Some(BodyKind::Message(_))))?;
        sample.body = target.reads_body().then(|| json!({}));
        sample.put_values(&target.bindings, tenant, id, &value);
        needs_only_that(&target.permissions).then_some(sample)
    }

    /// The shortest request that the route matches, with `placeholder` for each parameter.
    pub(super) fn outline(&self, placeholder: &str) -> Sample {
        let shortest = |pattern: &Pattern| {
            Vec::from_iter(pattern.parts.iter().filter_map(|part| match part {
                Part::Literal(text) => Some(text.clone()),
                Part::Mixed(template) => Some(template.filled_with(placeholder)),
                Part::Parameter => Some(placeholder.to_owned()),
                Part::Gap | Part::Rest => None,
            }))
        };
        let method = self.method.as_deref().unwrap_or("GET");
        let mut sample = Sample::new(method, shortest(&self.host), shortest(&self.path));
        sample.meet(&self.query, placeholder);
        sample
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}
