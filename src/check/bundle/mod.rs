//! A folder of policies with their vocabulary and routes, checked and compiled as a whole.

mod lint;
mod unread;

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::identity::{Caller, CallerCache, DenialTriggers, VerifiedCaller};
use crate::check::mapping::graphql::EndpointSpec;
use crate::check::mapping::mcp::McpSpec;
use crate::check::mapping::{
    CompileContext, DeclaredEndpoint, RouteSpec, RouteTable, TableSpec, UnboundParameter,
};
use crate::check::policy::{self, Policies};
use crate::check::tenancy::Tenancy;
use crate::check::vocabulary::{AttributeSpecs, PrincipalSpec, ResourceSpec, RoleSpec, Vocabulary};
use crate::common::input::yaml::{At, Report};
use crate::common::input::{FileSet, FormatVersion, Problem, Problems, SourceFile, packed};
use crate::common::refusal::Refusal;

const ENTITIES: &str = "entities.json";
/// Cedar in this folder is for `prove`, and is never enforced.
const INVARIANTS: &str = "invariants/";

/// A bundle's vocabulary, and how requests map onto it.
#[derive(Deserialize, JsonSchema)]
pub struct ApiFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    /// What callers act on, by name.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, ResourceSpec>")]
    resources: IndexMap<At<String>, ResourceSpec>,
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, RoleSpec>")]
    roles: IndexMap<At<String>, RoleSpec>,
    /// What policies may know about callers beyond the built-in attributes.
    #[serde(default)]
    principal: PrincipalSpec,
    /// Optional fields of `context` with their types, such as `amount: Long`. Routes fill them.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, String>")]
    context: AttributeSpecs,
    /// Endings that the application takes off a path before it routes it, such as `.json`. `.*` stands
    /// for any.
    #[serde(default)]
    path_suffixes: Vec<At<String>>,
    /// Accept `X-HTTP-Method-Override`. Such a request must be allowed with both of its methods.
    #[serde(default)]
    method_override: bool,
    /// Protobuf descriptor sets in this bundle, for routes that read `message.NAME`.
    #[serde(default)]
    descriptors: Vec<At<String>>,
    /// The most specific route wins, whatever the order.
    #[serde(default)]
    routes: Vec<At<RouteSpec>>,
    /// GraphQL endpoints.
    #[serde(default)]
    graphql: Vec<EndpointSpec>,
    /// Endpoints of the Model Context Protocol.
    #[serde(default)]
    mcp: Vec<McpSpec>,
    /// Parameters that name no tenant on any route, such as `path.repo` or `args.id`, so that `prove`
    /// does not ask about them. `*` stands for all.
    #[serde(default)]
    not_tenant: Vec<At<String>>,
}

impl ApiFile {
    fn vocabulary(&self, report: &mut Report) -> Vocabulary {
        Vocabulary::compile(&self.resources, &self.roles, &self.principal, &self.context, report)
    }
}

pub struct Bundle {
    /// Names these exact contents in logs.
    pub revision: Arc<str>,
    pub vocabulary: Arc<Vocabulary>,
    pub routes: RouteTable,
    pub policies: Arc<Policies>,
    pub tenancy: Tenancy,
    pub warnings: Problems,
    not_tenant: Vec<String>,
    callers: CallerCache<Caller>,
    denial_triggers: DenialTriggers,
}

impl Bundle {
    /// On failure, returns every problem that one pass could find.
    pub fn load(files: &FileSet, revision: &str) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let api = problems.keep(read_api(files));
        let rules = parse_policies(files, |path| !path.starts_with(INVARIANTS), &mut problems);
        let entities = files.text(ENTITIES).and_then(|file| problems.keep(file));
        for path in files.files.keys().filter(|path| is_misplaced_entity_data(path)) {
            let problem =
                Problem::error("this would be ignored").in_file(files.origin.join(path).display());
            problems.push(problem.help("entity data is read from entities.json, beside api.yaml"));
        }

        let Some((api, mut report)) = api else { return Err(problems) };
        let vocabulary = Arc::new(api.vocabulary(&mut report));
        let mut context = CompileContext {
            vocabulary: &vocabulary,
            files,
            report: &mut report,
            problems: &mut problems,
            named_files: Default::default(),
            descriptors: Default::default(),
        };
        let graphql = api.graphql.iter().map(|spec| spec as &dyn DeclaredEndpoint);
        let endpoints = Vec::from_iter(graphql.chain(api.mcp.iter().map(|spec| spec as _)));
        let table = TableSpec {
            routes: &api.routes,
            endpoints: &endpoints,
            path_suffixes: &api.path_suffixes,
            method_override: api.method_override,
            descriptors: &api.descriptors,
        };
        let routes = RouteTable::compile(&table, &mut context);
        let named_files = context.named_files;
        let policies =
            Policies::compile(rules, entities.as_ref(), vocabulary.clone(), &mut problems);

        // If there are errors, most of these warnings would only be their consequences.
        if let Some(policies) =
            policies.as_ref().filter(|_| !problems.has_errors() && !report.has_errors())
        {
            lint::warn(&api, &vocabulary, &routes, policies, &mut report);
            unread::warn(files, &named_files, &mut problems);
        }
        let mut all = report.into_problems();
        all.append(problems);
        let warnings = all.clone();
        let policies = Arc::new(all.finish(policies)?);
        Ok(Self {
            revision: revision.into(),
            vocabulary,
            tenancy: Tenancy::new(policies.clone()),
            denial_triggers: policies.denial_triggers(&routes),
            routes,
            policies,
            warnings,
            not_tenant: api.not_tenant.into_iter().map(|name| name.value).collect(),
            callers: CallerCache::new(4 << 20, Caller::weight),
        })
    }

    /// Translates what a provider asserts about a caller into this bundle's vocabulary.
    pub fn caller(&self, credential: &VerifiedCaller) -> Result<VerifiedCaller, Refusal> {
        credential.translate_for_bundle(&self.vocabulary, &self.denial_triggers, &self.callers)
    }

    /// The same, had the provider granted these scopes too.
    pub fn caller_with_scopes(&self, credential: &Caller, more: &[String]) -> Option<Arc<Caller>> {
        credential.with_scopes(more, &self.vocabulary, &self.denial_triggers).ok()
    }

    /// The parameters that may name a tenant, and that the author has not listed in `not_tenant`.
    pub fn unbound_parameters(&self) -> Vec<UnboundParameter> {
        let mut unbound = self.routes.unbound_parameters();
        unbound.retain(|candidate| {
            self.not_tenant.iter().all(|name| name != "*" && *name != candidate.parameter)
        });
        unbound
    }

    /// Compiles the Cedar files under `invariants/`, for `prove`.
    pub fn invariants(
        &self,
        files: &FileSet,
        warnings: &mut Problems,
    ) -> Result<Policies, Problems> {
        let mut problems = Problems::default();
        let rules = parse_policies(files, |path| path.starts_with(INVARIANTS), &mut problems);
        let invariants = Policies::compile(rules, None, self.vocabulary.clone(), &mut problems);
        warnings.append(problems.clone());
        problems.finish(invariants)
    }

    /// The vocabulary alone, which is all that the schema depends on.
    pub fn vocabulary(files: &FileSet) -> Result<Vocabulary, Problems> {
        let (api, mut report) = read_api(files)?;
        let vocabulary = api.vocabulary(&mut report);
        report.finish(Some(vocabulary))
    }
}

fn parse_policies(
    files: &FileSet,
    includes_path: fn(&str) -> bool,
    problems: &mut Problems,
) -> Vec<policy::Rule> {
    let paths = files
        .files
        .keys()
        .filter(|path| FileSet::has_extension(path, &["cedar"]) && includes_path(path));
    let texts: Vec<_> =
        paths.filter_map(|path| Some((path.as_str(), problems.keep(files.text(path)?)?))).collect();
    policy::parse(&texts, problems)
}

fn is_misplaced_entity_data(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_ascii_lowercase();
    let is_in_tests = path.starts_with("tests/") && !name.ends_with(".json");
    path != ENTITIES
        && !is_in_tests
        && ["entities.json", "entities.yaml", "entities.yml"].contains(&name.as_str())
}

fn read_api(files: &FileSet) -> Result<(ApiFile, Report), Problems> {
    let mut report = Report::new(api_source(files)?);
    match report.read()? {
        Some(api) => Ok((api, report)),
        None => Err(report.into_problems()),
    }
}

fn api_source(files: &FileSet) -> Result<SourceFile, Problem> {
    let in_bundle = |problem: Problem| problem.in_file(files.origin.display());
    match (files.text("api.yaml"), files.text("api.yml")) {
        (Some(file), None) | (None, Some(file)) => file,
        (Some(_), Some(_)) => {
            Err(in_bundle(Problem::error("the bundle has both api.yaml and api.yml")))
        }
        (None, None) => {
            let nested = files.files.keys().find_map(|path| path.strip_suffix("/api.yaml"));
            let packed = files.skipped.iter().find(|path| packed::has_packed_name(path));
            let help = (nested.map(|folder| format!("did you mean its folder `{folder}`?")))
                .or(packed.map(|file| format!("did you mean its file `{file}`?")));
            Err(in_bundle(Problem::error("the bundle has no api.yaml").maybe_help(help)))
        }
    }
}
