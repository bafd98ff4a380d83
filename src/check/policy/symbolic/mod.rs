//! Reasoning about all requests at once, with Cedar's symbolic compiler and cvc5.

mod data_changes;
mod formula;
mod influence;
mod model;
mod solver;
mod terms;
mod universe;

use std::sync::Arc;

use cedar_policy_core::entities::{Entities, NoEntitiesSchema, TCComputation};
use cedar_policy_core::extensions::Extensions;

use super::listed::Listed;
use super::{Policies, Principal, RequestContext, Rule};
use crate::check::mapping::Access;
pub use data_changes::DataChange;
pub use formula::Formula;
pub use model::{Model, RelevantPolicies};
pub use solver::{QueryScope, Solver};
pub use terms::PolicyFormulas;
pub use universe::Universe;

impl Policies {
    /// Whether a rule from outside the bundle applies, on the real evaluator with all entity data.
    pub fn applies(
        &self,
        rule: &Rule,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        request_context: &RequestContext,
    ) -> bool {
        let evaluate = || {
            let cedar_request = self
                .cedar_request(
                    principal,
                    access,
                    tenant,
                    &request_context.context(&self.vocabulary, |_| true).ok()?,
                )
                .ok()?;
            let asked = [&cedar_request.principal, &cedar_request.resource];
            let others =
                self.data.all().filter(|other| asked.iter().all(|own| own.uid() != other.uid()));
            let all = others.map(Listed::to_entity).chain(asked.map(Arc::clone));
            let complete = TCComputation::AssumeAlreadyComputed;
            let entities = Entities::new().add_entities(
                all,
                None::<&NoEntitiesSchema>,
                complete,
                Extensions::all_available(),
            );
            cedar_request.evaluator(&entities.ok()?).evaluate(&rule.policy).ok()
        };
        evaluate() == Some(true)
    }

    /// Whether any policy or entity has to do with tenants.
    pub fn knows_tenants(&self) -> bool {
        self.reads.attribute("tenant")
            || self
                .rules
                .iter()
                .flat_map(Rule::entity_literals)
                .any(|uid| self.types.tenant_name(uid).is_some())
            || self.data.all().any(|entity| entity.get("tenant").is_some())
    }
}
