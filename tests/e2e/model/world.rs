//! Seeded bundles and configurations, as plain data and as the product's files.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::credential::Credential;
use super::reference::Names;
use crate::support::*;

pub type Name = &'static str;

pub const TENANTS: [Name; 3] = ["acme", "globex", "initech"];
/// Entity data gives the task `listed` to globex.
pub const TASKS: [Name; 3] = ["1", "2", "listed"];
pub const ROLES: [Name; 8] =
    ["viewer", "member", "admin", "suspended", "support", "lead", "super_admin", "root"];
pub const PERMISSIONS: [Name; 8] = [
    "tasks:read",
    "tasks:delete",
    "tasks:export",
    "cedargate.keys:list",
    "cedargate.keys:create",
    "cedargate.usage:read",
    "cedargate.revocations:create",
    "cedargate.revocations:all_tenants",
];
pub const GROUPS: [Name; 4] = ["ops", "benched", "temps", "mapped"];
pub const MCP_URL: &str = "https://api.test/mcp";
const KEY_IDS: [Name; 6] = ["k0", "k1", "k2", "k3", "k4", "k5"];
pub const OPERATOR: &str = "apk_operator_s";

pub fn is_cross_tenant(role: &str) -> bool {
    ["support", "lead", "super_admin", "root"].contains(&role)
}

#[derive(Debug)]
pub struct World {
    pub mode: Name,
    pub isolates: bool,
    pub requires_tenant: bool,
    pub limits_agents: bool,
    pub wants_gold_login_to_delete: bool,
    /// Whether the task `listed` has a tag that forbids deleting it.
    pub is_frozen: bool,
    /// Links that let a team, a group or a role read one task.
    pub shares: Vec<((Name, Name), Name)>,
    /// A link that keeps this user from this task.
    pub ban: (Name, Name),
    /// Each role with one that it inherits directly.
    pub inherits: Vec<(Name, Name)>,
    /// Each role with a permission that a policy gives it.
    pub grants: Vec<(Name, Name)>,
    /// The role that entity data gives each of these groups.
    pub group_roles: Vec<(Name, Name)>,
    /// The role that `map_groups` gives the group `mapped`.
    pub mapped_role: Name,
    pub entries: Vec<Entry>,
    /// Each subject with a tenant that has revoked its tokens.
    pub revocations: Vec<(String, Name)>,
    pub keys: Vec<Credential>,
}

/// A caller in entities.json.
#[derive(Debug)]
pub struct Entry {
    pub id: String,
    pub tenant: Option<Name>,
    pub roles: Vec<Name>,
    /// Also the team `crew`, which counts wherever a group does.
    pub groups: Vec<Name>,
    /// Tenant and role.
    pub memberships: Vec<(Name, Name)>,
}

/// Each item with a chance of one in `odds`, in any order.
pub fn some_of(random: &mut Rng, all: &[Name], odds: u8) -> Vec<Name> {
    let mut chosen = Vec::from_iter(all.iter().copied().filter(|_| random.u8(..odds) == 0));
    random.shuffle(&mut chosen);
    chosen
}

/// The roles that decide everything alone are rarer, so that the others get their turn.
pub fn some_roles(random: &mut Rng) -> Vec<Name> {
    let usual = some_of(random, &["viewer", "member", "admin", "support"], 4);
    [usual, some_of(random, &["suspended", "lead", "super_admin", "root"], 16)].concat()
}

pub fn some_memberships(random: &mut Rng) -> Vec<(Name, Name)> {
    let tenants = some_of(random, &TENANTS, 4);
    tenants.into_iter().map(|tenant| (tenant, one_of(random, &ROLES[..7]))).collect()
}

impl World {
    pub fn random(random: &mut Rng, mode: Name) -> Self {
        let mut inherits = vec![
            ("member", "viewer"),
            ("admin", "member"),
            ("lead", "support"),
            ("lead", "member"),
            ("root", "super_admin"),
        ];
        inherits.extend(random.bool().then_some(("support", "viewer")));
        inherits.extend(random.bool().then_some(("super_admin", "admin")));
        let mut grants = vec![("viewer", "tasks:read"), ("admin", "tasks:delete")];
        grants.extend(PERMISSIONS[3..].iter().map(|name| ("admin", *name)));
        for role in ["member", "support", "super_admin"] {
            grants.extend(some_of(random, &PERMISSIONS, 4).into_iter().map(|name| (role, name)));
        }
        let ids = ["u0", "u1", "u2", "pinned::u0", "pinned::u1", "sso/acme::u0", "k0", "k1"]
            .map(str::to_owned);
        let entries = ids.map(|id| Entry {
            id,
            tenant: random.bool().then(|| one_of(random, &TENANTS)),
            roles: some_roles(random),
            groups: [some_of(random, &GROUPS[..3], 6), some_of(random, &["crew"], 2)].concat(),
            memberships: some_memberships(random),
        });
        let revoked = ["u2", "u3", "pinned::u3", "sso/acme::u3"]
            .map(|id| (id.to_owned(), one_of(random, &TENANTS)));
        Self {
            mode,
            isolates: random.u8(..5) > 0,
            requires_tenant: random.bool(),
            limits_agents: random.bool(),
            wants_gold_login_to_delete: random.u8(..3) == 0,
            is_frozen: random.bool(),
            shares: Vec::from(
                [("Team", "crew"), ("Group", "temps"), ("Role", "support")]
                    .map(|with| (with, one_of(random, &TASKS))),
            ),
            ban: (one_of(random, &["u0", "u4"]), one_of(random, &TASKS)),
            inherits,
            grants,
            group_roles: vec![("ops", one_of(random, &ROLES[..7])), ("benched", "suspended")],
            mapped_role: one_of(random, &ROLES[..5]),
            entries: entries.into(),
            revocations: revoked.into(),
            keys: KEY_IDS.map(|id| Credential::random_key(random, id)).into(),
        }
    }

    pub fn with_inherited(&self, roles: &Names) -> Names {
        let above = self.inherits.iter().filter(|(heir, _)| roles.contains(heir));
        let more = Names::from_iter(roles.iter().copied().chain(above.map(|(_, role)| *role)));
        if more == *roles { more } else { self.with_inherited(&more) }
    }

    pub fn workspace(&self, provider_host: &str) -> Workspace {
        let workspace = Workspace::with_bundle(&self.api(), &self.policies());
        workspace.write("policies/relay.graphql", RELAY_SDL);
        workspace.write("policies/types.cedarschema", TYPES);
        workspace.write("policies/links.json", self.links().to_string());
        workspace.write("policies/shop.binpb", crate::mapping::messages::descriptors());
        workspace.write("policies/entities.json", self.entities().to_string());
        let key = |key: &Credential| {
            let terms = json!({"roles": key.roles(), "permissions": key.permissions()});
            let terms = changed(terms, json!({"tenant": key.tenants().first()})).to_string();
            key_entry(key.subject, "s", &terms[1..terms.len() - 1])
        };
        let operator = key_entry("operator", "s", "tenant: platform");
        workspace.set_keys(&String::from_iter(self.keys.iter().map(key).chain([operator])));
        workspace.configure_issuer(json!({
            "map_groups": {"mapped": self.mapped_role},
            "mcp_audience": MCP_URL,
            "dpop": true,
            "claims": {
                "groups": {"claim": "groups", "separator": ","},
                "memberships": "orgs", "resource_memberships": "tasks", "attributes": {"level": "level"},
            },
        }));
        workspace.configure(|config| {
            let pinned = json!({"name": "pinned", "issuer": "pinned", "tenant": "acme"});
            let template = json!({"name": "sso", "issuer": "https://sso.test/realms/{tenant}"});
            let like_main = |changes| changed(config["jwt"][0].clone(), changes);
            config["jwt"] = json!([config["jwt"][0], like_main(pinned), like_main(template)]);
            config["tenant_providers"] = json!({"hosts": provider_host});
            config["mode"] = self.mode.into();
            config["listen"]["http"] = "127.0.0.1:0".into();
            config["tokens"] = json!({
                "issuer": "https://gate.test", "audience": AUDIENCE, "signing_key_files": "keys/private.pem",
            });
        });
        for (subject, tenant) in &self.revocations {
            workspace.run(&format!("revoke --subject {subject} --tenant {tenant}")).expect(0);
        }
        workspace
    }

    fn api(&self) -> String {
        let role = |name: Name| {
            let above = self.inherits.iter().filter(|(heir, _)| *heir == name);
            let spec = json!({"inherits": Vec::from_iter(above.map(|(_, role)| role))});
            (name, changed(spec, json!({"cross_tenant": (name == "support").then_some(true)})))
        };
        let roles = json!(BTreeMap::from_iter(ROLES.map(role)));
        format!("roles: {roles}\n{API}")
    }

    fn policies(&self) -> String {
        let grant = |(role, name): &(Name, Name)| {
            format!("permit (principal in Role::{role:?}, action == Action::{name:?}, resource);\n")
        };
        let exempt = r#"unless { principal in [Role::"super_admin", Role::"support"] };"#;
        let isolation = format!(
            "forbid (principal, action, resource) when {{ resource has tenant }}
            unless {{ principal has tenant && principal.tenant == resource.tenant }} {exempt}\n"
        );
        let required = format!(
            "forbid (principal, action, resource) unless {{ principal has tenant }} {exempt}\n"
        );
        let delete = r#"forbid (principal, action == Action::"tasks:delete", resource)"#;
        let login = r#"unless { context has acr && context.acr == "gold" };"#;
        let optional = [
            (self.isolates, isolation),
            (self.requires_tenant, required),
            (self.limits_agents, format!("{delete} when {{ context has act }};\n")),
            (self.wants_gold_login_to_delete, format!("@step_up {delete} {login}\n")),
        ];
        let optional = optional.into_iter().filter(|(is_on, _)| *is_on).map(|(_, text)| text);
        self.grants.iter().map(grant).chain(optional).chain([POLICIES.to_owned()]).collect()
    }

    fn links(&self) -> Value {
        let link = |template, ((kind, id), task): ((Name, Name), Name)| {
            let args = json!({"?principal": format!("{kind}::{id:?}"), "?resource": format!("Task::{task:?}")});
            json!({"template_id": template, "link_id": format!("{template}-{id}"), "args": args})
        };
        let ban = link("ban", (("User", self.ban.0), self.ban.1));
        self.shares.iter().map(|share| link("share", *share)).chain([ban]).collect()
    }

    pub fn links_task(&self, task: &str) -> bool {
        self.ban.1 == task || self.shares.iter().any(|(_, shared)| *shared == task)
    }

    fn entities(&self) -> Value {
        let uid = |kind: &str, id: &str| json!({"type": kind, "id": id});
        let caller = |entry: &Entry| {
            let membership = |(tenant, role): &(Name, Name)| json!({"tenant": uid("Tenant", tenant), "role": uid("Role", role)});
            let memberships = Vec::from_iter(entry.memberships.iter().map(membership));
            let tenant = json!({"tenant": entry.tenant.map(|tenant| uid("Tenant", tenant))});
            let roles = entry.roles.iter().map(|role| uid("Role", role));
            let group = |name: &Name| uid(if *name == "crew" { "Team" } else { "Group" }, name);
            json!({
                "uid": uid(if entry.id.starts_with('k') { "ApiKey" } else { "User" }, &entry.id),
                "attrs": changed(json!({"memberships": memberships}), tenant),
                "parents": Vec::from_iter(roles.chain(entry.groups.iter().map(group))),
            })
        };
        let groups = self.group_roles.iter().map(|(group, role)| {
            json!({"uid": uid("Group", group), "attrs": {}, "parents": [uid("Role", role)]})
        });
        let attributes = json!({"tenant": uid("Tenant", "globex")});
        let tags = if self.is_frozen { json!({"frozen": true}) } else { json!({}) };
        let task =
            json!({"uid": uid("Task", "listed"), "attrs": attributes, "parents": [], "tags": tags});
        self.entries.iter().map(caller).chain(groups).chain([task]).collect()
    }
}

const API: &str = "
types: types.cedarschema
links: links.json
descriptors: shop.binpb
resources: {tasks: {type: Task, actions: [read, delete, export]}}
principal: {member_of: Task, in: [Team], attributes: {level: Long}}
path_suffixes: [.json]
method_override: true
x-by-path: &by-path {id: path.id, tenant: {from: query.org, optional: true}}
x-by-body: &by-body {id: body.task.id, tenant: {from: body.org, optional: true}}
routes:
  - {route: 'GET /tasks/{id}', permission: 'tasks:read', id: path.id}
  - {route: 'DELETE /tasks/{id}', permission: 'tasks:delete', id: path.id}
  - {route: 'GET /orgs/{org}/tasks/{id}', permission: 'tasks:read', id: path.id, tenant: path.org}
  - {route: 'DELETE /orgs/{org}/tasks/{id}', permission: 'tasks:delete', id: path.id, tenant: path.org}
  - {<<: *by-path, route: 'POST /v1/{id=**}:read', permission: 'tasks:read'}
  - {<<: *by-path, route: 'POST /v1/{id=**}:delete', permission: 'tasks:delete'}
  - {<<: *by-path, route: 'POST /v2/{id}?do=read', permission: 'tasks:read'}
  - {<<: *by-path, route: 'POST /v2/{id}?do=delete', permission: 'tasks:delete'}
  - {<<: *by-path, route: 'PUT /v2/{id}?do=read', permission: 'tasks:read'}
  - {<<: *by-path, route: 'PUT /v2/{id}?do=delete', permission: 'tasks:delete'}
  - {<<: *by-body, route: POST /v3/read, permission: 'tasks:read'}
  - {<<: *by-body, route: POST /v3/delete, permission: 'tasks:delete'}
  - {<<: *by-path, route: 'GET /v4/{id}', permission: 'tasks:read', step_up: {acr: gold}}
  - {route: 'GET /at/{place}/{id}', permission: 'tasks:read', id: path.id, tenant: {from: extension.org, optional: true}}
  - {grpc: shop.Shop/Order, permission: 'tasks:read', id: message.book.id, tenant: {from: message.org, optional: true}}
  - {route: GET /me, authenticated: true}
  - {route: GET /welcome, public: true, identify: true}
x-task: &task {id: args.id, tenant: {from: args.org, optional: true}}
graphql:
  - path: /graphql
    fields:
      Query.task: {<<: *task, permission: 'tasks:read'}
      Mutation.deleteTask: {<<: *task, permission: 'tasks:delete'}
      Query.version: {public: true}
      Query.me: {authenticated: true}
      Mutation.signUp: {public: true}
      Mutation.rename: {authenticated: true}
  - path: /relay
    schema: relay.graphql
    tenant: {from: query.org, optional: true}
    relay: {ids: plain, types: {Task: 'tasks:read'}}
mcp:
  - path: /mcp
    tools:
      read: {<<: *task, permission: 'tasks:read'}
      delete: {<<: *task, permission: 'tasks:delete'}
    resources:
      'tasks://all/{org}/{id}': {permission: 'tasks:read', tenant: uri.org, id: uri.id}
";

const TYPES: &str = r#"
entity Team;
entity Task tags Bool;
action destroying;
action "tasks:delete" in [destroying];
"#;

const RELAY_SDL: &str = "type Task { id: ID, title: String } type Query { node(id: ID): Task }";

const POLICIES: &str = r#"
permit (principal, action, resource) when { action in principal.permissions };
permit (principal, action == Action::"tasks:read", resource)
when { principal.memberships.contains({resource: resource, role: Role::"viewer"}) };
permit (principal in Role::"member", action == Action::"tasks:export", resource)
when { context.host == "staging.example" };
permit (principal in Group::"ops", action == Action::"tasks:delete", resource);
permit (principal == ApiKey::"operator", action, resource);
permit (principal == ApiKey::"operator", action == Action::"cedargate.decisions:evaluate", resource);
forbid (principal in Role::"suspended", action, resource);
forbid (principal in Group::"temps", action in Action::"destroying", resource);
forbid (principal, action in Action::"destroying", resource) when { resource.hasTag("frozen") };
permit (principal, action == Action::"tasks:read", resource) when { context has azp && context.azp == "reader" };
permit (principal == User::"registrar", action, resource);
@id("share") permit (principal in ?principal, action == Action::"tasks:read", resource == ?resource);
@id("ban") forbid (principal == ?principal, action, resource == ?resource);
"#;
