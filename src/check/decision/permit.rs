//! The proof that a caller may have all that its request asks for.

use crate::check::mapping::{Requirements, Route};
use crate::check::policy::{Policies, RequestContext, Verdict};
use crate::check::tenancy::Actor;
use crate::common::refusal::{Reason, Refusal};

/// Only [`Permit::obtain`] builds one.
#[derive(Clone)]
pub struct Permit {
    actor: Actor,
    is_by_policies: bool,
}

impl Permit {
    /// Asks the policies about each access, and adds their verdicts to `verdicts`, up to a denial.
    pub fn obtain(
        actor: Actor,
        requirements: &Requirements,
        route: Option<&Route>,
        request_context: &RequestContext,
        policies: &Policies,
        verdicts: &mut Vec<Verdict>,
    ) -> Result<Self, Refusal> {
        require_verified_email(&actor, route)
            .map_err(|refusal| refusal.about_field(requirements.first_field()))?;
        let context = policies.context(request_context)?;
        for access in &requirements.accesses {
            let (verdict, _) = actor.standing().decide(access, &context, policies);
            let refusal = verdict.refusal.clone();
            verdicts.push(verdict);
            if let Some(refusal) = refusal {
                return Err(refusal.about_field(access.field.clone()));
            }
        }
        if let Some(field) = &requirements.unchecked {
            actor.admit_unchecked(field)?;
        }
        Ok(Self { actor, is_by_policies: !requirements.accesses.is_empty() })
    }

    pub fn actor(&self) -> &Actor {
        &self.actor
    }

    /// False where the request needed only a credential.
    pub fn is_by_policies(&self) -> bool {
        self.is_by_policies
    }
}

pub fn require_verified_email(actor: &Actor, route: Option<&Route>) -> Result<(), Refusal> {
    let is_waived = route.is_some_and(|route| route.options.allow_unverified_email);
    if actor.caller().lacks_verified_email && !is_waived {
        return Err(
            Reason::EmailNotVerified.because("the provider does not vouch for an e-mail address")
        );
    }
    Ok(())
}
