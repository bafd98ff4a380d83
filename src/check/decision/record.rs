//! What a check found out, for logs, metrics and `explain`. No decision reads it.

use std::net::IpAddr;
use std::sync::Arc;

use crate::check::identity::VerifiedCaller;
use crate::check::mapping::{Access, Requirements, Route};
use crate::check::policy::Verdict;
use crate::check::request::Trim;
use crate::check::tenancy::Standing;
use crate::common::refusal::RateLimitStatus;

/// A field is empty if the check ended before it got that far.
#[derive(Default)]
pub struct DecisionRecord<'e> {
    pub revision: Option<&'e str>,
    pub client_address: Option<IpAddr>,
    pub route: Option<&'e Route>,
    /// The method as the route names it.
    pub method: &'e str,
    /// What was taken off the path, so that policies did not see it.
    pub trim: Trim,
    /// The second method that the request names, with which it was checked too.
    pub method_override: Option<String>,
    /// The values that were read from the query, headers and extensions.
    pub parameters: Vec<(String, Option<String>)>,
    /// The caller as the provider described it, whatever the bundle.
    pub credential: Option<VerifiedCaller>,
    /// The same caller in the terms of this bundle's vocabulary.
    pub caller: Option<VerifiedCaller>,
    /// The state of the caller's rate limit, if it has one.
    pub allowance: Option<RateLimitStatus>,
    /// What the caller holds in the tenant that the request acts in.
    pub standing: Option<Arc<Standing>>,
    /// The tenant that the request acts in.
    pub tenant: Option<String>,
    pub is_tenant_named: bool,
    pub accesses: Vec<Access>,
    /// The MCP tools, resources, prompts and methods that the request names.
    pub operations: Vec<Arc<str>>,
    /// One for each access, in order, up to the first that is denied outright.
    pub verdicts: Vec<Verdict>,
}

impl DecisionRecord<'_> {
    pub fn add_requirements(&mut self, requirements: Requirements) {
        self.is_tenant_named = requirements.tenant.is_some();
        self.tenant = self.tenant.take().or(requirements.tenant);
        self.accesses = requirements.accesses;
        self.operations = requirements.operations;
    }

    /// The first tenant stays, even if audit mode then takes the caller to another.
    pub fn add_tenant(&mut self, tenant: Option<&str>) {
        self.tenant = self.tenant.take().or_else(|| tenant.map(str::to_owned));
    }

    /// The policies behind the denied access, or else those behind all of them.
    pub fn deciding_policies(&self) -> Vec<&str> {
        let denied = self.verdicts.iter().rfind(|verdict| verdict.refusal.is_some());
        let verdicts = denied.map_or(self.verdicts.as_slice(), std::slice::from_ref);
        let mut ids: Vec<&str> = Vec::new();
        for id in verdicts.iter().flat_map(|verdict| verdict.policies.iter()) {
            if !ids.contains(&id.as_ref()) {
                ids.push(id);
            }
        }
        ids
    }
}
