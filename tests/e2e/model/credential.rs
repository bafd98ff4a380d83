//! Seeded credentials, as plain data and as claims.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::world::*;
use crate::support::*;

const SUBJECTS: [Name; 6] = ["u0", "u1", "u2", "u3", "u4", "u5"];
/// What acme's admin has allowed the provider that it registered.
pub const REGISTERED_ROLES: [Name; 2] = ["viewer", "member"];

/// All but the first are pinned to acme.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Issuer {
    #[default]
    Main,
    Pinned,
    Template,
    Registered,
}

/// What `context` says of a token.
#[derive(Clone, Copy, Debug, Default)]
pub struct Session {
    pub has_gold_login: bool,
    pub is_agent: bool,
    pub is_reader_app: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Credential {
    pub subject: Name,
    /// False for a key, and for a caller who is only described.
    pub is_token: bool,
    pub issuer: Issuer,
    claimed_session: Session,
    pub has_mistyped_claim: bool,
    pub claimed_tenants: Vec<Name>,
    claimed_roles: Vec<Name>,
    /// The role that `map_groups` adds.
    mapped_role: Option<Name>,
    claimed_permissions: Vec<Name>,
    pub groups: Vec<Name>,
    /// Tenant and role.
    pub memberships: Vec<(Name, Name)>,
    /// The tasks on which it has the role `member`.
    pub tasks: Vec<Name>,
}

impl Credential {
    pub fn random_token(random: &mut Rng, world: &World) -> Self {
        let groups = some_of(random, &GROUPS, 6);
        let others = [Issuer::Pinned, Issuer::Template, Issuer::Registered];
        let token = Self {
            subject: one_of(random, &SUBJECTS),
            is_token: true,
            issuer: if random.u8(..4) == 0 { one_of(random, &others) } else { Issuer::Main },
            claimed_session: Session {
                has_gold_login: random.bool(),
                is_agent: random.u8(..4) == 0,
                is_reader_app: random.u8(..6) == 0,
            },
            has_mistyped_claim: random.u8(..30) == 0,
            claimed_tenants: some_of(random, &TENANTS, 2),
            claimed_roles: some_roles(random),
            mapped_role: groups.contains(&"mapped").then_some(world.mapped_role),
            claimed_permissions: some_of(random, &PERMISSIONS, 8),
            groups,
            memberships: some_memberships(random),
            tasks: some_of(random, &TASKS, 5),
        };
        if token.issuer != Issuer::Registered {
            return token;
        }
        let Self { subject, issuer, claimed_session, claimed_roles, claimed_permissions, .. } =
            token;
        let kept = Self {
            subject,
            issuer,
            claimed_session,
            claimed_roles,
            claimed_permissions,
            ..Self::default()
        };
        Self { is_token: true, ..kept }
    }

    pub fn random_key(random: &mut Rng, subject: Name) -> Self {
        Self {
            subject,
            claimed_tenants: Vec::from_iter((random.u8(..6) > 0).then(|| one_of(random, &TENANTS))),
            claimed_roles: some_roles(random),
            claimed_permissions: some_of(random, &PERMISSIONS, 4),
            ..Self::default()
        }
    }

    /// The same user, with no credential behind it.
    pub fn described(self) -> Self {
        Self { is_token: false, issuer: Issuer::Main, has_mistyped_claim: false, ..self }
    }

    pub fn is_pinned(&self) -> bool {
        self.issuer != Issuer::Main
    }

    /// A registered provider's real prefix is known only once it runs.
    pub fn id(&self) -> String {
        let prefix = match self.issuer {
            Issuer::Main => "",
            Issuer::Pinned => "pinned::",
            Issuer::Template => "sso/acme::",
            Issuer::Registered => "registered::",
        };
        format!("{prefix}{}", self.subject)
    }

    /// Another provider's client has another name, and a registered provider's login counts for nothing.
    pub fn session(&self) -> Session {
        let Session { has_gold_login, is_agent, is_reader_app } = self.claimed_session;
        Session {
            has_gold_login: has_gold_login && self.issuer != Issuer::Registered,
            is_agent,
            is_reader_app: is_reader_app && !self.is_pinned(),
        }
    }

    pub fn tenants(&self) -> Vec<Name> {
        if self.is_pinned() { vec!["acme"] } else { self.claimed_tenants.clone() }
    }

    pub fn roles(&self) -> Vec<Name> {
        let all = self.claimed_roles.iter().copied().chain(self.mapped_role);
        let all =
            all.filter(|role| self.issuer != Issuer::Registered || REGISTERED_ROLES.contains(role));
        all.filter(|role| !self.is_pinned() || !is_cross_tenant(role)).collect()
    }

    pub fn permissions(&self) -> Vec<Name> {
        let all =
            self.claimed_permissions.iter().copied().filter(|_| self.issuer != Issuer::Registered);
        all.filter(|name| !self.is_pinned() || !name.starts_with("cedargate.")).collect()
    }

    pub fn is_member_of(&self, tenant: &str) -> bool {
        self.memberships.iter().any(|(of, _)| *of == tenant)
            && (!self.is_pinned() || tenant == "acme")
    }

    pub fn claims(&self) -> Value {
        let Session { has_gold_login, is_agent, is_reader_app } = self.claimed_session;
        let claims = json!({
            "iss": match self.issuer {
                Issuer::Pinned => "pinned",
                Issuer::Template => "https://sso.test/realms/acme",
                _ => ISSUER,
            },
            "acr": if has_gold_login { "gold" } else { "bronze" },
            "act": is_agent.then(|| json!({"sub": "agent"})),
            "azp": if is_reader_app { "reader" } else { "web" },
            "sub": self.subject,
            "tenant": self.claimed_tenants,
            "roles": self.claimed_roles,
            "permissions": self.claimed_permissions,
            "groups": self.groups.join(", "),
            "orgs": BTreeMap::from_iter(self.memberships.iter().copied()),
            "tasks": BTreeMap::from_iter(self.tasks.iter().map(|id| (id, "member"))),
            "level": if self.has_mistyped_claim { json!("high") } else { json!(1) },
        });
        // None of these may count.
        let forged =
            json!({"groups": ["ops"], "orgs": {"globex": "admin"}, "tasks": {"1": "member"}});
        if self.issuer == Issuer::Registered { changed(claims, forged) } else { claims }
    }

    /// As a test file or AuthZEN describes it, without its subject.
    pub fn description(&self) -> Value {
        let in_tenants = self
            .memberships
            .iter()
            .map(|(tenant, role)| json!({"tenant": tenant, "roles": [role]}));
        let only_tenant = self.claimed_tenants.first().filter(|_| self.claimed_tenants.len() == 1);
        let on_tasks = self.tasks.iter().map(|id| {
            changed(json!({"resource": id, "roles": ["member"]}), json!({"tenant": only_tenant}))
        });
        let session = self.session();
        json!({
            "acr": session.has_gold_login.then_some("gold"),
            "act": session.is_agent.then_some("agent"),
            "azp": session.is_reader_app.then_some("reader"),
            "tenants": self.tenants(), "roles": self.roles(), "permissions": self.permissions(),
            "groups": self.groups, "memberships": Vec::from_iter(in_tenants.chain(on_tasks)),
        })
    }
}
