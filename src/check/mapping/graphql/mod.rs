//! Maps a GraphQL request to the accesses of the operations that will really run.

mod analysis;
mod argument;
mod auto;
mod collector;
mod compare;
mod descriptions;
mod document;
mod envelope;
mod errors;
mod lint;
mod literal;
mod persisted;
mod relay;
mod reserved;
mod rules;
mod sdl;
mod spec;
mod upload;

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use apollo_compiler::ast::OperationType;
use indexmap::IndexSet;
use moka::sync::Cache;

use super::differences::{Differences, HasListedTenants};
use super::endpoint::{CompileContext, DeclaredEndpoint, Endpoint, EndpointRoute, RuleSummary};
use super::pattern::Pattern;
use super::route_spec::Options;
use super::source::Source;
use super::values::{Format, Variables};
use super::{Object, Requirements};
use crate::check::request::{RawRequest, Request};
use crate::common::crypto::Digest;
use crate::common::refusal::{Reason, Refusal};
use analysis::Analysis;
use collector::Collector;
use document::Document;
use envelope::Call;
use persisted::Documents;
use rules::{Rule, Rules};
pub use sdl::Sdl;
pub use spec::EndpointSpec;
use spec::Limits;

pub const PROTOCOL: &str = "GraphQL";

const ANALYSIS_CACHE_BYTES: u64 = 8 << 20;

struct Graphql {
    rules: Rules,
    tenant: Option<Source>,
    limits: Limits,
    documents: Documents,
    /// Keyed by the document's digest and the `operationName`.
    analysis_cache: Cache<(Digest, Option<String>), Arc<Analysis>>,
}

impl DeclaredEndpoint for EndpointSpec {
    fn route(&self) -> EndpointRoute<'_> {
        let Self { mode, identify, allow_unverified_email, streaming, .. } = *self;
        EndpointRoute {
            protocol: PROTOCOL,
            path: &self.path,
            host: self.host.as_ref(),
            credentials: self.credentials.as_ref(),
            options: Options { mode, identify, allow_unverified_email, streaming },
        }
    }

    fn compile(
        &self,
        path: &Pattern,
        host: &Pattern,
        context: &mut CompileContext,
    ) -> Option<Box<dyn Endpoint>> {
        let rules = compile_rules(self, context);
        let tenant = self.tenant.as_ref().and_then(|tenant| {
            context.report.check(
                tenant.from.node,
                Source::compile(&tenant.from, tenant.optional, (path, host)),
            )
        });
        let manifest =
            self.persisted.as_ref().and_then(|persisted| context.file(&persisted.manifest));
        let only = self.persisted.as_ref().is_some_and(|persisted| persisted.only);
        let documents = context.problems.keep(Documents::new(
            manifest.as_ref(),
            only,
            self.allow_id_beside_query,
        ))?;
        let analysis_cache = Cache::builder()
            .max_capacity(ANALYSIS_CACHE_BYTES)
            .weigher(|_, analysis: &Arc<Analysis>| analysis.weight().try_into().unwrap_or(u32::MAX))
            .build();
        let limits = self.limits.resolve();
        Some(Box::new(Graphql { rules: rules?, tenant, limits, documents, analysis_cache }))
    }
}

fn compile_rules(spec: &EndpointSpec, context: &mut CompileContext) -> Option<Rules> {
    // Every file is looked up before any is given up on, so that each missing one is reported.
    let files = Vec::from_iter(spec.schema.iter().map(|name| context.file(name)));
    let files = files.into_iter().collect::<Option<Vec<_>>>().filter(|files| !files.is_empty());
    let sdl = files.and_then(|files| context.problems.keep(Sdl::parse(&files)));
    let mut rules = Rules::compile(spec, sdl, context.vocabulary, context.report)?;
    if let Some(auto) = spec.auto() {
        auto::add_rules(&mut rules, auto, context.vocabulary, context.report);
    }
    if let Some(relay) = &spec.relay {
        relay::add_rules(&mut rules, relay, context.vocabulary, context.report);
    }
    if let Some(auto) = spec.auto() {
        auto::extend_plain_ids(&mut rules, auto);
    }
    lint::warn(&rules, spec.path.node, context.report);
    Some(rules)
}

impl Endpoint for Graphql {
    fn protocol(&self) -> &'static str {
        PROTOCOL
    }

    fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        if !matches!(request.raw.method, "GET" | "HEAD" | "POST") {
            return Err(Reason::NoRoute.because("a GraphQL endpoint takes GET and POST"));
        }
        let mut collector = Collector::new(self.limits);
        match request.raw.headers.single("upgrade")? {
            Some(protocol) => {
                let is_websocket =
                    request.raw.method == "GET" && protocol.eq_ignore_ascii_case("websocket");
                let rule = self.rules.websocket.as_ref().filter(|_| is_websocket);
                let denied = || {
                    Reason::UpgradeDenied
                        .because("later frames would go unchecked; see `websocket`")
                };
                collector.add_accesses(rule.ok_or_else(denied)?, &Object::default())?;
            }
            None => self.add_calls(request, &mut collector)?,
        }
        let needs_caller = collector.needs_caller;
        if let Some(source) = self.tenant.as_ref().filter(|_| !collector.list.accesses.is_empty())
            && let Some(tenant) = source.read(request)?
        {
            collector.set_tenant(tenant.into())?;
        }
        Ok(Requirements {
            tenant: collector.tenant,
            accesses: collector.list.accesses,
            needs_caller,
            unchecked: collector.unchecked,
            operations: Vec::new(),
        })
    }

    fn body_limit(&self) -> usize {
        self.limits.bytes
    }

    /// Some servers prefer a GET's body to its URL.
    fn require_no_hidden_body(&self, request: &RawRequest) -> Result<(), Refusal> {
        match request.headers.first("content-type") {
            Some(_) => Err(invalid("a GET request cannot have a content type")),
            None => Ok(()),
        }
    }

    fn denial(&self, refusal: &Refusal, _: Option<&RawRequest>) -> (u16, String) {
        (refusal.reason.public().status, errors::response(refusal).to_string())
    }

    fn tenant(&self) -> Option<&Source> {
        self.tenant.as_ref()
    }

    fn rules(&self) -> Vec<RuleSummary<'_>> {
        self.rules.summaries()
    }

    fn operations_ignoring<'a>(&self, arguments: &IndexSet<&'a str>) -> Vec<(&'a str, String)> {
        self.rules.fields_ignoring(arguments)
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

impl Graphql {
    fn add_calls(&self, request: &Request, collector: &mut Collector) -> Result<(), Refusal> {
        let envelope = envelope::read(request, self.limits)?;
        let name_in_url = request.query.single("operationName")?.filter(|name| !name.is_empty());
        let mut unknown_hash = None;
        let mut parse_budget = 2 * self.limits.bytes;
        for call in &envelope.calls {
            let analysis = match self.analyse(call, &mut parse_budget) {
                // The rest of the batch is still read, so that its documents are remembered.
                Err(refusal) if refusal.reason == Reason::PersistedQueryNotFound => {
                    unknown_hash =
                        Some(refusal.for_batch(envelope.is_batch.then_some(envelope.calls.len())));
                    continue;
                }
                analysis => analysis?,
            };
            if request.raw.method != "POST" && analysis.kind == OperationType::Mutation {
                return Err(invalid("a mutation must be sent with POST"));
            }
            if name_in_url.is_some_and(|name| analysis.name.as_deref() != Some(name)) {
                return Err(invalid("`operationName` in the URL is not the operation in the body"));
            }
            collector.add_unchecked(analysis.unchecked.clone());
            let relay = self.rules.relay.as_ref();
            let format = Format {
                is_lossy: envelope.is_lossy,
                variables: Some(Variables {
                    declared: &analysis.variables,
                    supplied: &call.variables,
                }),
                has_uri_ids: relay.is_some_and(|relay| relay.ids == spec::IdForm::Gid),
                plain_ids: relay
                    .filter(|relay| relay.has_global_ids())
                    .map(|relay| &relay.plain[..]),
                ..Format::default()
            };
            for rule_use in &analysis.uses {
                let added = collector.add_use(rule_use, format, request);
                added.map_err(|refusal| refusal.about_field(Some(rule_use.rule.name.clone())))?;
            }
            for (node, relay) in analysis.nodes.iter().zip(relay.into_iter().cycle()) {
                collector.add_node(node, relay, format).map_err(|refusal| {
                    let field = refusal.field.clone().unwrap_or_else(|| node.name.clone());
                    refusal.about_field(Some(field))
                })?;
            }
        }
        unknown_hash.map_or(Ok(()), Err)
    }

    fn analyse(&self, call: &Call, parse_budget: &mut usize) -> Result<Arc<Analysis>, Refusal> {
        let text = self.documents.find(call)?;
        let key = (text.digest, call.operation_name.clone());
        let cached =
            crate::common::counters::GRAPHQL_DOCUMENTS.count(self.analysis_cache.get(&key));
        let analysis = match cached {
            Some(analysis) => analysis,
            None => {
                // A short batch of hashes must not make us parse many long documents.
                if call.query.is_none() && !self.documents.is_listed(&text) {
                    *parse_budget = parse_budget
                        .checked_sub(text.body.len())
                        .ok_or_else(persisted::not_found)?;
                }
                let document = Document::parse(&text.body)?;
                let operation = document.select(call.operation_name.as_deref(), self.limits)?;
                let analysis =
                    Arc::new(Analysis::of(&document, operation, &self.rules, self.limits)?);
                self.analysis_cache.insert(key, analysis.clone());
                analysis
            }
        };
        self.documents.remember(call, &text);
        Ok(analysis)
    }
}

/// The client is shown `why`, so it must describe only the request's form.
fn invalid(why: impl Into<Cow<'static, str>>) -> Refusal {
    Reason::GraphqlInvalid.because(why)
}

fn over_limit(name: &str, limit: usize) -> Refusal {
    Reason::GraphqlLimit.because(format!("the request exceeds the `{name}` limit of {limit}"))
}
