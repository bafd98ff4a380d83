//! Reasoning about all requests at once, with Cedar's symbolic compiler and cvc5.

mod formula;
mod model;
mod solver;

use std::sync::Arc;

use cedar_policy_core::entities::{Entities, NoEntitiesSchema, TCComputation};
use cedar_policy_core::extensions::Extensions;

use super::{Circumstances, Policies, Principal, Rule};
use crate::mapping::Access;
pub use formula::{Formula, Terms};
pub use model::{Mentions, Model};
pub use solver::{Setting, Solver, Universe};

impl Policies {
    /// Whether a rule from outside the bundle applies, on the real evaluator with all entity data.
    pub fn applies(
        &self,
        rule: &Rule,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        circumstances: &Circumstances,
    ) -> bool {
        let evaluate = || {
            let question = self
                .question(principal, access, tenant, &circumstances.context(|_| true).ok()?)
                .ok()?;
            let asked = [&question.principal, &question.resource];
            let others =
                self.data.all().filter(|other| asked.iter().all(|own| own.uid() != other.uid()));
            let all = others.chain(asked).map(Arc::clone);
            let complete = TCComputation::AssumeAlreadyComputed;
            let entities = Entities::new().add_entities(
                all,
                None::<&NoEntitiesSchema>,
                complete,
                Extensions::all_available(),
            );
            question.evaluator(&entities.ok()?).evaluate(&rule.policy).ok()
        };
        evaluate() == Some(true)
    }

    /// The entities of entities.json that one side lacks or has otherwise.
    pub fn differing_entities(&self, other: &Self) -> Vec<String> {
        let differs = |(own, other): (&Self, &Self), uid| {
            let is_same = own.data.get(uid).zip(other.data.get(uid)).is_some_and(|(a, b)| {
                a.attrs().eq(b.attrs())
                    && a.ancestors().count() == b.ancestors().count()
                    && a.ancestors().all(|above| b.is_descendant_of(above))
            });
            !is_same || own.data.memberships(uid) != other.data.memberships(uid)
        };
        let listed = self.data.all().chain(other.data.all()).map(|entity| entity.uid());
        let listed = listed.filter(|uid| !uid.is_action() && self.types.role_name(uid).is_none());
        let names = listed.filter(|uid| differs((self, other), *uid)).map(ToString::to_string);
        std::collections::BTreeSet::from_iter(names).into_iter().collect()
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
