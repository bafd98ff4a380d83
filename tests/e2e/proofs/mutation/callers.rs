//! Users and keys, and what a bundle's entity data adds to them.

use super::*;

const USERS: usize = 40;
const KEYS: [(Name, Name, Name); 2] = [("k1", "acme", "admin"), ("k2", "globex", "viewer")];

#[derive(Debug, Default)]
pub struct Caller {
    /// Its Cedar type and id.
    pub uid: (Name, Name),
    pub tenants: Vec<Name>,
    pub roles: Vec<Name>,
    groups: Vec<Name>,
    /// Pairs of a tenant and a role.
    pub memberships: Vec<(Name, Name)>,
    pub header: (Name, String),
}

/// A configuration that takes these callers, and has no bundle yet.
pub fn workspace() -> Workspace {
    let workspace = Workspace::with_bundle("", "");
    let claims = json!({"memberships": "orgs", "attributes": {"level": "level"}});
    workspace.configure_issuer(json!({"claims": claims, "mcp_audience": mcp::URL}));
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    let entry =
        |(id, tenant, role)| key_entry(id, "s", &format!("tenant: {tenant}, roles: [{role}]"));
    workspace.set_keys(&KEYS.map(entry).concat());
    workspace
}

impl Caller {
    pub fn several(random: &mut Rng, workspace: &Workspace) -> Vec<Self> {
        let key = |(id, tenant, role)| Self {
            uid: ("ApiKey", id),
            tenants: vec![tenant],
            roles: vec![role],
            header: ("x-api-key", format!("apk_{id}_s")),
            ..Self::default()
        };
        (0..USERS).map(|_| Self::user(random, workspace)).chain(KEYS.map(key)).collect()
    }

    fn user(random: &mut Rng, workspace: &Workspace) -> Self {
        let tenants = match random.u8(..8) {
            0 => Vec::new(),
            1 => TENANTS.to_vec(),
            _ => vec![one_of(random, &TENANTS)],
        };
        let roles = [some_of(random, 3, &ROLES[..2]), some_of(random, 8, &ROLES[2..])].concat();
        let membership = (one_of(random, &TENANTS), one_of(random, &ROLES[..3]));
        let memberships = Vec::from_iter(seldom(random, 4, &[membership]));
        let (subject, groups) = (one_of(random, &SUBJECTS), some_of(random, 3, &GROUPS));
        let token = workspace.signer().token(json!({
            "sub": subject,
            "aud": [AUDIENCE, mcp::URL],
            "acr": seldom(random, 2, &["gold"]),
            "azp": seldom(random, 3, &["assistant"]),
            "act": seldom(random, 4, &[json!({"sub": "agent"})]),
            "tenant": if tenants.len() > 1 { json!(tenants) } else { json!(tenants.first()) },
            "roles": roles,
            "groups": groups,
            "permissions": some_of(random, 6, &PERMISSIONS),
            "orgs": memberships.first().map(|(tenant, role)| json!({*tenant: [role]})),
            "level": seldom(random, 3, &[1, 3]),
        }));
        let header = ("authorization", format!("Bearer {token}"));
        Self { uid: ("User", subject), tenants, roles, groups, memberships, header }
    }

    /// From its credential, its entry and its groups, wherever they may hold.
    pub fn all_roles(&self, bundle: &Bundle) -> Vec<Name> {
        let holders = self.groups.iter().map(|group| ("Group", *group)).chain([self.uid]);
        let listed = holders.flat_map(|holder| bundle.entities.roles_of(holder));
        listed.chain(self.roles.iter().copied()).collect()
    }

    /// The roles that its memberships name in this tenant.
    pub fn roles_as_member(&self, bundle: &Bundle, tenant: &str) -> Vec<Name> {
        let all = self.memberships.iter().copied().chain(bundle.entities.memberships_of(self.uid));
        all.filter(|(joined, _)| *joined == tenant).map(|(_, role)| role).collect()
    }
}
