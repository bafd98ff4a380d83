//! `init --from`: a bundle for the API that a description describes.

use std::path::PathBuf;

use indexmap::IndexSet;
use serde_json::json;

use crate::authoring::import::starter::{self, Starter};
use crate::authoring::import::{
    Draft, Endpoint, Kind, Target, TenantNames, graphql, mcp, one_line, openapi, proto,
};
use crate::common::input::{Problem, Problems};
use crate::common::text::first_few;
use crate::hosts::cli::import::{
    self, DESCRIPTORS_NAME, OpenapiArgs, ProtoArgs, SCHEMA_NAME, TOOL_LIST_NAME, TenantArgs,
};
use crate::hosts::cli::output::note;

/// The routes of deploy/envoy/envoy.yaml for which Envoy sends the body.
const BUFFERED_ROUTE: &str = "              - match: {path_separated_prefix: /graphql}
                route: {cluster: app}
";
const MCP_ROUTE: &str = "              - match: {path_separated_prefix: /mcp}
                # Its event streams stay open.
                route: {cluster: app, timeout: 0s}
";
const ONLY_FORMS: &str =
    ", headers: [{name: content-type, string_match: {contains: urlencoded, ignore_case: true}}]";

#[derive(clap::Args)]
#[command(next_help_heading = "From a description")]
pub struct FromArgs {
    /// Write the bundle for this OpenAPI description, GraphQL schema, .proto file, descriptor set
    /// or list of MCP tools. May be repeated for a schema or for services in several files.
    #[arg(long, value_name = "FILE")]
    from: Vec<PathBuf>,
    #[command(flatten)]
    tenants: TenantArgs,
    /// A parameter that looks like a tenant, but names none. May be repeated.
    #[arg(long, value_name = "NAME")]
    not_tenant: Vec<String>,
    #[command(flatten)]
    openapi: OpenapiArgs,
    /// The path of the GraphQL endpoint. By default /graphql.
    #[arg(long, value_name = "PATH")]
    graphql_path: Option<String>,
    /// The path of the MCP endpoint. By default /mcp.
    #[arg(long, value_name = "PATH")]
    mcp_path: Option<String>,
    #[command(flatten)]
    proto: ProtoArgs,
}

pub struct Described {
    pub draft: Draft,
    pub starter: Starter,
}

impl FromArgs {
    /// None without `--from`.
    pub fn read(&self) -> Result<Option<Described>, Problems> {
        let kinds = self.from.iter().map(|file| Kind::of(file)).collect::<Result<Vec<_>, _>>()?;
        let kind = kinds.first().copied();
        self.check_options(kind)?;
        let (files, tenants) = (self.from.as_slice(), &self.tenants);
        let mut draft = match (kind.filter(|kind| kinds.iter().all(|other| other == kind)), files) {
            (_, []) => return Ok(None),
            (Some(Kind::Openapi), [file]) => openapi::import(file, &self.openapi.with(tenants))?,
            (Some(Kind::Proto), _) => {
                proto::import(files, &self.proto.with(tenants, DESCRIPTORS_NAME))?
            }
            (Some(Kind::Graphql), _) => {
                let path = self.graphql_path.as_deref().unwrap_or("/graphql");
                let options =
                    graphql::Options { path, tenants: tenants.names(), schema_name: SCHEMA_NAME };
                graphql::import(files, &options)?
            }
            (Some(Kind::Mcp), _) => {
                let path = self.mcp_path.as_deref().unwrap_or("/mcp");
                let options =
                    mcp::Options { path, tenants: tenants.names(), schema_name: TOOL_LIST_NAME };
                mcp::import(files, &options)?
            }
            _ => {
                let message = "--from takes one OpenAPI description, or files of one other kind";
                return Err(Problem::error(message).into());
            }
        };
        let starter = starter::write(&mut draft, TenantNames(&self.not_tenant))?;
        Ok(Some(Described { draft, starter }))
    }

    fn check_options(&self, kind: Option<Kind>) -> Result<(), Problem> {
        let options = [
            ("--tenant-parameter", !self.tenants.tenant_parameter.is_empty(), None),
            ("--not-tenant", !self.not_tenant.is_empty(), None),
            ("--base-path", self.openapi.base_path.is_some(), Some(Kind::Openapi)),
            ("--merge-permissions", self.openapi.merge_permissions, Some(Kind::Openapi)),
            ("--graphql-path", self.graphql_path.is_some(), Some(Kind::Graphql)),
            ("--mcp-path", self.mcp_path.is_some(), Some(Kind::Mcp)),
            ("--include", !self.proto.include.is_empty(), Some(Kind::Proto)),
        ];
        for (name, _, needed) in options.into_iter().filter(|(_, is_given, _)| *is_given) {
            if kind.is_none() {
                return Err(Problem::error(format!("{name} needs --from")));
            }
            if needed.is_some() && needed != kind {
                return Err(Problem::error(format!("{name} is for another kind of description")));
            }
        }
        Ok(())
    }
}

impl Described {
    /// Has Envoy send the bodies that the bundle reads, and no others.
    pub fn adapt_envoy(&self, config: &str) -> String {
        let methods = self.draft.rules.iter().filter_map(|(target, rule)| match target {
            Target::Grpc(name) if rule.reads_message() => Some(format!("path: /{name}")),
            _ => None,
        });
        // A prefix also covers a trailing slash, and whatever a parameter stands for.
        let prefix = |path: &str| format!("prefix: {}", json!(path.split(['{', '?']).next()));
        let (endpoint, mcp_route) = match &self.draft.endpoint {
            Some(Endpoint::Graphql(path)) => (Some(prefix(path)), String::new()),
            Some(Endpoint::Mcp(path)) => {
                (None, MCP_ROUTE.replace("path_separated_prefix: /mcp", &prefix(path)))
            }
            None => (None, String::new()),
        };
        let forms = self.draft.paths_that_read_forms().map(|path| prefix(path) + ONLY_FORMS);
        let routes = IndexSet::<_>::from_iter(methods.chain(endpoint).chain(forms)).into_iter();
        let routes =
            routes.map(|one| BUFFERED_ROUTE.replace("path_separated_prefix: /graphql", &one));
        // Tools take files and images as arguments.
        let max_bytes = if mcp_route.is_empty() { 64 << 10 } else { 1 << 20 };
        config
            .replace("max_request_bytes: 65536", &format!("max_request_bytes: {max_bytes}"))
            .replace(BUFFERED_ROUTE, &String::from_iter(routes))
            .replace(MCP_ROUTE, &mcp_route)
            .replace("Only GraphQL and MCP need the body.", "No check here needs the body.")
    }

    /// The URL at which the Envoy from `init` serves the MCP endpoint, if there is one.
    pub fn mcp_url(&self) -> Option<String> {
        let Some(Endpoint::Mcp(path)) = &self.draft.endpoint else { return None };
        Some(format!("http://localhost:8080{path}"))
    }

    pub fn report(&self) {
        import::report(&self.draft);
        let Starter { assumed_not_tenants, untested, .. } = &self.starter;
        if !assumed_not_tenants.is_empty() {
            let names = first_few(assumed_not_tenants, 20);
            note(format_args!(
                "taken to name no tenant, so review `not_tenant` in api.yaml: {names}"
            ));
        }
        if self.starter.fails_strict_proof {
            note(
                "`prove --strict`, which the workflow runs, FAILS while a parameter may name a tenant; \
                 run init again with --tenant-parameter or --not-tenant, or edit api.yaml",
            );
        }
        if !untested.is_empty() {
            note(one_line(&format!("no test could be made up for: {}", first_few(untested, 20))));
        }
    }
}
