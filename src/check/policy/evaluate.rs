//! Asks Cedar about one access.

use std::collections::HashSet;
use std::sync::Arc;

use cedar_policy_core::ast::{
    self, Entity, EntityUID, EntityUIDEntry, Literal, PartialValue, Value, ValueKind,
};
use cedar_policy_core::entities::{Entities, NoEntitiesSchema, TCComputation};
use cedar_policy_core::evaluator::Evaluator;
use cedar_policy_core::extensions::Extensions;

use super::listed::Listed;
use super::principal::group_as_held;
use super::values;
use super::{Context, Policies, Principal};
use crate::check::mapping::Access;
use crate::check::vocabulary::StepUp;
use crate::common::refusal::{Reason, Refusal};

#[derive(Clone)]
pub struct Verdict {
    /// None if the access is allowed.
    pub refusal: Option<Refusal>,
    /// The permits that allowed, or the policies that forbade or failed.
    pub policies: Arc<[Arc<str>]>,
}

/// The entities that one access is about.
pub(super) struct CedarRequest {
    pub principal: Arc<Entity>,
    pub action: Arc<Entity>,
    pub resource: Arc<Entity>,
    pub context: Context,
    has_idle_group_roles: bool,
}

impl Policies {
    /// The tenant that entity data gives the resource, if any.
    pub fn tenant_of(&self, access: &Access) -> Option<&str> {
        let listed = self.data.named(&access.permission.type_name, access.object.id.as_deref()?)?;
        self.types.tenant_name(listed.tenant()?)
    }

    pub(super) fn decide_anew(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        context: &Context,
    ) -> Verdict {
        self.cedar_request(principal, access, tenant, context)
            .and_then(|request| self.evaluate(&request))
            .unwrap_or_else(|refusal| Verdict { refusal: Some(refusal), policies: Arc::default() })
    }

    pub(super) fn cedar_request(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        context: &Context,
    ) -> Result<CedarRequest, Refusal> {
        let request = self.partial_request(principal, access, tenant, context)?;
        self.guarantees
            .require(request.resource.uid(), |name| request.resource.get(name).is_some())?;
        Ok(request)
    }

    /// Its resource may lack required attributes, so it serves only for reasoning about policies.
    pub(super) fn partial_request(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        context: &Context,
    ) -> Result<CedarRequest, Refusal> {
        let action = self.actions.get(access.permission.index).cloned();
        let resource = self.resource(access, tenant)?;
        let present = [principal.entity.uid(), resource.uid()];
        for (name, _) in &access.object.attributes {
            let mut supplied = resource.get(name).into_iter();
            supplied
                .try_for_each(|value| self.guarantees.require_named(value, &present, &self.data))?;
        }
        let mut context = context.clone();
        for (name, value) in &access.object.context {
            let value = self.types.value(value)?;
            if !self.guarantees.is_empty() {
                self.guarantees.require_named(&value.clone().into(), &present, &self.data)?;
            }
            Arc::make_mut(&mut context.0).insert(name.into(), value);
        }
        Ok(CedarRequest {
            principal: principal.entity.clone(),
            action: action
                .ok_or(Reason::InternalError.because("the action is not in the bundle"))?,
            resource,
            context,
            has_idle_group_roles: principal.has_idle_group_roles,
        })
    }

    /// A forbid outweighs any permit, as in Cedar. Unlike in Cedar, a policy that fails denies the
    /// access: skipping it could lose a `forbid`.
    pub(super) fn evaluate(&self, request: &CedarRequest) -> Result<Verdict, Refusal> {
        let candidates =
            self.index.candidates(&request.action, &request.principal, &request.resource);
        let entities =
            self.entities_for(request, candidates.iter().map(|candidate| candidate.position))?;
        let evaluator = request.evaluator(&entities);
        let (mut permits, mut forbids, mut failed) = (vec![], vec![], vec![]);
        let mut first_error = None;
        // Becomes None at the first `forbid` that no login would get past.
        let mut step_up = Some(StepUp::default());
        for candidate in candidates {
            let rule = self.rules.get(candidate.position);
            let rule = rule.ok_or(Reason::InternalError.because("the index names no policy"))?;
            let applies = match evaluator.interpret(&candidate.condition, rule.policy.env()) {
                Ok(Value { value: ValueKind::Lit(Literal::Bool(applies)), .. }) => Ok(applies),
                Ok(_) => Err("its condition is not a boolean".to_owned()),
                Err(error) => Err(error.to_string()),
            };
            match applies {
                Ok(false) => {}
                Ok(true) if rule.is_forbid() => {
                    forbids.push(rule.id.clone());
                    step_up = step_up.zip(rule.step_up.as_ref()).map(|(all, one)| all.and(one));
                }
                Ok(true) => permits.push(rule.id.clone()),
                Err(error) => {
                    first_error.get_or_insert_with(|| format!("policy `{}`: {error}", rule.id));
                    failed.push(rule.id.clone());
                }
            }
        }
        let (refusal, policies) = if let Some(error) = first_error {
            (Some(Reason::PolicyError.because(error)), failed)
        } else if !forbids.is_empty() {
            let refusal = match step_up.filter(|_| !permits.is_empty()) {
                Some(step_up) => step_up.refusal("a policy wants a stronger or more recent login"),
                None => Reason::ForbiddenByPolicy.because("a forbid policy applies"),
            };
            (Some(refusal), forbids)
        } else if permits.is_empty() {
            (Some(Reason::NotPermitted.because("no permit policy applies")), permits)
        } else {
            (None, permits)
        };
        Ok(Verdict { refusal, policies: policies.into() })
    }

    /// Builds the resource from entity data and the request. If they contradict each other, the
    /// request is refused: whichever we believed, the application might act on the other.
    fn resource(&self, access: &Access, tenant: Option<&str>) -> Result<Arc<Entity>, Refusal> {
        let uid = self
            .types
            .uid(&access.permission.type_name, access.object.id.as_deref().unwrap_or_default())?;
        let stored = self.data.get(&uid);
        let contradiction = |name: &str| {
            Reason::ResourceMismatch
                .because(format!("the entity data gives `{uid}` another `{name}`"))
        };
        let tenant = match stored.and_then(Listed::tenant) {
            Some(stored_tenant) if self.types.tenant_name(stored_tenant) != tenant => {
                return Err(contradiction("tenant"));
            }
            Some(_) => None,
            None => tenant.map(|tenant| self.types.tenant(tenant)),
        };
        if let Some(stored) =
            stored.filter(|_| tenant.is_none() && access.object.attributes.is_empty())
        {
            return Ok(self.data.entity(stored));
        }
        let mut attributes = stored.map(Listed::to_attributes).unwrap_or_default();
        let mut ancestors: HashSet<_> =
            stored.into_iter().flat_map(|s| s.ancestors()).cloned().collect();
        if let Some(tenant) = tenant {
            attributes.insert("tenant".into(), tenant.clone().into());
            ancestors.insert(tenant);
        }
        for (name, value) in &access.object.attributes {
            let value = PartialValue::from(self.types.value(value)?);
            if *attributes.entry(name.into()).or_insert_with(|| value.clone()) != value {
                return Err(contradiction(name));
            }
        }
        Ok(Arc::new(values::entity(uid, attributes, ancestors)))
    }

    /// Only the entities that these policies can reach, since copying all of them costs too much.
    pub(super) fn entities_for(
        &self,
        request: &CedarRequest,
        candidates: impl IntoIterator<Item = usize>,
    ) -> Result<Entities, Refusal> {
        let mut reached =
            vec![request.principal.clone(), request.resource.clone(), request.action.clone()];
        let mut added = foldhash::HashSet::default();
        let mut add = |reached: &mut Vec<Arc<Entity>>, entity: &Listed| {
            let is_in_request = reached.iter().take(3).any(|own| own.uid() == entity.uid());
            if !is_in_request && added.insert(std::ptr::from_ref(entity)) {
                reached.push(self.data.entity(entity));
            }
        };
        for named in candidates.into_iter().filter_map(|position| self.named_entities.get(position))
        {
            named
                .iter()
                .filter_map(|uid| self.data.get(uid))
                .for_each(|entity| add(&mut reached, entity));
        }
        for value in request.context.0.values() {
            values::each_selectable(value, &mut |uid| {
                self.data.get(uid).into_iter().for_each(|entity| add(&mut reached, entity));
            });
        }
        // Follow the attributes and tags that hold entities, as deeply as any policy does.
        let mut followed = 0;
        for _ in 0..self.reads.depth {
            let mut linked = Vec::new();
            for entity in reached.iter().skip(followed) {
                let attributes = entity.attrs().filter(|(name, _)| self.reads.attribute(name));
                let tags = entity.tags().filter(|(key, _)| self.reads.tag(key));
                for value in attributes.chain(tags).filter_map(|(_, value)| values::known(value)) {
                    values::each_selectable(value, &mut |uid| linked.extend(self.data.get(uid)));
                }
            }
            followed = reached.len();
            linked.into_iter().for_each(|entity| add(&mut reached, entity));
        }
        if request.has_idle_group_roles {
            for group in &mut reached {
                if request.principal.is_descendant_of(group.uid()) {
                    *group = Arc::new(group_as_held(group, &request.principal));
                }
            }
        }
        let no_schema = None::<&NoEntitiesSchema>;
        let complete = TCComputation::AssumeAlreadyComputed;
        Entities::new()
            .add_entities(reached, no_schema, complete, Extensions::all_available())
            .map_err(|error| Reason::InternalError.because(error.to_string()))
    }
}

impl CedarRequest {
    pub fn evaluator<'e>(&self, entities: &'e Entities) -> Evaluator<'e> {
        let known = |uid: &EntityUID| EntityUIDEntry::known(uid.clone(), None);
        let request = ast::Request::new_unchecked(
            known(self.principal.uid()),
            known(self.action.uid()),
            known(self.resource.uid()),
            Some(ast::Context::Value(self.context.0.clone())),
        );
        Evaluator::new(request, entities, Extensions::all_available())
    }
}
