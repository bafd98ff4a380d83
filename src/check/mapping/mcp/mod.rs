//! Maps a request of the Model Context Protocol to the accesses of the calls in its body.

mod collector;
mod compare;
mod described;
mod errors;
mod message;
mod mirrored;
mod operation;
mod rules;
mod spec;
mod tool_list;
mod uri_template;

use std::any::Any;
use std::borrow::Cow;

use indexmap::IndexSet;

use super::differences::{Differences, HasListedTenants};
use super::endpoint::{CompileContext, DeclaredEndpoint, Endpoint, EndpointRoute, RuleSummary};
use super::pattern::Pattern;
use super::route_spec::Options;
use super::source::Source;
use super::values::document;
use super::{ProtectedResource, Requirements};
use crate::check::request::{RawRequest, Request};
use crate::common::refusal::{Reason, Refusal};
use collector::Collector;
pub use described::{described_call, is_described_call};
use message::{Envelope, Message};
use mirrored::Mirrored;
use operation::Operation;
use rules::{Rule, Rules};
use spec::Limits;
pub use spec::McpSpec;
pub use tool_list::{Tool, ToolList, merge_listings};
pub use uri_template::UriTemplate;

pub const PROTOCOL: &str = "MCP";

struct Mcp {
    rules: Rules,
    tenant: Option<Source>,
    limits: Limits,
    tool_list: Option<ToolList>,
    protected_resource: ProtectedResource,
    denies_with_200: bool,
}

impl DeclaredEndpoint for McpSpec {
    fn route(&self) -> EndpointRoute<'_> {
        let Self { mode, allow_unverified_email, streaming, .. } = *self;
        EndpointRoute {
            protocol: PROTOCOL,
            path: &self.path,
            host: self.host.as_ref(),
            credentials: self.credentials.as_ref(),
            options: Options { mode, identify: false, allow_unverified_email, streaming },
        }
    }

    fn compile(
        &self,
        path: &Pattern,
        host: &Pattern,
        context: &mut CompileContext,
    ) -> Option<Box<dyn Endpoint>> {
        // Every file is looked up before any is given up on, so that each missing one is reported.
        let files = Vec::from_iter(self.schema.iter().map(|name| context.file(name)));
        let files = files.into_iter().collect::<Option<Vec<_>>>().filter(|files| !files.is_empty());
        let tool_list = files.and_then(|files| context.problems.keep(ToolList::parse(&files)));
        let report = &mut *context.report;
        let tenant = self.tenant.as_ref().and_then(|tenant| {
            let source = Source::compile(&tenant.from, tenant.optional, (path, host));
            report.check(tenant.from.node, source)
        });
        let protected_resource = ProtectedResource::compile(
            self.audience.as_ref(),
            [&self.authorization_servers, &self.scopes, &self.origins],
            report,
        );
        let rules = Rules::compile(self, tool_list.as_ref(), context.vocabulary, report);
        let (limits, denies_with_200) = (self.limits.resolve(), self.deny_with_200);
        Some(Box::new(Mcp {
            rules,
            tenant,
            limits,
            tool_list,
            protected_resource,
            denies_with_200,
        }))
    }
}

impl Endpoint for Mcp {
    fn protocol(&self) -> &'static str {
        PROTOCOL
    }

    fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        let raw = request.raw;
        if raw.headers.first("upgrade").is_some() {
            return Err(Reason::UpgradeDenied.because("later frames would go unchecked"));
        }
        message::require_none_in_url(request)?;
        let mirrored = Mirrored::read(&raw.headers)?;
        let mut collector = Collector::new(&self.rules, request, self.limits);
        match raw.method {
            "POST" => {
                let envelope = Envelope::read(raw, self.limits)?;
                collector.is_lossy = envelope.is_lossy;
                for item in envelope.items() {
                    let message = Message::read(item)?;
                    let operation = Operation::of(&message)?;
                    mirrored.require_agreement(&message, operation, self.tool_list.as_ref())?;
                    collector.add(&message, operation)?;
                }
            }
            "GET" | "HEAD" | "DELETE" => {
                message::require_no_body(request)?;
                mirrored.require_none()?;
                collector.add_session()?;
            }
            _ => return Err(Reason::NoRoute.because("an MCP endpoint takes POST, GET and DELETE")),
        }
        if let Some(source) = &self.tenant
            && let Some(tenant) = source.read(request)?
        {
            collector.set_tenant(tenant.into())?;
        }
        Ok(collector.finish())
    }

    fn body_limit(&self) -> usize {
        self.limits.bytes
    }

    /// Only a GET or a DELETE gets this far, and no client gets by with those alone.
    fn require_no_hidden_body(&self, _: &RawRequest) -> Result<(), Refusal> {
        Err(Reason::BodyNotShown.because("an MCP endpoint needs a proxy that shows the body"))
    }

    fn denial(&self, refusal: &Refusal, request: Option<&RawRequest>) -> (u16, String) {
        let envelope = request.and_then(|raw| Envelope::read(raw, self.limits).ok());
        let (response, public) =
            (errors::response(refusal, envelope.as_ref()), refusal.reason.public());
        // Challenges need their status, and an error without an id would leave the call waiting.
        let is_about_the_call =
            public.code == "forbidden" || refusal.reason == Reason::BadParameter;
        let has_id = response.get("id").is_none_or(|id| !id.is_null());
        let is_in_band = self.denies_with_200 && is_about_the_call && has_id;
        (if is_in_band { 200 } else { public.status }, response.to_string())
    }

    fn tenant(&self) -> Option<&Source> {
        self.tenant.as_ref()
    }

    fn protected_resource(&self) -> Option<&ProtectedResource> {
        Some(&self.protected_resource)
    }

    fn rules(&self) -> Vec<RuleSummary<'_>> {
        self.rules.all().map(Rule::summary).collect()
    }

    fn rule_named(&self, name: &str) -> Option<RuleSummary<'_>> {
        self.rules.named(name).map(Rule::summary)
    }

    fn sample_body(&self, rule: &str, values: &serde_json::Value) -> Option<serde_json::Value> {
        rule.starts_with("tool ").then(|| described_call(rule, Some(values)).ok())?
    }

    fn operations_ignoring<'a>(&self, arguments: &IndexSet<&'a str>) -> Vec<(&'a str, String)> {
        let mut ignoring = Vec::new();
        for written in arguments {
            let (root, names) = written.split_once('.').unwrap_or_default();
            let source = document::compile_source(written, names, false).ok();
            let path = source.as_ref().and_then(Source::field).map(|field| &field.steps[..]);
            let takes_it = |name: &String| {
                let tool = self.tool_list.as_ref().and_then(|list| list.tools.get(name));
                root == "args" && tool.zip(path).is_some_and(|(t, path)| t.argument(path).is_ok())
            };
            let tools = self.rules.tools.iter().filter(|(name, _)| takes_it(name));
            let templates = self.rules.templates.values();
            let templates = templates.filter(|(t, _)| t.names().any(|name| name == names));
            let rules = tools.map(|(_, rule)| rule).chain(templates.map(|(_, rule)| rule));
            let unbound = rules.filter(|rule| rule.bindings.tenant.is_none());
            ignoring.extend(unbound.map(|rule| (*written, rule.name.to_string())));
        }
        ignoring
    }

    fn differences(
        &self,
        new: &dyn Endpoint,
        is_audited: bool,
        has_listed_tenants: HasListedTenants,
    ) -> Option<Differences> {
        Some(self.compare((new as &dyn Any).downcast_ref()?, is_audited, has_listed_tenants))
    }
}

/// The client is shown `why`, so it must describe only the request's form.
fn invalid(why: impl Into<Cow<'static, str>>) -> Refusal {
    Reason::McpInvalid.because(why)
}

fn over_limit(name: &str, limit: usize) -> Refusal {
    Reason::McpLimit.because(format!("the request exceeds the `{name}` limit of {limit}"))
}
