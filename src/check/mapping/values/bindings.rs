//! What a route or an endpoint's rule reads from a request, and what it makes of each value.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::mapping::pattern::Capture;
use crate::check::mapping::source::{Location, Source, SourceSpec};
use crate::check::mapping::{Object, Supplied};
use crate::check::request::Request;
use crate::check::vocabulary::{AttributeType, AttributeValue, Permission, Vocabulary};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::Refusal;

pub type ValueSpecs = IndexMap<At<String>, Shorthand<SourceSpec>>;

#[derive(Deserialize, JsonSchema)]
pub struct IdSpec {
    /// A place in the request, such as `path.id`, or a list of them.
    pub from: At<Vec<At<String>>>,
    /// Whether the request may leave it out.
    #[serde(default)]
    pub optional: bool,
}

/// The keys that routes and endpoints' rules share.
#[derive(Clone, Copy)]
pub struct BindingSpecs<'s> {
    pub tenant: Option<&'s Shorthand<SourceSpec>>,
    pub id: Option<&'s Shorthand<IdSpec>>,
    pub attributes: &'s ValueSpecs,
    pub context: &'s ValueSpecs,
    /// What a source starts with, if it can hold a record. GraphQL and protobuf fill in fields that
    /// the request leaves out, so their objects cannot be read as they are sent.
    pub record_root: Option<&'s str>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Bindings {
    pub tenant: Option<Source>,
    /// The parts of the id in order, then the attributes, then the fields of `context`.
    pub values: Vec<Binding>,
}

#[derive(Clone, PartialEq)]
pub struct Binding {
    pub purpose: Purpose,
    pub kind: AttributeType,
    pub source: Source,
}

#[derive(Clone, PartialEq)]
pub enum Purpose {
    /// The id, or one of its parts.
    Id,
    Attribute(String),
    Context(String),
}

impl BindingSpecs<'_> {
    pub fn is_empty(self) -> bool {
        self.tenant.is_none()
            && self.id.is_none()
            && self.attributes.is_empty()
            && self.context.is_empty()
    }
}

impl Bindings {
    /// `source` compiles one place in the request, which may be optional.
    pub fn compile(
        specs: BindingSpecs,
        permissions: &[Arc<Permission>],
        (vocabulary, report): (&Vocabulary, &mut Report),
        source: impl Fn(&str, bool) -> Result<Source, Problem>,
    ) -> Self {
        let tenant =
            specs.tenant.and_then(|s| report.check(s.from.node, source(&s.from, s.optional)));
        let mut values = Vec::new();
        if let Some(Shorthand(IdSpec { from, optional })) = specs.id {
            if from.is_empty() {
                report.error(from.node, "the list is empty; name a place, or leave `id` out");
            }
            let parts = from.iter().filter_map(|p| report.check(p.node, source(p, *optional)));
            values.extend(parts.map(Binding::id));
        }
        let attributes = specs.attributes.iter().map(|(name, spec)| {
            let kind = attribute_type(name, permissions, vocabulary);
            (Purpose::Attribute(name.value.clone()), name, kind, spec)
        });
        let context = specs.context.iter().map(|(name, spec)| {
            let kind = vocabulary.context_type(name).map(|kind| Some(kind.clone()));
            (Purpose::Context(name.value.clone()), name, kind, spec)
        });
        for (purpose, name, kind, spec) in attributes.chain(context) {
            let source = report.check(spec.from.node, source(&spec.from, spec.optional));
            let Some((kind, source)) = report.check(name.node, kind).flatten().zip(source) else {
                continue;
            };
            let unfit = || Problem::error(format!("a request cannot supply `{name}` as {kind}"));
            let can_hold_record = specs.record_root.is_some_and(|root| spec.from.starts_with(root));
            if kind.has_record() && !can_hold_record {
                let help = "a record comes from a route's body, or from a tool's arguments";
                report.add(name.node, unfit().help(help));
            } else if matches!(kind, AttributeType::Set(_)) && source.field().is_none() {
                let help = "a set comes from a body, a message or arguments";
                report.add(name.node, unfit().help(help));
            }
            values.push(Binding { purpose, kind, source });
        }
        Self { tenant, values }
    }

    pub fn is_empty(&self) -> bool {
        self.tenant.is_none() && self.values.is_empty()
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.tenant.iter().chain(self.values.iter().map(|binding| &binding.source))
    }

    /// The sources whose values the log always shows.
    pub fn logged_sources(&self) -> impl Iterator<Item = &Source> {
        let logged = self.values.iter().filter(|binding| !binding.is_private());
        self.tenant.iter().chain(logged.map(|binding| &binding.source))
    }

    pub fn id(&self) -> impl Iterator<Item = &Source> {
        let parts = self.values.iter().filter(|binding| binding.purpose == Purpose::Id);
        parts.map(|binding| &binding.source)
    }

    /// The id's parts as api.yaml writes them, joined by `/`.
    pub fn id_as_written(&self) -> Option<String> {
        let parts = Vec::from_iter(self.id().map(|source| source.written.as_str()));
        (!parts.is_empty()).then(|| parts.join("/"))
    }

    pub fn has(&self, purpose: &Purpose) -> bool {
        self.values.iter().any(|binding| binding.purpose == *purpose)
    }

    /// Builds what one access is about. `read` gives the value of each binding by its position.
    pub fn object(
        &self,
        mut read: impl FnMut(usize, &Binding) -> Result<Option<AttributeValue>, Refusal>,
    ) -> Result<Object, Refusal> {
        let mut object = Object::default();
        for (position, binding) in self.values.iter().enumerate() {
            let value = read(position, binding)?;
            if binding.is_private() || binding.source.field().is_some() {
                let (source, is_private) = (binding.source.written.clone(), binding.is_private());
                object.supplied.push(Supplied { source, value: value.clone(), is_private });
            }
            match (&binding.purpose, value) {
                (Purpose::Id, value) => self.add_to_id(&mut object.id, position, binding, value)?,
                (Purpose::Attribute(name), Some(v)) => object.attributes.push((name.clone(), v)),
                (Purpose::Context(name), Some(v)) => object.context.push((name.clone(), v)),
                (_, None) => {}
            }
        }
        Ok(object)
    }

    fn add_to_id(
        &self,
        id: &mut Option<String>,
        position: usize,
        Binding { source, .. }: &Binding,
        part: Option<AttributeValue>,
    ) -> Result<(), Refusal> {
        let part = part.and_then(AttributeValue::into_text);
        if position > 0 && id.is_some() != part.is_some() {
            return Err(source.refuse("must be given together with the id's other parts"));
        }
        let Some(part) = part else { return Ok(()) };
        // Otherwise `a/b` and `c` would make the same id as `a` and `b/c`.
        if part.contains('/')
            && position != self.free_id_part()
            && Some(part.matches('/').count()) != path_capture(source).and_then(Capture::slashes)
        {
            return Err(source.refuse("has a `/`, which separates the parts of the id"));
        }
        *id = Some(match id.take() {
            Some(before) => format!("{before}/{part}"),
            None => part,
        });
        Ok(())
    }

    /// The one part of the id that may have any number of `/`: the `{name=**}`, or else the last.
    fn free_id_part(&self) -> usize {
        let spans = |source| path_capture(source).is_some_and(|c| c.slashes().is_none());
        self.id().position(spans).unwrap_or(self.id().count().saturating_sub(1))
    }
}

impl Binding {
    pub fn id(source: Source) -> Self {
        Self { purpose: Purpose::Id, kind: AttributeType::String, source }
    }

    /// Reads a value that is not a field.
    pub fn read(&self, request: &Request) -> Result<Option<AttributeValue>, Refusal> {
        let Some(text) = self.source.read(request)? else { return Ok(None) };
        let wrong_type = || self.source.refuse(&format!("is not a {}", self.kind));
        self.kind.read_text(&text).map(Some).ok_or_else(wrong_type)
    }

    /// Whether the value stays out of the log unless the operator asks for it.
    pub fn is_private(&self) -> bool {
        match (&self.purpose, &self.source.location) {
            (Purpose::Id, _) => false,
            (_, Location::Field(_)) => true,
            (Purpose::Context(_), Location::Query(_) | Location::Header(_)) => true,
            _ => false,
        }
    }
}

fn path_capture(source: &Source) -> Option<&Capture> {
    if let Location::Path(capture) = &source.location { Some(capture) } else { None }
}

/// The attribute's type, which must be the same for all of the permissions. It is None only if there
/// is no valid permission, which is reported already.
fn attribute_type(
    name: &str,
    permissions: &[Arc<Permission>],
    vocabulary: &Vocabulary,
) -> Result<Option<AttributeType>, Problem> {
    let mut common_type = None;
    for Permission { type_name, .. } in permissions.iter().map(Arc::as_ref) {
        let Some(resource) = vocabulary.types.get(type_name) else { continue };
        let declared = resource.attributes.get(name).ok_or_else(|| {
            Problem::error(format!("`{type_name}` declares no attribute `{name}`"))
                .maybe_help(did_you_mean(name, resource.attributes.keys()))
        })?;
        if *common_type.get_or_insert(declared) != declared {
            return Err(Problem::error(format!("a request cannot supply `{name}` as {declared}")));
        }
    }
    Ok(common_type.cloned())
}
