//! Maps a GraphQL request to the accesses of the operations that will really run.

mod analysis;
mod argument;
mod auto;
mod compare;
mod document;
mod envelope;
mod multipart;
mod persisted;
mod rules;
mod sdl;
mod spec;
mod value;

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use apollo_compiler::ast::OperationType;
use moka::sync::Cache;

use super::pattern::Pattern;
use super::source::Source;
use super::{Access, Demand, UncheckedField};
use crate::crypto::Digest;
use crate::input::yaml::{At, Report};
use crate::input::{FileSet, Problem, Problems, SourceFile};
use crate::refusal::{Reason, Refusal};
use crate::request::Request;
use crate::vocabulary::Vocabulary;
use analysis::{Analysis, Use};
use argument::{Reader, Variables};
use document::Document;
use envelope::Call;
use persisted::Documents;
pub use rules::{Rule, Rules};
use sdl::Sdl;
pub use spec::EndpointSpec;
use spec::Limits;

const ANALYSED_BYTES: u64 = 8 << 20;

/// How many argument values a request may make us look at, for each access that it may ask for.
const STEPS_PER_ACCESS: usize = 100;

pub struct Endpoint {
    pub rules: Rules,
    pub tenant: Option<Source>,
    limits: Limits,
    documents: Documents,
    /// By document and `operationName`.
    analysed: Cache<(Digest, Option<String>), Arc<Analysis>>,
}

/// What compiling an endpoint needs from its bundle.
pub struct Surroundings<'a> {
    pub vocabulary: &'a Vocabulary,
    pub files: &'a FileSet,
    /// For problems in api.yaml.
    pub report: &'a mut Report,
    /// For problems in the files that it names.
    pub problems: &'a mut Problems,
    /// Collects the paths of those files.
    pub named_files: HashSet<String>,
}

impl Surroundings<'_> {
    fn file(&mut self, name: &At<String>) -> Option<SourceFile> {
        let missing = || {
            Problem::error(format!("the bundle has no file `{name}`"))
                .help("it must be inside the bundle, and end in .graphql, .graphqls, .gql or .json")
        };
        let path = name.trim_start_matches("./");
        self.named_files.insert(path.to_owned());
        let found = self.files.text(path).ok_or_else(missing);
        self.problems.keep(self.report.check(name.node, found)?)
    }
}

impl Endpoint {
    pub(super) fn compile(
        spec: &EndpointSpec,
        path: &Pattern,
        host: &Pattern,
        around: &mut Surroundings,
    ) -> Option<Self> {
        let files: Vec<_> = spec.schema.iter().map(|name| around.file(name)).collect();
        let files = files.into_iter().collect::<Option<Vec<_>>>().filter(|files| !files.is_empty());
        let sdl = files.and_then(|files| around.problems.keep(Sdl::parse(&files)));
        let rules = Rules::compile(spec, sdl, around.vocabulary, around.report);
        let tenant = spec
            .tenant
            .as_ref()
            .and_then(|t| around.report.check(t.from.node, Source::compile(t, path, host)));
        let manifest =
            spec.persisted.as_ref().and_then(|persisted| around.file(&persisted.manifest));
        let only = spec.persisted.as_ref().is_some_and(|persisted| persisted.only);
        let documents = around.problems.keep(Documents::new(manifest.as_ref(), only))?;
        let analysed = Cache::builder()
            .max_capacity(ANALYSED_BYTES)
            .weigher(|_, analysis: &Arc<Analysis>| analysis.weight().try_into().unwrap_or(u32::MAX))
            .build();
        Some(Self { rules: rules?, tenant, limits: spec.limits.resolve(), documents, analysed })
    }

    pub(super) fn demand(&self, request: &Request) -> Result<Demand, Refusal> {
        if !matches!(request.raw.method, "GET" | "HEAD" | "POST") {
            return Err(Reason::NoRoute.because("a GraphQL endpoint takes GET and POST"));
        }
        let mut asked = Asked::new(self.limits);
        match request.raw.headers.single("upgrade")? {
            Some(protocol) => {
                let is_websocket =
                    request.raw.method == "GET" && protocol.eq_ignore_ascii_case("websocket");
                let rule = self.rules.websocket.as_ref().filter(|_| is_websocket);
                let denied = || {
                    Reason::UpgradeDenied
                        .because("later frames would go unchecked; see `websocket`")
                };
                asked.add_accesses(rule.ok_or_else(denied)?, None)?;
            }
            None => self.add_calls(request, &mut asked)?,
        }
        let needs_caller = asked.needs_caller;
        if let Some(source) = self.tenant.as_ref().filter(|_| !asked.accesses.is_empty()) {
            asked.act_in(source.read(request)?.map(str::to_owned))?;
        }
        Ok(Demand {
            tenant: asked.tenant,
            accesses: asked.accesses,
            needs_caller,
            unchecked: asked.unchecked,
            ..Demand::default()
        })
    }

    fn add_calls(&self, request: &Request, asked: &mut Asked) -> Result<(), Refusal> {
        let envelope = envelope::read(request, self.limits)?;
        let name_in_url = request.query.single("operationName")?.filter(|name| !name.is_empty());
        let (mut unknown_hash, mut parse_budget) = (None, 2 * self.limits.bytes);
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
            // A mutation is held to the stricter rule, so it stands for the whole batch.
            let unchecked = asked.unchecked.take().into_iter().chain(analysis.unchecked.clone());
            asked.unchecked = unchecked.max_by_key(|field| field.is_mutation);
            for one in &analysis.uses {
                let (declared, given) = (&analysis.variables, &call.variables);
                asked
                    .add_use(one, Variables { declared, given, is_lossy: envelope.is_lossy })
                    .map_err(|refusal| refusal.about_field(Some(one.rule.name.clone())))?;
            }
        }
        unknown_hash.map_or(Ok(()), Err)
    }

    fn analyse(&self, call: &Call, parse_budget: &mut usize) -> Result<Arc<Analysis>, Refusal> {
        let text = self.documents.find(call)?;
        let key = (text.digest, call.operation_name.clone());
        let analysis = match crate::tally::GRAPHQL_DOCUMENTS.count(self.analysed.get(&key)) {
            Some(analysis) => analysis,
            None => {
                // A short batch of hashes must not buy the parsing of many long documents.
                if call.query.is_none() && !self.documents.is_listed(&text) {
                    *parse_budget = parse_budget
                        .checked_sub(text.body.len())
                        .ok_or_else(persisted::not_found)?;
                }
                let document = Document::parse(&text.body)?;
                let operation = document.select(call.operation_name.as_deref(), self.limits)?;
                let analysis =
                    Arc::new(Analysis::of(&document, operation, &self.rules, self.limits)?);
                self.analysed.insert(key, analysis.clone());
                analysis
            }
        };
        self.documents.remember(call, &text);
        Ok(analysis)
    }
}

/// The distinct accesses of a whole request, and its one tenant.
struct Asked {
    tenant: Option<String>,
    accesses: Vec<Access>,
    seen: HashSet<(usize, Option<String>)>,
    needs_caller: bool,
    unchecked: Option<UncheckedField>,
    most: usize,
    steps_left: usize,
}

impl Asked {
    fn new(limits: Limits) -> Self {
        let (most, steps_left) =
            (limits.accesses, limits.accesses.saturating_mul(STEPS_PER_ACCESS));
        Self {
            tenant: None,
            accesses: Vec::new(),
            seen: HashSet::new(),
            needs_caller: false,
            unchecked: None,
            most,
            steps_left,
        }
    }

    fn add_use(
        &mut self,
        Use { rule, arguments }: &Use,
        variables: Variables,
    ) -> Result<(), Refusal> {
        let mut reader = Reader { variables, steps_left: &mut self.steps_left };
        let mut read = |argument| match argument {
            Some(argument) => reader.read(argument, arguments),
            None => Ok(vec![None]),
        };
        let (tenants, ids) = (read(rule.tenant.as_ref())?, read(rule.id.as_ref())?);
        tenants.into_iter().try_for_each(|tenant| self.act_in(tenant))?;
        ids.into_iter().try_for_each(|id| self.add_accesses(rule, id))
    }

    /// The application gets one `x-tenant-id`, so one request cannot act in two tenants.
    fn act_in(&mut self, tenant: Option<String>) -> Result<(), Refusal> {
        match tenant {
            Some(tenant) if *self.tenant.get_or_insert_with(|| tenant.clone()) != tenant => {
                Err(invalid("the request names more than one tenant"))
            }
            _ => Ok(()),
        }
    }

    fn add_accesses(&mut self, rule: &Rule, id: Option<String>) -> Result<(), Refusal> {
        self.needs_caller = true;
        for permission in &rule.permissions {
            if self.seen.insert((permission.index, id.clone())) {
                let field = Some(rule.name.clone());
                self.accesses.push(Access { field, ..Access::new(permission.clone(), id.clone()) });
            }
        }
        if self.accesses.len() > self.most {
            Err(over_limit("accesses", self.most))
        } else {
            Ok(())
        }
    }
}

/// The client is told `why`, so it speaks only of the request's form.
fn invalid(why: impl Into<Cow<'static, str>>) -> Refusal {
    Reason::GraphqlInvalid.because(why)
}

fn over_limit(name: &str, limit: usize) -> Refusal {
    Reason::GraphqlLimit.because(format!("the request exceeds the `{name}` limit of {limit}"))
}
