//! Turns a denial into a challenge for more scope, where that would get the request through. It
//! changes the answer's form only, never whether a request is allowed.

use super::check::Check;
use crate::check::mapping::Access;
use crate::check::policy::RequestContext;
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_quotable;

/// Each candidate costs one evaluation of each access, so both are few.
const MAX_CANDIDATES: usize = 16;
const MAX_ACCESSES: usize = 16;
const MAX_HELD_BYTES: usize = 2048;

impl Check<'_, '_> {
    pub(super) fn with_scope_challenge(
        &self,
        refusal: Refusal,
        accesses: &[Access],
        request_context: &RequestContext,
    ) -> Refusal {
        let is_by_policies =
            matches!(refusal.reason, Reason::NotPermitted | Reason::ForbiddenByPolicy);
        let has_oauth_clients = self.route.is_some_and(|r| r.protected_resource().is_some());
        let may_help = is_by_policies && has_oauth_clients && accesses.len() <= MAX_ACCESSES;
        let Some(missing) =
            may_help.then(|| self.missing_scopes(accesses, request_context)).flatten()
        else {
            return refusal;
        };
        // Some clients replace their scopes with the challenge's, so it names those held too.
        let mut bytes = 0;
        let held = request_context.caller.scopes.iter().filter(|scope| {
            bytes += scope.len() + 1;
            bytes <= MAX_HELD_BYTES && is_quotable(scope) && *scope != "offline_access"
        });
        let all = Vec::from_iter(held.chain(&missing).map(String::as_str)).join(" ");
        let detail = format!("the policies want the scope `{}`", missing.join(" "));
        Refusal {
            challenge: Some(format!(", scope=\"{all}\"").into()),
            ..Reason::InsufficientScope.because(detail).about_field(refusal.field)
        }
    }

    /// A set of further scopes that is enough, and from which none can be left out.
    fn missing_scopes(
        &self,
        accesses: &[Access],
        request_context: &RequestContext,
    ) -> Option<Vec<String>> {
        let (bundle, tenant) = (&self.engine.bundle, self.actor.as_ref()?.tenant());
        let credential = self.record.credential.as_ref().filter(|c| c.can_gain_scopes())?;
        let permissions = Vec::from_iter(accesses.iter().map(|access| &*access.permission));
        let as_permissions = permissions.iter().filter_map(|p| credential.scope_for(p));
        let named = bundle.policies.scopes_for(&permissions).into_iter().map(str::to_owned);
        let candidates = OrderedSet::from_iter(as_permissions.chain(named)).into_iter();
        let is_new = |scope: &String| is_quotable(scope) && !credential.scopes.contains(scope);
        let mut scopes = Vec::from_iter(candidates.filter(is_new).take(MAX_CANDIDATES));

        let context = bundle.policies.context(request_context).ok()?;
        let is_enough = |scopes: &[String]| {
            let caller =
                (!scopes.is_empty()).then(|| bundle.caller_with_scopes(credential, scopes));
            caller
                .flatten()
                .is_some_and(|c| bundle.tenancy.would_allow(&c, tenant, accesses, &context))
        };
        if !is_enough(&scopes) {
            return None;
        }
        // From the end, where the broadest are.
        for position in (0..scopes.len()).rev() {
            let scope = scopes.remove(position);
            if !is_enough(&scopes) {
                scopes.insert(position, scope);
            }
        }
        Some(scopes)
    }
}
