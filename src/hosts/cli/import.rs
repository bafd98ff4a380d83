use std::path::{Path, PathBuf};

use super::{Outcome, note, print};
use crate::authoring::import::{
    Draft, TenantNames, api_file, graphql, mcp, one_line, openapi, proto,
};
use crate::common::input::{FileSet, Problem};
use crate::common::text::first_few;

pub const SCHEMA_NAME: &str = "schema.graphql";
pub const TOOL_LIST_NAME: &str = "tools.json";
pub const DESCRIPTORS_NAME: &str = "api.binpb";
const SDL_EXTENSIONS: [&str; 3] = ["graphql", "graphqls", "gql"];

/// Print an api.yaml made from a description of the API.
#[derive(clap::Subcommand)]
pub enum Import {
    /// From an OpenAPI 3 or Swagger 2.0 description, in YAML or JSON.
    Openapi {
        file: PathBuf,
        #[command(flatten)]
        options: OpenapiArgs,
        #[command(flatten)]
        tenants: TenantArgs,
    },
    /// From a GraphQL schema, as SDL or as the JSON of an introspection query.
    Graphql {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The endpoint's path.
        #[arg(long, default_value = "/graphql")]
        path: String,
        /// Also write the schema, which belongs beside api.yaml, to this file.
        #[arg(long, value_name = "FILE")]
        write_schema: Option<PathBuf>,
        #[command(flatten)]
        tenants: TenantArgs,
    },
    /// From an MCP server's saved answers to `tools/list`, and to its other listings.
    Mcp {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The endpoint's path.
        #[arg(long, default_value = "/mcp")]
        path: String,
        /// Also write the list, which belongs beside api.yaml, to this file.
        #[arg(long, value_name = "FILE")]
        write_schema: Option<PathBuf>,
        #[command(flatten)]
        tenants: TenantArgs,
    },
    /// From gRPC services, as .proto files or as descriptor sets.
    Proto {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        options: ProtoArgs,
        /// Also write the descriptor set, which belongs beside api.yaml, to this file.
        #[arg(long, value_name = "FILE")]
        write_descriptors: Option<PathBuf>,
        #[command(flatten)]
        tenants: TenantArgs,
    },
}

#[derive(clap::Args)]
pub struct TenantArgs {
    /// A parameter that names the tenant, such as accountId or query.org. May be repeated. By default
    /// org, tenant and the like.
    #[arg(long, value_name = "NAME")]
    pub tenant_parameter: Vec<String>,
}

#[derive(clap::Args)]
pub struct OpenapiArgs {
    /// Put this before each path, instead of the first server's base path.
    #[arg(long, value_name = "PATH")]
    pub base_path: Option<String>,
    /// Let operations share a guessed permission if their paths end alike.
    #[arg(long)]
    pub merge_permissions: bool,
}

#[derive(clap::Args)]
pub struct ProtoArgs {
    /// A folder to look for imported .proto files in. May be repeated.
    #[arg(long, short = 'I', value_name = "DIR")]
    pub include: Vec<PathBuf>,
}

impl Import {
    pub fn run(self) -> Outcome {
        let draft = match self {
            Self::Openapi { file, options, tenants } => {
                openapi::import(&file, &options.with(&tenants))?
            }
            Self::Graphql { files, path, write_schema, tenants } => {
                let output = Attachment::new(write_schema, &files, &SDL_EXTENSIONS, SCHEMA_NAME)?;
                let (tenants, schema_name) = (tenants.names(), output.name.as_str());
                let options = graphql::Options { path: &path, tenants, schema_name };
                output.write(graphql::import(&files, &options)?, "--write-schema")?
            }
            Self::Mcp { files, path, write_schema, tenants } => {
                let output = Attachment::new(write_schema, &files, &["json"], TOOL_LIST_NAME)?;
                let (tenants, schema_name) = (tenants.names(), output.name.as_str());
                let options = mcp::Options { path: &path, tenants, schema_name };
                output.write(mcp::import(&files, &options)?, "--write-schema")?
            }
            Self::Proto { files, options, write_descriptors, tenants } => {
                let extensions = &FileSet::DESCRIPTOR_EXTENSIONS;
                let output =
                    Attachment::new(write_descriptors, &files, extensions, DESCRIPTORS_NAME)?;
                let draft = proto::import(&files, &options.with(&tenants, &output.name))?;
                output.write(draft, "--write-descriptors")?
            }
        };
        print(api_file::print(&draft).trim_end())?;
        report(&draft);
        Ok((!draft.rules.is_empty()).into())
    }
}

impl TenantArgs {
    pub fn names(&self) -> TenantNames<'_> {
        TenantNames(&self.tenant_parameter)
    }
}

impl OpenapiArgs {
    pub fn with<'a>(&'a self, tenants: &'a TenantArgs) -> openapi::Options<'a> {
        openapi::Options {
            base_path: self.base_path.as_deref(),
            tenants: tenants.names(),
            merges_permissions: self.merge_permissions,
        }
    }
}

impl ProtoArgs {
    pub fn with<'a>(&'a self, tenants: &'a TenantArgs, name: &'a str) -> proto::Options<'a> {
        proto::Options {
            include_paths: &self.include,
            tenants: tenants.names(),
            descriptors_name: name,
        }
    }
}

/// Tells the author what was left out or left open.
pub fn report(draft: &Draft) {
    let say = |line: String| note(one_line(&line));
    draft.unmapped.iter().for_each(|line| say(format!("not mapped: {line}")));
    draft.notes.iter().for_each(|line| say(line.clone()));
    for (source, places) in &draft.unbound {
        say(format!(
            "may name a tenant, and is not checked as one: {source} in {}",
            first_few(places, 2)
        ));
    }
    if !draft.unbound.is_empty() {
        note("to check a parameter as the tenant, name it with --tenant-parameter");
    }
    let guessed = draft.rules.values().filter(|rule| rule.is_guessed).count();
    let noun = if draft.endpoint.is_some() { "rules" } else { "routes" };
    let (mapped, unmapped) = (draft.rules.len(), draft.unmapped.len());
    say(format!(
        "{mapped} {noun}, {guessed} of them with a guessed permission; {unmapped} not mapped"
    ));
}

/// The schema, list of tools or descriptor set that api.yaml names.
struct Attachment {
    name: String,
    destination: Option<PathBuf>,
}

impl Attachment {
    fn new(
        destination: Option<PathBuf>,
        inputs: &[PathBuf],
        extensions: &[&str],
        default_name: &str,
    ) -> Result<Self, Problem> {
        let name_in_bundle = |path: &Path| {
            let name = path.file_name()?.to_string_lossy();
            (FileSet::has_extension(&name, extensions) && !FileSet::is_hidden(&name))
                .then(|| name.into())
        };
        let name = match (&destination, inputs) {
            (Some(path), _) => {
                let refuse = |why: String| Problem::error(why).in_file(path.display());
                let existing = path.canonicalize().ok();
                if existing.is_some()
                    && inputs.iter().any(|one| one.canonicalize().ok() == existing)
                {
                    return Err(refuse("it is an input, so it is not overwritten".to_owned()));
                }
                let unfit = || refuse(format!("a bundle needs a name like {default_name} for it"));
                Some(name_in_bundle(path).ok_or_else(unfit)?)
            }
            (None, [only]) => name_in_bundle(only),
            (None, _) => None,
        };
        Ok(Self { name: name.unwrap_or_else(|| default_name.to_owned()), destination })
    }

    fn write(&self, mut draft: Draft, flag: &str) -> Result<Draft, Problem> {
        match (&self.destination, draft.attachments.first()) {
            (Some(path), Some((_, bytes))) => {
                std::fs::write(path, bytes).map_err(|error| Problem::unwritable(path, &error))?;
            }
            (Some(path), None) => {
                draft
                    .notes
                    .insert(format!("no route needs {}, so it was not written", path.display()));
            }
            (None, Some((name, _))) => {
                draft.notes.insert(format!("api.yaml needs {name} beside it, which {flag} writes"));
            }
            (None, None) => {}
        }
        Ok(draft)
    }
}
