//! Policies on roles, groups, entity data and the request, beside one that isolates tenants.

use std::fmt;

use super::*;

/// The first three isolate, as long as the roles that they name hold across tenants.
const ISOLATIONS: [Name; 6] = [
    r#"unless { principal has tenant && resource in principal.tenant } unless { principal in Role::"super_admin" }"#,
    r#"when { resource has tenant } unless { principal has tenant && principal.tenant == resource.tenant }
       unless { principal in [Role::"super_admin", Role::"support"] }"#,
    r#"unless { resource has tenant && principal in resource.tenant } unless { principal in Role::"support" }"#,
    r#"when { principal has tenant } unless { resource in principal.tenant }"#,
    r#"unless { principal has tenant && resource in principal.tenant } unless { principal in Group::"staff" }"#,
    r#"when { resource is Folder && resource has tenant } unless { principal in resource.tenant }"#,
];

const ACTIONS: [Name; 6] = [
    r#"action == Action::"docs:read""#,
    r#"action == Action::"docs:read""#,
    r#"action == Action::"docs:write""#,
    r#"action in Action::"docs:*""#,
    r#"action in Action::"*""#,
    r#"action in Action::"some""#,
];

const TESTS: [Name; 31] = [
    r#"principal in Role::"viewer""#,
    r#"principal in Role::"admin""#,
    r#"principal in Role::"suspended""#,
    r#"principal in Role::"support""#,
    r#"principal in Group::"staff""#,
    r#"principal in Group::"temps""#,
    r#"principal == User::"ada""#,
    "principal is ApiKey",
    "action in principal.permissions",
    "principal.permissions.isEmpty()",
    "principal has level && principal.level > 2",
    "principal has level && principal.level * 4611686018427387904 > 0",
    r#"resource is Doc && principal.memberships.contains({resource: resource, role: Role::"viewer"})"#,
    "resource has owner && resource.owner == principal",
    r#"resource has owner && resource.owner in Group::"staff""#,
    "resource has team && principal in resource.team",
    r#"resource has team && principal in resource.team && resource.team in Role::"admin""#,
    "principal is User && resource has readers && resource.readers.contains(principal)",
    "context has amount && context.amount > 100",
    "resource has locked && resource.locked",
    r#"resource in Folder::"1""#,
    r#"action in Action::"some""#,
    r#"principal in Team::"red""#,
    "resource has acl && principal in resource.acl.crew",
    "resource has crew.rank && resource.crew.rank > 1",
    r#"resource is Doc && resource.hasTag("desk")"#,
    r#"resource is Doc && resource.hasTag("desk") && principal.hasTag("desk") && resource.getTag("desk") == principal.getTag("desk")"#,
    "context has act",
    r#"context has azp && context.azp == "assistant""#,
    r#"context has acr && context.acr == "gold""#,
    r#"context.method == "GET" || context.host == "acme.test" || context.path like "*/notes""#,
];

#[derive(Clone, PartialEq)]
pub struct Policies {
    isolation: Name,
    others: Vec<Policy>,
}

#[derive(Clone, PartialEq)]
struct Policy {
    effect: Name,
    action: Name,
    /// Each is `when` or `unless`, and a test.
    conditions: Vec<(Name, Name)>,
}

impl Policies {
    pub fn random(random: &mut Rng) -> Self {
        let permit =
            |action, test| Policy { effect: "permit", action, conditions: vec![("when", test)] };
        let mut others = vec![permit(ACTIONS[0], TESTS[0]), permit(ACTIONS[4], TESTS[1])];
        others.extend((0..random.u8(2..6)).map(|_| Policy::random(random)));
        let isolations = if random.u8(..4) == 0 { &ISOLATIONS[..] } else { &ISOLATIONS[..3] };
        Self { isolation: one_of(random, isolations), others }
    }

    pub fn mutate(&mut self, random: &mut Rng) {
        let (position, is_last) = (random.usize(..self.others.len()), self.others.len() == 1);
        let policy = &mut self.others[position];
        match random.u8(..7) {
            0 => self.isolation = one_of(random, &ISOLATIONS),
            1 => policy.action = one_of(random, &ACTIONS),
            2 => policy.conditions.push(condition(random)),
            3 => policy.conditions[0] = condition(random),
            4 if !is_last => drop(self.others.remove(position)),
            _ => self.others.push(Policy::random(random)),
        }
    }
}

impl Policy {
    fn random(random: &mut Rng) -> Self {
        let mut conditions = vec![("when", one_of(random, &TESTS))];
        conditions.extend((random.u8(..3) == 0).then(|| condition(random)));
        let effect = one_of(random, &["permit", "permit", "forbid"]);
        Self { effect, action: one_of(random, &ACTIONS), conditions }
    }
}

fn condition(random: &mut Rng) -> (Name, Name) {
    (one_of(random, &["when", "unless"]), one_of(random, &TESTS))
}

impl fmt::Display for Policies {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "forbid (principal, action, resource) {};", self.isolation)?;
        for Policy { effect, action, conditions } in &self.others {
            let conditions = conditions.iter().map(|(word, test)| format!(" {word} {{ {test} }}"));
            writeln!(
                f,
                "{effect} (principal, {action}, resource){};",
                String::from_iter(conditions)
            )?;
        }
        Ok(())
    }
}
