//! A plain route is one whose method and URL say which permissions are needed. This is what it
//! requires of the caller, and where it finds the resources that those permissions are about.

use std::sync::Arc;

use super::differences::ComparableRequirements;
use super::endpoint::CompileContext;
use super::pattern::Pattern;
use super::route_spec::RouteSpec;
use super::source::{Location, Source};
use super::tree::Value;
use super::values::document::{self, Document, may_hold, may_mean};
use super::values::message::MessageType;
use super::values::{AccessList, BindingSpecs, Bindings, Format, Reader};
use super::{Access, Requirements};
use crate::check::request::Request;
use crate::check::vocabulary::{Permission, Vocabulary};
use crate::common::input::Problem;
use crate::common::input::yaml::{At, Report};
use crate::common::refusal::{Reason, Refusal};

/// The lists in one body may ask for this many permission checks.
const MAX_ACCESSES: usize = 1000;
/// How many values a body may make us look at.
const READING_BUDGET: usize = 200_000;

pub struct PlainTarget {
    pub public: bool,
    pub permissions: Vec<Arc<Permission>>,
    pub bindings: Bindings,
    /// None if the route reads nothing from the body.
    pub(super) body: Option<BodyKind>,
    /// Parameters that the author has marked as naming no tenant.
    pub(super) not_tenant: Vec<Source>,
}

pub(super) enum BodyKind {
    JsonOrForm,
    Message(MessageType),
}

impl RouteSpec {
    fn binding_specs(&self) -> BindingSpecs<'_> {
        let Self { tenant, id, attributes, context, .. } = self;
        BindingSpecs {
            tenant: tenant.as_ref(),
            id: id.as_ref(),
            attributes,
            context,
            record_root: Some("body."),
        }
    }
}

impl PlainTarget {
    pub(super) fn compile(
        spec: &RouteSpec,
        permissions: Vec<Arc<Permission>>,
        patterns: (&Pattern, &Pattern),
        context: &mut CompileContext,
    ) -> Self {
        let message = || spec.grpc.as_ref().map(|method| context.descriptors.request_of(method));
        let source = |written: &str, optional| match written.split_once('.') {
            Some(("body", _)) if spec.grpc.is_some() => {
                Err(Problem::error("a `grpc` route reads its body with message.NAME"))
            }
            Some(("body", names)) => document::compile_source(written, names, optional),
            Some(("message", names)) => message()
                .ok_or(
                    Problem::error("only a `grpc` route has a message").help("write body.NAME"),
                )??
                .compile_source(written, names, optional),
            _ => Source::compile(written, optional, patterns),
        };
        let report = &mut *context.report;
        let bindings = Bindings::compile(
            spec.binding_specs(),
            &permissions,
            (context.vocabulary, report),
            source,
        );
        let not_tenant =
            spec.not_tenant.iter().filter_map(|s| report.check(s.node, source(s, false)));
        let body = bindings.sources().any(|source| source.field().is_some()).then(|| {
            message().and_then(Result::ok).map_or(BodyKind::JsonOrForm, BodyKind::Message)
        });
        Self { public: spec.public, permissions, not_tenant: not_tenant.collect(), bindings, body }
    }

    pub(super) fn comparable(&self) -> ComparableRequirements {
        ComparableRequirements::of(!self.public, &self.permissions, &self.bindings)
    }

    pub fn reads_body(&self) -> bool {
        self.body.is_some()
    }

    pub fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        let (tenant, accesses) = match &self.body {
            Some(kind) => self.read_with_body(kind, request)?,
            None => {
                let tenant = self.tenant_outside_body(request)?;
                let object = self.bindings.object(|_, binding| binding.read(request))?;
                let mut accesses = Vec::with_capacity(self.permissions.len());
                if let Some((last, others)) = self.permissions.split_last() {
                    let access = |permission: &Arc<Permission>, object| Access {
                        permission: permission.clone(),
                        object,
                        field: None,
                    };
                    for permission in others {
                        accesses.push(access(permission, object.clone()));
                    }
                    accesses.push(access(last, object));
                }
                (tenant, accesses)
            }
        };
        Ok(Requirements { tenant, accesses, needs_caller: !self.public, ..Requirements::default() })
    }

    pub fn tenant_in_body(&self) -> Option<&Source> {
        self.bindings.tenant.as_ref().filter(|source| source.field().is_some())
    }

    pub fn tenant_outside_body(&self, request: &Request) -> Result<Option<String>, Refusal> {
        match &self.bindings.tenant {
            Some(source) => Ok(source.read(request)?.map(String::from)),
            None => Ok(None),
        }
    }

    fn read_with_body(
        &self,
        kind: &BodyKind,
        request: &Request,
    ) -> Result<(Option<String>, Vec<Access>), Refusal> {
        let (tree, format) = match kind {
            BodyKind::JsonOrForm => self.read_document(request)?,
            BodyKind::Message(message) => {
                let fields = self.bindings.sources().filter_map(Source::field);
                let paths = Vec::from_iter(fields.map(|field| field.steps.as_slice()));
                (message.read(request.raw, &paths)?, Format::default())
            }
        };
        let mut reader = Reader { format, budget: &mut { READING_BUDGET } };
        let tenant = match self.tenant_in_body() {
            Some(source) => {
                let mut tenants = reader.texts(source, &tree)?;
                tenants.dedup();
                // The application gets one `x-tenant-id`.
                if tenants.len() > 1 {
                    return Err(source.refuse("names more than one tenant"));
                }
                tenants.pop()
            }
            None => self.tenant_outside_body(request)?,
        };
        let mut list = AccessList::default();
        for object in reader.objects(&self.bindings, &tree, request)? {
            list.add(&self.permissions, &object?, None);
            if list.accesses.len() > MAX_ACCESSES {
                return Err(Reason::TooLarge.because("the body asks for more than 1,000 checks"));
            }
        }
        Ok((tenant, list.accesses))
    }

    /// Many frameworks merge the query with the body, so a value may be in only one of the two.
    fn read_document(&self, request: &Request) -> Result<(Value, Format<'static>), Refusal> {
        let (document, format) = Document::read(request.raw)?;
        let is_in_body = |name: &str| document.names().any(|sent| may_hold(sent, name));
        if document.names().any(|name| {
            name.trim().trim_start_matches(['[', ']']).starts_with(['_', '.'])
                && may_mean(name, "_method")
        }) {
            return Err(Reason::AmbiguousRequest.because("the body overrides the request's method"));
        }
        let mut roots = Vec::new();
        for source in self.bindings.sources() {
            let root = source.field().and_then(|field| Some(field.steps.first()?.name.as_str()));
            if root.is_some_and(|root| request.query.pairs().any(|(sent, _)| may_mean(sent, root)))
            {
                return Err(source.refuse("has a look-alike in the query"));
            }
            if matches!(&source.location, Location::Query(name) if is_in_body(name)) {
                return Err(source.refuse("has a look-alike in the body"));
            }
            let has_shape =
                source.field().is_some_and(|f| f.steps.iter().any(|s| s.is_list.is_some()));
            if has_shape && matches!(document, Document::Json(Value::List(_))) {
                return Err(source.refuse("has a list where none is declared"));
            }
            roots.extend(root);
        }
        Ok((document.into_tree(&roots)?, format))
    }
}

pub(super) fn compile_permissions(
    spec: &At<RouteSpec>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) -> Vec<Arc<Permission>> {
    let names = spec.permission.as_ref().map_or(&[][..], |names| names);
    // With no policy to check it, a tenant from the request would go upstream on the client's word.
    let has_policy_settings = spec.permission.is_some() || !spec.binding_specs().is_empty();
    let fault = match (spec.public, spec.authenticated) {
        (true, true) => Some("a route is either `public` or `authenticated`"),
        (true, false) if has_policy_settings || (spec.credentials.is_some() && !spec.identify) => {
            Some(
                "a public route takes no permission, credentials, tenant, id, attributes or context",
            )
        }
        (false, true) if has_policy_settings => {
            Some("an `authenticated` route takes no permission, tenant, id, attributes or context")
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
