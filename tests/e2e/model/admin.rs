//! Calls to the admin port, as docs/api-keys.md, docs/tokens.md and docs/usage.md describe them.

use super::reference::Position;
use super::world::{PERMISSIONS, ROLES, is_cross_tenant, some_of};
use super::*;

/// A permitted call, and the tenant that it can see. None is all of them.
struct Admitted<'w> {
    placed: Placed<'w>,
    view: Option<Name>,
}

impl Run<'_> {
    pub fn admin(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let named = random.bool().then(|| one_of(random, &TENANTS));
        let admit = |permission| admit(self.world, &sender.credential, named, permission);
        let query = named.map(|tenant| format!("?tenant={tenant}")).unwrap_or_default();
        let send = |method: &str, path: &str, body: &Value| {
            // No call may gain by naming the one host on which members can export.
            let call = call(method, &format!("{path}{query}")).header("host", "staging.example");
            sender
                .signs(call.body("application/json", body.to_string()))
                .send(self.stack.gate.admin)
        };
        let (entry_point, body, reply, expected) = match random.u8(..6) {
            0 => {
                let expected = admit("cedargate.keys:list").map(|_| 200);
                ("listing keys", json!({}), send("GET", "/keys", &json!({})), expected)
            }
            1 => {
                let (reply, admitted) =
                    (send("GET", "/usage", &json!({})), admit("cedargate.usage:read"));
                if let (200, Ok(admitted)) = (reply.status, &admitted) {
                    self.compare(&reply.json()["tenant"], &json!(admitted.view), (named, sender));
                }
                ("usage", json!({}), reply, admitted.map(|_| 200))
            }
            2 => {
                let body = json!({"jti": "unused", "all_tenants": true});
                let expected =
                    admit("cedargate.revocations:create").map(|Admitted { placed, .. }| {
                        if placed.may_in_all_tenants("cedargate.revocations:all_tenants") {
                            201
                        } else {
                            403
                        }
                    });
                ("revoking everywhere", body.clone(), send("POST", "/revocations", &body), expected)
            }
            _ => {
                let (roles, permissions) =
                    (some_of(random, &ROLES, 7), some_of(random, &PERMISSIONS[..3], 4));
                let has_level =
                    sender.credential.is_token && sender.credential.issuer != Issuer::Registered;
                let attributes = if has_level { json!({"level": 1}) } else { json!({}) };
                let body =
                    json!({"roles": roles, "permissions": permissions, "attributes": attributes});
                let expected = admit("cedargate.keys:create")
                    .map(|admitted| delegation(&admitted.placed, &roles, &permissions));
                ("creating a key", body.clone(), send("POST", "/keys", &body), expected)
            }
        };
        let expected = expected.unwrap_or_else(|status| status);
        self.compare(reply.status, expected, (entry_point, named, body, sender, &reply.body));
        (entry_point, reply.status)
    }
}

fn admit<'w>(
    world: &'w World,
    caller: &'w Credential,
    named: Option<Name>,
    permission: Name,
) -> Result<Admitted<'w>, u16> {
    let placed = place(world, caller, named).ok_or(401_u16)?;
    let may_be_there = placed.position != Position::Outside || placed.has_cross_tenant_role;
    let view = match placed.tenant {
        _ if !placed.may(permission, None, true) => return Err(403),
        _ if named.is_none() && placed.may_in_all_tenants(permission) => None,
        Some(tenant) if may_be_there => Some(tenant),
        _ => return Err(403),
    };
    Ok(Admitted { placed, view })
}

fn delegation(giver: &Placed, roles: &[Name], permissions: &[Name]) -> u16 {
    let holds_all = |giver: &Placed| {
        let in_any_context = |name: &Name| giver.may_in_any_context(name);
        roles.iter().all(|role| giver.holds(role)) && permissions.iter().all(in_any_context)
    };
    let travels = roles.contains(&"super_admin") || roles.contains(&"root");
    let is_held_abroad = |role: &Name| giver.abroad().is_some_and(|abroad| abroad.holds(role));
    let mut cross_tenant = roles.iter().filter(|role| is_cross_tenant(role));
    match giver.tenant {
        None => 400,
        _ if !holds_all(giver) => 403,
        _ if travels && !giver.abroad().is_some_and(|abroad| holds_all(&abroad)) => 403,
        _ if !cross_tenant.all(is_held_abroad) => 403,
        _ => 201,
    }
}
