//! What an importer has made of a description, whatever its format.

use indexmap::map::Entry;
use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use super::role::Role;

/// Stand for the tenant, and for any other value, in made-up requests. Numbers fit a field of any type.
pub const EXAMPLE_TENANT: &str = "1001";
pub const EXAMPLE_VALUE: &str = "42";

#[derive(Default)]
pub struct Draft {
    pub rules: IndexMap<Target, Rule>,
    /// Each operation that got no rule, and why.
    pub unmapped: Vec<String>,
    /// The parameters that may name a tenant and are not read as one, with where they are.
    pub unbound: IndexMap<String, IndexSet<String>>,
    /// Whatever else the author must know.
    pub notes: IndexSet<String>,
    /// None where the rules are routes.
    pub endpoint: Option<Endpoint>,
    /// The SDL files, the list of tools or the descriptor set that api.yaml names, with their contents.
    pub attachments: Vec<(String, Vec<u8>)>,
}

/// The endpoint that the rules belong to, with its path.
pub enum Endpoint {
    Graphql(String),
    Mcp(String),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Target {
    /// As in `GET /tasks/{id}`.
    Http(String),
    /// As in `tasks.v1.Tasks/Cancel`.
    Grpc(String),
    /// As in `Query.task`.
    Field(String),
    /// A type that Relay's `node` can fetch.
    Node(String),
    /// MCP's `tool`, `resource` or `prompt`, and its name.
    Operation(&'static str, String),
}

#[derive(Clone, Default)]
pub struct Rule {
    /// Empty for a public route.
    pub permissions: IndexSet<String>,
    pub is_guessed: bool,
    pub tenant: Option<Place>,
    /// The parts of the resource's id.
    pub id: Vec<Place>,
    pub credential: Option<&'static str>,
    pub comments: IndexSet<String>,
    /// The lowest starter role that may do this.
    pub role: Role,
    /// Requests that match the rule. A more specific route may take some of them.
    pub examples: Vec<Example>,
}

/// Where a request has a value.
#[derive(Clone, PartialEq)]
pub struct Place {
    /// As in `path.org`.
    pub source: String,
    pub is_optional: bool,
}

#[derive(Clone)]
pub enum Example {
    Http {
        request: String,
        header: Option<(String, String)>,
    },
    Grpc {
        request: String,
        message: Value,
    },
    Graphql(String),
    /// As in `tool get_task {"id":"42"}`.
    Mcp(String),
}

impl Draft {
    /// Operations that nothing in the URL tells apart share a rule, which needs what each needs.
    pub fn add(&mut self, target: Target, rule: Rule) {
        match self.rules.entry(target) {
            Entry::Vacant(entry) => drop(entry.insert(rule)),
            Entry::Occupied(mut entry) => {
                if entry.get().permissions != rule.permissions {
                    let name = entry.key().name();
                    self.notes.insert(format!(
                        "{name} stands for several operations, so it needs the permissions of all"
                    ));
                }
                entry.get_mut().absorb(rule);
            }
        }
    }

    pub fn add_unbound(&mut self, source: &str, target: &Target) {
        self.unbound.entry(source.to_owned()).or_default().insert(target.name().to_owned());
    }

    /// Where the query chooses the route, a form must be seen not to choose another.
    pub fn paths_that_read_forms(&self) -> impl Iterator<Item = &str> {
        let routes = self.rules.keys().filter(|target| matches!(target, Target::Http(_)));
        let routes = routes.filter_map(|target| target.name().split_once(' '));
        routes.filter(|(method, url)| *method != "GET" && url.contains('?')).map(|(_, url)| url)
    }

    pub fn permissions(&self) -> impl Iterator<Item = &String> {
        self.rules.values().flat_map(|rule| &rule.permissions)
    }
}

impl Target {
    pub fn name(&self) -> &str {
        let (Self::Http(name)
        | Self::Grpc(name)
        | Self::Field(name)
        | Self::Node(name)
        | Self::Operation(_, name)) = self;
        name
    }
}

impl Rule {
    /// Whether it needs Envoy to send the body of a gRPC call.
    pub fn reads_message(&self) -> bool {
        self.tenant.iter().chain(&self.id).any(|place| place.source.starts_with("message."))
    }

    fn absorb(&mut self, other: Self) {
        if self.permissions != other.permissions {
            let comment = "Several operations have this URL, so it needs the permissions of all.";
            self.comments.insert(comment.to_owned());
        }
        if self.tenant.is_none() && other.tenant.is_some() {
            (self.tenant, self.examples) = (other.tenant, other.examples);
        }
        if self.id.is_empty() {
            self.id = other.id;
        }
        self.permissions.extend(other.permissions);
        self.comments.extend(other.comments);
        self.is_guessed |= other.is_guessed;
        self.credential = self.credential.or(other.credential);
        self.role = self.role.max(other.role);
    }
}

impl Place {
    pub fn in_path(name: &str) -> Self {
        Self { source: format!("path.{name}"), is_optional: false }
    }
}
