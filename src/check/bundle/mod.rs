//! A folder of policies with their vocabulary and routes, checked and compiled as a whole.

mod lint;
mod named_files;
mod unread;

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::identity::{Caller, CallerCache, DenialTriggers, VerifiedCaller};
use crate::check::mapping::graphql::EndpointSpec;
use crate::check::mapping::mcp::McpSpec;
use crate::check::mapping::{
    Access, CompileContext, DeclaredEndpoint, Purpose, RouteSpec, RouteTable, TableSpec,
    UnboundParameter,
};
use crate::check::policy::{self, DataFiles, Policies};
use crate::check::tenancy::Tenancy;
use crate::check::vocabulary::{
    AttributeSpecs, Declarations, PrincipalSpec, ResourceSpec, RoleSpec, Vocabulary,
};
use crate::common::input::yaml::{At, Report};
use crate::common::input::{
    BundleFiles, FileSet, FormatVersion, Problem, Problems, SourceFile, packed,
};
use crate::common::refusal::Refusal;
use named_files::{ENTITIES, read_all, read_entities};

const ENTITY_DATA_HELP: &str = "entity data is read from entities.json beside api.yaml, or from the files that `entities` names";
/// Starts a copy of the schema for Cedar's own tools, which cedargate does not read.
pub const SCHEMA_COPY_HEADER: &str = "// Made by `cedargate schema`.";
/// Cedar in this folder is for `prove`, and is never enforced.
const INVARIANTS: &str = "invariants/";

/// A bundle's vocabulary, and how requests map onto it.
#[derive(Deserialize, JsonSchema)]
pub struct ApiFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    /// A `.cedarschema` file in this bundle with more entity types, records and action groups.
    types: Option<At<String>>,
    /// The files of entity data in this bundle. By default `entities.json`.
    entities: Option<At<Vec<At<String>>>>,
    /// Files in this bundle that link templates to entities, as Cedar's command line writes them.
    #[serde(default)]
    links: Vec<At<String>>,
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
    /// None if the `types` file cannot be read, since every use of it would then be a mistake too.
    fn vocabulary(
        &self,
        named: &mut BundleFiles,
        report: &mut Report,
        problems: &mut Problems,
    ) -> Option<Vocabulary> {
        let source =
            read_all(named, self.types.as_slice(), "cedarschema", (report, problems))?.pop();
        let types = problems.keep(source.map(policy::parse_types).transpose())?;
        let Self { resources, roles, principal, context, .. } = self;
        let declared = Declarations { resources, roles, principal, context, types: types.as_ref() };
        Some(Vocabulary::compile(&declared, report, problems))
    }

    fn data_files(
        &self,
        named: &mut BundleFiles,
        report: &mut Report,
        problems: &mut Problems,
    ) -> Option<DataFiles> {
        if let Some(names) = self.entities.as_ref().filter(|names| names.is_empty()) {
            report.error(names.node, "the list is empty; name a file, or leave `entities` out");
        }
        let links = read_all(named, &self.links, "json", (report, problems));
        let names = self.entities.as_ref().map(|names| names.as_slice());
        let entities = read_entities(named, names, (report, problems));
        Some(DataFiles { links: links?, entities: entities? })
    }

    fn entity_paths(&self) -> Vec<String> {
        match &self.entities {
            Some(names) => names.iter().map(|name| BundleFiles::path_of(name).to_owned()).collect(),
            None => vec![ENTITIES.to_owned()],
        }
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
    /// Where entity data is read from. There is at least one path, which may have no file.
    pub entity_paths: Vec<String>,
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
        let Some((api, mut report)) = api else { return Err(problems) };
        let mut named = BundleFiles::of(files);
        let data_files = api.data_files(&mut named, &mut report, &mut problems);
        let Some(vocabulary) = api.vocabulary(&mut named, &mut report, &mut problems) else {
            return Err(combined(report, problems));
        };
        let vocabulary = Arc::new(vocabulary);
        let mut context = CompileContext {
            vocabulary: &vocabulary,
            files: named,
            report: &mut report,
            problems: &mut problems,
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
        let named_files = context.files.named;
        require_attributes(&routes, &vocabulary, &mut report);
        let policies =
            Policies::compile(rules, data_files.as_ref(), vocabulary.clone(), &mut problems);

        // If there are errors, most of these warnings would only be their consequences.
        if let Some(policies) =
            policies.as_ref().filter(|_| !problems.has_errors() && !report.has_errors())
        {
            lint::warn(&api, &vocabulary, &routes, policies, &mut report);
            unread::warn(files, &named_files, &mut problems);
        }
        let all = combined(report, problems);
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
            entity_paths: api.entity_paths(),
            not_tenant: api.not_tenant.into_iter().map(|name| name.value).collect(),
            callers: CallerCache::new(4 << 20, Caller::weight),
        })
    }

    /// Translates what a provider asserts about a caller into this bundle's vocabulary.
    pub fn caller(&self, credential: &VerifiedCaller) -> Result<VerifiedCaller, Refusal> {
        self.denial_triggers.check_attributes(&credential.attributes)?;
        credential.translate_for_bundle(&self.vocabulary, &self.denial_triggers, &self.callers)
    }

    /// The same, had the provider granted these scopes too.
    pub fn caller_with_scopes(&self, credential: &Caller, more: &[String]) -> Option<Arc<Caller>> {
        credential.with_scopes(more, &self.vocabulary, &self.denial_triggers).ok()
    }

    /// Refuses a caller whose claim may hide a group that the request or its own attributes supply
    /// for a denial.
    pub fn check_supplied_groups(
        &self,
        caller: &Caller,
        accesses: &[Access],
    ) -> Result<(), Refusal> {
        if !self.denial_triggers.reads_group_from_attribute || caller.ambiguous_values.is_empty() {
            return Ok(());
        }
        let declared = &self.vocabulary.principal.attributes;
        let own = caller
            .attributes
            .iter()
            .filter_map(|(name, value)| declared.get(name)?.read_json(value));
        let own = Vec::from_iter(own);
        let objects = accesses.iter().map(|access| &access.object);
        let sent = objects.flat_map(|object| object.attributes.iter().chain(&object.context));
        let values = sent.map(|(_, value)| value).chain(&own);
        let supplied = HashSet::<_>::from_iter(values.flat_map(|value| value.ids_of("Group")));
        if supplied.is_empty() {
            return Ok(());
        }
        caller.require_no_hidden_group(&self.denial_triggers.groups.known, |group| {
            self.policies.groups_above(group).any(|group| supplied.contains(group))
        })
    }

    /// The groups whose members some policy denies, and in which entity data puts nobody.
    pub fn groups_denied_by_token(&self) -> Vec<&str> {
        let filled = self.policies.groups_with_members();
        let denied = self.denial_triggers.groups.named.iter().map(String::as_str);
        denied.filter(|group| !filled.contains(group)).collect()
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
        rules.refuse_templates(&mut problems);
        let invariants = Policies::compile(rules, None, self.vocabulary.clone(), &mut problems);
        warnings.append(problems.clone());
        problems.finish(invariants)
    }

    /// The vocabulary alone, which is all that the schema depends on.
    pub fn vocabulary(files: &FileSet) -> Result<Vocabulary, Problems> {
        let (api, mut report) = read_api(files)?;
        let mut problems = Problems::default();
        let vocabulary = api.vocabulary(&mut BundleFiles::of(files), &mut report, &mut problems);
        combined(report, problems).finish(vocabulary)
    }
}

/// The problems of api.yaml, and then those of the other files.
fn combined(report: Report, others: Problems) -> Problems {
    let mut all = report.into_problems();
    all.append(others);
    all
}

/// A rule without an `id` has no resource in entity data, so would always be denied.
fn require_attributes(routes: &RouteTable, vocabulary: &Vocabulary, report: &mut Report) {
    for route in routes.routes() {
        let rules =
            route.rules().into_iter().filter(|(_, bindings)| bindings.id().next().is_none());
        for (permissions, bindings) in rules {
            let missing = permissions.iter().find_map(|permission| {
                let mut required = vocabulary.types.get(&permission.type_name)?.required.iter();
                let name =
                    required.find(|name| !bindings.has(&Purpose::Attribute(name.to_string())))?;
                Some(format!("`{}` never has the required `{name}` here", permission.name))
            });
            let help = "give it an `id`, supply the attribute, make that optional, or put the \
                action on a resource of another type";
            missing
                .into_iter()
                .for_each(|why| report.add(route.declared, Problem::error(why).help(help)));
        }
    }
}

fn parse_policies(
    files: &FileSet,
    includes_path: fn(&str) -> bool,
    problems: &mut Problems,
) -> policy::Parsed {
    let paths = files
        .files
        .keys()
        .filter(|path| FileSet::has_extension(path, &["cedar"]) && includes_path(path));
    let texts: Vec<_> =
        paths.filter_map(|path| Some((path.as_str(), problems.keep(files.text(path)?)?))).collect();
    policy::parse(&texts, problems)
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
