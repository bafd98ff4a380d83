//! Remembers Cedar's verdicts, each under everything that it depends on.
//!
//! That is the principal, the permission and the tenant; the policies that are filed under the
//! resource; and the answers to the questions of every policy that could apply. The cache belongs
//! to one bundle, which fixes the policies and the entity data.

use std::sync::Arc;

use cedar_policy_core::ast::Entity;

use super::index::ByResource;
use super::listed::Named;
use super::questions::{Answers, Facts, Question, add_distinct};
use super::{Context, Policies, Principal, Verdict};
use crate::check::mapping::Access;
use crate::common::cache::{ByteCache, Serial};
use crate::common::refusal::Reason;

const CACHE_BYTES: u64 = 4 << 20;
/// For one principal and permission. Requests with further answers are evaluated each time.
const MAX_VERDICTS: usize = 8;

/// By principal, and by the permission's index.
pub struct Remembered(ByteCache<(Serial, usize), Arc<Memo>>);

#[derive(Clone)]
struct Memo {
    tenant: Option<Box<str>>,
    /// Those of the policies that require no resource. None if they have to be evaluated.
    questions: Option<Box<[Question]>>,
    /// The parts of the index that have policies for certain resources.
    by_resource: Box<[Arc<ByResource>]>,
    verdicts: Vec<(Answers, Verdict)>,
}

impl Default for Remembered {
    fn default() -> Self {
        Self(ByteCache::new(CACHE_BYTES, 512))
    }
}

impl Policies {
    /// `tenant` is the one that the request acts in.
    pub fn decide(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        context: &Context,
    ) -> Verdict {
        let evaluate = || self.decide_anew(principal, access, tenant, context);
        // A caller who comes only once would push out those who return.
        if principal.is_first_use() {
            return evaluate();
        }
        let key = (principal.serial, access.permission.index);
        let memo = self.remembered.0.get(&key).or_else(|| {
            let memo = Arc::new(self.memo(&principal.entity, access, tenant)?);
            self.remembered.0.insert(key, memo.clone(), memo.weight());
            Some(memo)
        });
        let Some(memo) = memo else { return evaluate() };
        let Some(answers) = self.answers(&memo, principal, access, tenant, context) else {
            return evaluate();
        };
        if let Some((_, verdict)) = memo.verdicts.iter().find(|(known, _)| *known == answers) {
            #[cfg(test)]
            super::tests::RECALLED.set(super::tests::RECALLED.get() + 1);
            return verdict.clone();
        }
        let verdict = evaluate();
        if memo.verdicts.len() < MAX_VERDICTS && is_free_of_errors(&verdict) {
            let mut memo = Arc::unwrap_or_clone(memo);
            memo.verdicts.reserve_exact(1);
            memo.verdicts.push((answers, verdict.clone()));
            let weight = memo.weight();
            self.remembered.0.insert(key, Arc::new(memo), weight);
        }
        verdict
    }

    fn memo(&self, principal: &Entity, access: &Access, tenant: Option<&str>) -> Option<Memo> {
        let action = self.actions.get(access.permission.index)?;
        let parts = Vec::from_iter(self.index.by_resource(action, principal));
        let questions = || {
            // Questions treat the resource as an entity apart from these.
            let mut fixed = principal.ancestors().chain([principal.uid(), action.uid()]);
            if fixed.any(|uid| Named::of(uid).0 == access.permission.type_name) {
                return None;
            }
            let mut all = Vec::new();
            for candidate in parts.iter().flat_map(|part| &part.any) {
                let questions = candidate.questions.as_ref()?;
                questions.iter().try_for_each(|question| add_distinct(&mut all, question))?;
            }
            Some(all.into())
        };
        Some(Memo {
            tenant: tenant.map(Box::from),
            questions: questions(),
            by_resource: parts.into_iter().filter(|part| part.has_entities()).cloned().collect(),
            verdicts: Vec::new(),
        })
    }

    /// None if this request has to be evaluated.
    fn answers(
        &self,
        memo: &Memo,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        context: &Context,
    ) -> Option<Answers> {
        let (questions, object) = (memo.questions.as_ref()?, &access.object);
        let supplies_values = !object.attributes.is_empty() || !object.context.is_empty();
        if supplies_values || memo.tenant.as_deref() != tenant {
            return None;
        }
        let (type_name, id) = (&access.permission.type_name, object.id.as_deref().unwrap_or(""));
        let listed = self.data.named(type_name, id);
        if listed.is_none() && self.guarantees.has_required(type_name) {
            return None;
        }
        let listed_tenant = listed.and_then(|listed| listed.tenant());
        if listed_tenant.is_some_and(|listed| Some(listed.eid().as_ref()) != tenant) {
            return None;
        }
        let (principal, resource) = (principal.entity.uid(), Named(type_name, id));
        let facts = Facts { principal, resource, listed, tenant, context };
        let mut answers = Answers::default();
        answers.add(questions, &facts)?;
        if memo.by_resource.is_empty() {
            return Some(answers);
        }

        let unlisted =
            if listed.is_none() { Some(self.types.uid(type_name, id).ok()?) } else { None };
        let added_tenant = tenant.filter(|_| listed_tenant.is_none()).map(|t| self.types.tenant(t));
        let lineage = listed.into_iter().flat_map(|one| one.ancestors().chain([one.uid()]));
        for uid in lineage.chain(&unlisted).chain(&added_tenant) {
            for candidate in memo.by_resource.iter().filter_map(|part| part.under(uid)).flatten() {
                answers.add_number(candidate.position)?;
                answers.add(candidate.questions.as_ref()?, &facts)?;
            }
        }
        Some(answers)
    }
}

impl Memo {
    fn weight(&self) -> usize {
        let verdicts = self.verdicts.iter().map(|entry @ (_, verdict)| {
            let challenge = verdict.refusal.as_ref().and_then(|r| r.challenge.as_deref());
            size_of_val(entry) + size_of_val(&*verdict.policies) + challenge.map_or(0, str::len)
        });
        size_of::<Self>()
            + self.tenant.as_deref().map_or(0, str::len)
            + self.questions.as_deref().map_or(0, size_of_val)
            + size_of_val(&*self.by_resource)
            + verdicts.sum::<usize>()
    }
}

/// An error's text can quote the resource, and running out of stack depends on the thread.
fn is_free_of_errors(verdict: &Verdict) -> bool {
    verdict.refusal.as_ref().is_none_or(|refusal| {
        matches!(
            refusal.reason,
            Reason::NotPermitted | Reason::ForbiddenByPolicy | Reason::StepUpRequired
        )
    })
}
