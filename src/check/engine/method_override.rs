//! A request that names a second method in a header. The application may run either, so the request
//! must pass with both.

use super::Overrides;
use super::check::Check;
use crate::check::decision::{AllowBasis, Decision};
use crate::check::tenancy::Actor;
use crate::common::refusal::Reason;

impl<'e> Check<'e, '_> {
    /// `first` is why the request has passed with its own method.
    pub(super) async fn conclude_with_other_method(
        mut self,
        first: AllowBasis,
        applies_audit_mode: bool,
    ) -> Decision<'e> {
        let method = self.record.method_override.clone().unwrap_or_default();
        // A verified credential is passed on, so that its rate limit and its DPoP proof are used
        // once. If audit mode waived that limit, the second route must see it for itself.
        let is_over_limit = first.waived_refusal().is_some_and(|r| r.reason == Reason::RateLimited);
        let verified = self.record.credential.clone().filter(|_| !is_over_limit);
        let overrides = match verified {
            Some(caller) if self.overrides.is_some() || first.actor().is_some() => {
                Some(Overrides { caller: Some(Ok(caller)), requirements: None })
            }
            _ => self.overrides.take(),
        };
        let mut other = Check::new(self.engine, self.raw, overrides);
        (other.method, other.is_live) = (&method, self.is_live);
        let verdict = other.run(applies_audit_mode).await.and_then(|second| {
            match agree_on_caller(&first, &second) && agree_on_tenant(&first, &second) {
                true => Ok(second),
                false => Err(Reason::AmbiguousRequest
                    .because("the two methods have different callers or tenants")),
            }
        });

        other.is_stream |= self.is_stream;
        other.record.allowance = other.record.allowance.or(self.record.allowance);
        other.record.parameters.append(&mut self.record.parameters);
        match verdict {
            Ok(second) if importance(&first) > importance(&second) => {
                (self.is_stream, self.record.allowance) = (other.is_stream, other.record.allowance);
                self.record.parameters = other.record.parameters;
                self.conclude(Ok(first))
            }
            verdict => other.conclude(verdict),
        }
    }
}

/// Routes that accept different kinds of credential can find different callers in one request.
fn agree_on_caller(first: &AllowBasis, second: &AllowBasis) -> bool {
    let callers = [first, second].map(|basis| basis.actor().map(Actor::caller));
    let [Some(a), Some(b)] = callers else { return true };
    (a.method, &a.id) == (b.method, &b.id)
}

/// The application gets one `x-tenant-id` whichever method it runs, and a permit holds only in its
/// own tenant. Beside a public route there is no conflict, because the permit's headers are sent.
fn agree_on_tenant(first: &AllowBasis, second: &AllowBasis) -> bool {
    let [a, b] = [first, second].map(|basis| basis.actor().and_then(Actor::tenant));
    match (first, second) {
        (AllowBasis::Permit(_), AllowBasis::Permit(_)) => a == b,
        (AllowBasis::Permit(_), other) | (other, AllowBasis::Permit(_)) => {
            !other.is_waived() || a == b
        }
        _ => true,
    }
}

/// The log and the headers follow the more important of the two outcomes.
fn importance(basis: &AllowBasis) -> (bool, Option<bool>, bool) {
    let is_by_policies = match basis {
        AllowBasis::Permit(permit) => Some(permit.is_by_policies()),
        AllowBasis::Exemption(..) => None,
    };
    (basis.is_waived(), is_by_policies, basis.actor().is_some())
}
