//! A plain route is one whose method and URL say what is asked for, so its body is never read. This
//! is what it requires of the caller, and where it finds the resource.

use std::sync::Arc;

use super::pattern::Pattern;
use super::route_spec::RouteSpec;
use super::source::{Source, SourceSpec};
use super::{Access, Requirements};
use crate::check::request::Request;
use crate::check::vocabulary::{AttributeType, Permission, Vocabulary};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::Refusal;

pub struct PlainTarget {
    pub public: bool,
    pub permissions: Vec<Arc<Permission>>,
    pub tenant: Option<Source>,
    pub(super) id: Option<Source>,
    pub(super) attributes: Vec<(String, AttributeType, Source)>,
    /// Parameters that the author has marked as naming no tenant.
    pub(super) not_tenant: Vec<Source>,
}

impl PlainTarget {
    pub(super) fn compile(
        spec: &RouteSpec,
        permissions: Vec<Arc<Permission>>,
        (path, host): (&Pattern, &Pattern),
        vocabulary: &Vocabulary,
        report: &mut Report,
    ) -> Self {
        let mut source = |spec: &Shorthand<SourceSpec>| {
            report.check(spec.from.node, Source::compile(spec, path, host))
        };
        let tenant = spec.tenant.as_ref().and_then(&mut source);
        let id = spec.id.as_ref().and_then(&mut source);
        let as_source_spec =
            |from: &At<String>| Shorthand(SourceSpec { from: from.clone(), optional: false });
        let not_tenant =
            spec.not_tenant.iter().filter_map(|from| source(&as_source_spec(from))).collect();
        let sources: Vec<_> = spec.attributes.values().map(source).collect();
        let attributes = spec.attributes.keys().zip(sources).filter_map(|(name, source)| {
            let declared = report.check(name.node, attribute_type(name, &permissions, vocabulary));
            Some((name.value.clone(), declared??, source?))
        });
        let attributes = attributes.collect();
        Self { public: spec.public, permissions, tenant, id, attributes, not_tenant }
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.tenant
            .iter()
            .chain(&self.id)
            .chain(self.attributes.iter().map(|(_, _, source)| source))
    }

    pub fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        let read = |source: &Option<Source>| match source {
            Some(source) => Ok::<_, Refusal>(source.read(request)?.map(str::to_owned)),
            None => Ok(None),
        };
        let tenant = read(&self.tenant)?;
        let id = read(&self.id)?;
        let mut attributes = Vec::new();
        for (name, declared, source) in &self.attributes {
            if let Some(text) = source.read(request)? {
                let value = declared.read_text(text);
                let wrong_type = || source.refuse(&format!("is not a {declared}"));
                attributes.push((name.clone(), value.ok_or_else(wrong_type)?));
            }
        }
        let accesses = self.permissions.iter().map(|permission| Access {
            attributes: attributes.clone(),
            ..Access::new(permission.clone(), id.clone())
        });
        Ok(Requirements {
            tenant,
            accesses: accesses.collect(),
            needs_caller: !self.public,
            ..Requirements::default()
        })
    }
}

pub(super) fn compile_permissions(
    spec: &At<RouteSpec>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) -> Vec<Arc<Permission>> {
    let names = spec.permission.as_ref().map_or(&[][..], |names| names);
    // With no policy to check it, a tenant from the request would go upstream on the client's word.
    let has_policy_settings = spec.permission.is_some()
        || spec.tenant.is_some()
        || spec.id.is_some()
        || !spec.attributes.is_empty();
    let fault = match (spec.public, spec.authenticated) {
        (true, true) => Some("a route is either `public` or `authenticated`"),
        (true, false) if has_policy_settings || (spec.credentials.is_some() && !spec.identify) => {
            Some("a public route takes no permission, credentials, tenant, id or attributes")
        }
        (false, true) if has_policy_settings => {
            Some("an `authenticated` route takes no permission, tenant, id or attributes")
        }
        (false, false) if names.is_empty() => {
            Some("a route needs a `permission`, `authenticated: true` or `public: true`")
        }
        (false, _) if spec.identify => Some("`identify` is for public routes"),
        _ => None,
    };
    if let Some(message) = fault {
        report.error(spec.node, message);
    }
    vocabulary.resolve(names, report)
}

/// The attribute's type, which must be the same for all of the route's permissions. It is None only
/// if the route has no valid permission, which is reported already.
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
        if !declared.fits_in_text() || *common_type.get_or_insert(declared) != declared {
            return Err(Problem::error(format!("a request cannot supply `{name}` as {declared}")));
        }
    }
    Ok(common_type.cloned())
}
