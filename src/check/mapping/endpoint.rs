//! The interface of a route whose body says what the request asks for, such as a GraphQL or MCP
//! endpoint.
//!
//! The rest of cedargate knows a protocol only through these two traits.

use std::any::Any;
use std::sync::Arc;

use indexmap::IndexSet;

use super::differences::{Differences, HasListedTenants};
use super::pattern::Pattern;
use super::route_spec::Options;
use super::source::Source;
use super::values::Bindings;
use super::values::message::Descriptors;
use super::{ProtectedResource, Requirements};
use crate::check::request::{RawRequest, Request};
use crate::check::vocabulary::{CredentialKind, Permission, Vocabulary};
use crate::common::input::yaml::{At, Report};
use crate::common::input::{BundleFiles, Problems, SourceFile};
use crate::common::refusal::Refusal;

/// One endpoint as api.yaml declares it.
pub trait DeclaredEndpoint {
    fn route(&self) -> EndpointRoute<'_>;

    /// Returns None if the endpoint has a mistake, and reports that through `context`.
    fn compile(
        &self,
        path: &Pattern,
        host: &Pattern,
        context: &mut CompileContext,
    ) -> Option<Box<dyn Endpoint>>;
}

/// A compiled endpoint.
pub trait Endpoint: Any + Send + Sync {
    /// The protocol's name, as route names and messages spell it.
    fn protocol(&self) -> &'static str;

    /// Reads what one request asks for.
    fn requirements(&self, request: &Request) -> Result<Requirements, Refusal>;

    /// The size from which a body is refused.
    fn body_limit(&self) -> usize;

    /// Refuses a request that may have a body which matters. Used with proxies that never send us
    /// one.
    fn require_no_hidden_body(&self, request: &RawRequest) -> Result<(), Refusal>;

    /// The status and the JSON with which this protocol's clients expect a denial.
    fn denial(&self, refusal: &Refusal, request: Option<&RawRequest>) -> (u16, String);

    /// Where the URL or a header names the tenant of the whole request.
    fn tenant(&self) -> Option<&Source>;

    /// Set if the endpoint takes only tokens that were issued for it.
    fn protected_resource(&self) -> Option<&ProtectedResource> {
        None
    }

    /// A rule that looks for its id or tenant in several places is listed for each.
    fn rules(&self) -> Vec<RuleSummary<'_>>;

    /// The rule for what the decision log has under this name.
    fn rule_named(&self, name: &str) -> Option<RuleSummary<'_>> {
        self.rules().into_iter().find(|rule| rule.name == name)
    }

    /// The body of a request for this rule alone, with these arguments. None if there is no simple
    /// one.
    fn sample_body(&self, _rule: &str, _values: &serde_json::Value) -> Option<serde_json::Value> {
        None
    }

    /// Finds the operations that take one of these tenant arguments, but whose rule reads no
    /// tenant. Returns pairs of an argument and an operation's name.
    fn operations_ignoring<'a>(&self, arguments: &IndexSet<&'a str>) -> Vec<(&'a str, String)>;

    /// What changes if `new` replaces this endpoint, or None if `new` has another protocol.
    /// `is_audited` says whether audit mode lets a 403 through on `new`.
    fn differences(
        &self,
        new: &dyn Endpoint,
        is_audited: bool,
        has_listed_tenants: HasListedTenants,
    ) -> Option<Differences>;
}

/// The keys that every endpoint has in common with a plain route.
pub struct EndpointRoute<'s> {
    pub protocol: &'static str,
    pub path: &'s At<String>,
    pub host: Option<&'s At<String>>,
    pub credentials: Option<&'s At<Vec<CredentialKind>>>,
    pub options: Options,
}

/// One rule of an endpoint, for reports, coverage, `replay` and proofs.
pub struct RuleSummary<'r> {
    /// The rule's name in the decision log.
    pub name: &'r str,
    /// Empty if the rule is public, or admits any authenticated caller.
    pub permissions: &'r [Arc<Permission>],
    pub bindings: &'r Bindings,
    pub is_public: bool,
    /// Whether it follows from a naming convention, instead of being written out.
    pub is_automatic: bool,
    /// Whether the rule is for a top-level operation, or reads the request's tenant.
    pub is_entry: bool,
    /// Whether `test` counts the rule when it measures coverage.
    pub needs_coverage: bool,
}

/// What compiling an endpoint needs from its bundle.
pub struct CompileContext<'a> {
    pub vocabulary: &'a Vocabulary,
    pub files: BundleFiles<'a>,
    /// For problems in api.yaml.
    pub report: &'a mut Report,
    /// For problems in the files that it names.
    pub problems: &'a mut Problems,
    pub descriptors: Descriptors,
}

impl CompileContext<'_> {
    /// Reads the descriptor sets that api.yaml names, for the routes that are compiled afterwards.
    pub(super) fn add_descriptors(&mut self, names: &[At<String>]) {
        for name in names {
            let bytes = self.files.bytes(name, ".binpb, .pb, .protoset or .desc");
            self.report.check(name.node, bytes.and_then(|bytes| self.descriptors.add(bytes)));
        }
    }

    /// A file of the bundle that api.yaml names.
    pub(super) fn file(&mut self, name: &At<String>) -> Option<SourceFile> {
        let file = self.files.text(name, ".graphql, .graphqls, .gql or .json");
        self.problems.keep(self.report.check(name.node, file)?)
    }
}
