//! Mesh workloads, known by the SPIFFE id in the client certificate that Envoy verified.

use std::collections::HashMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Caller;
use crate::check::vocabulary::CredentialKind;
use crate::common::input::yaml::{At, Report};
use crate::common::text::is_name;

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
pub struct WorkloadSettings {
    /// A SPIFFE id. One that ends in `/*` stands for all below it.
    id: At<String>,
    tenant: Option<String>,
    #[serde(default)]
    roles: Vec<String>,
    #[serde(default)]
    permissions: Vec<String>,
}

#[derive(Default)]
pub struct Workloads(HashMap<String, WorkloadSettings>);

impl Workloads {
    pub fn new(all: &[WorkloadSettings], report: &mut Report) -> Self {
        let mut by_id = HashMap::new();
        for workload in all {
            let id = &workload.id;
            if !is_spiffe_id(id.strip_suffix("/*").unwrap_or(id)) {
                report.error(
                    id.node,
                    "write a SPIFFE id, such as spiffe://cluster.local/ns/billing/sa/worker",
                );
            } else if by_id.insert(id.value.clone(), workload.clone()).is_some() {
                report.error(id.node, "this workload is listed twice");
            }
        }
        Self(by_id)
    }

    /// The caller for a peer's SPIFFE id. The most specific entry that matches it applies.
    pub fn caller(&self, peer: &str) -> Option<Arc<Caller>> {
        let mut wildcards =
            peer.rmatch_indices('/').filter_map(|(end, _)| Some(format!("{}/*", peer.get(..end)?)));
        // Envoy falls back to a certificate's DNS name or subject, which prove nothing here.
        if self.0.is_empty() || !is_spiffe_id(peer) {
            return None;
        }
        let entry =
            self.0.get(peer).or_else(|| wildcards.find_map(|pattern| self.0.get(&pattern)))?;
        let WorkloadSettings { tenant, roles, permissions, .. } = entry.clone();
        Some(Arc::new(Caller {
            method: CredentialKind::Mtls,
            id: peer.to_owned(),
            tenant,
            roles,
            permissions,
            ..Caller::default()
        }))
    }
}

fn is_spiffe_id(text: &str) -> bool {
    let is_segment = |segment: &str| is_name(segment, b"-_.") && !matches!(segment, "." | "..");
    text.len() <= 2048
        && text.strip_prefix("spiffe://").is_some_and(|rest| rest.split('/').all(is_segment))
}
