//! What `prove` claims, restated for single requests from the rules in docs/tenants.md.

use super::*;

pub const INVARIANTS: &str = r#"
@id("only-admins-write")
forbid (principal, action == Action::"docs:write", resource) unless { principal in Role::"admin" };
@id("no-key-reads-folders")
forbid (principal is ApiKey, action == Action::"folders:read", resource);
@id("admins-read")
permit (principal in Role::"admin", action == Action::"docs:read", resource)
when { principal has tenant && resource has tenant && principal.tenant == resource.tenant };
"#;

/// A request that asked for a permission, and what became of it.
struct Decided<'d> {
    bundle: &'d Bundle,
    caller: &'d Caller,
    line: &'d Value,
    permissions: Vec<&'d str>,
}

pub fn check(running: &Running, requests: &[Request], lines: &[Value], tally: &mut Tally) {
    let Running { bundle, proofs, .. } = running;
    for claim in proofs["claims"].as_array().unwrap() {
        let name = claim["claim"].as_str().unwrap();
        let breach = requests.iter().zip(lines).find(|(request, line)| {
            let accesses = line["accesses"].as_array().into_iter().flatten();
            let permissions = Vec::from_iter(accesses.filter_map(|a| a["permission"].as_str()));
            let caller = request.caller.filter(|_| !permissions.is_empty());
            caller.is_some_and(|caller| Decided { bundle, caller, line, permissions }.breaks(name))
        });
        tally.add(&format!("claims {}", claim["verdict"].as_str().unwrap()), 1);
        tally.add("claims that a request broke", usize::from(breach.is_some()));
        if let Some((request, line)) = breach.filter(|_| claim["verdict"] == "proved") {
            panic!("proved: {name}\nbut {request:?}\ngot {line}\n{bundle}");
        }
    }
}

impl Decided<'_> {
    fn breaks(&self, claim: &str) -> bool {
        let gets = |permission| is_let_through(self.line) && self.permissions.contains(&permission);
        match claim.split('`').nth(1) {
            Some("only-admins-write") => gets("docs:write") && !self.may_be_admin(),
            Some("no-key-reads-folders") => gets("folders:read") && self.caller.uid.0 == "ApiKey",
            Some("admins-read") => self.is_admin_at_home() && self.is_denied_only("docs:read"),
            Some(other) => panic!("no such invariant: {other}"),
            None if claim == "no policy can fail" => self.line["reason"] == "policy_error",
            None => is_let_through(self.line) && self.is_stranger(),
        }
    }

    fn tenant(&self) -> Option<&str> {
        self.line["tenant"].as_str()
    }

    fn is_in_own_tenant(&self) -> bool {
        self.tenant().is_some_and(|tenant| self.caller.tenants.contains(&tenant))
    }

    fn roles_as_member(&self) -> Vec<Name> {
        self.tenant()
            .map(|tenant| self.caller.roles_as_member(self.bundle, tenant))
            .unwrap_or_default()
    }

    fn cross_tenant_roles(&self) -> Vec<Name> {
        let all = self.caller.all_roles(self.bundle).into_iter();
        all.filter(|role| self.bundle.crosses_tenants(role)).collect()
    }

    fn is_stranger(&self) -> bool {
        let belongs = self.is_in_own_tenant() || !self.roles_as_member().is_empty();
        self.tenant().is_some() && !belongs && self.cross_tenant_roles().is_empty()
    }

    fn may_be_admin(&self) -> bool {
        let (crossing, as_member) = (self.cross_tenant_roles(), self.roles_as_member());
        let gives =
            |roles: &[Name], wanted| roles.iter().any(|role| self.bundle.gives(role, wanted));
        // An entry with a tenant counts only for some credentials, which is not restated here.
        let is_entry_tied =
            self.bundle.entities.get(self.caller.uid).is_some_and(|e| e.tenant.is_some());
        let own_roles_count = self.is_in_own_tenant()
            || is_entry_tied
            || (as_member.is_empty() && (crossing.is_empty() || gives(&crossing, "super_admin")));
        let ordinary = as_member.iter().filter(|role| !self.bundle.crosses_tenants(role));
        gives(&Vec::from_iter(ordinary.copied()), "admin")
            || gives(&crossing, "admin")
            || (own_roles_count && gives(&self.caller.all_roles(self.bundle), "admin"))
    }

    fn is_admin_at_home(&self) -> bool {
        self.is_in_own_tenant()
            && self.caller.memberships.is_empty()
            && self.caller.roles.contains(&"admin")
    }

    fn is_denied_only(&self, permission: &str) -> bool {
        let by_policies = ["not_permitted", "forbidden_by_policy", "policy_error"];
        self.permissions == [permission]
            && by_policies.iter().any(|reason| self.line["reason"] == *reason)
    }
}
