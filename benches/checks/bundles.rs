//! The two bundles under test, with their configurations and keys.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::traffic::{
    AUDIENCE, CALLERS, HMAC_SECRET, ISSUER, MCP_URL, Signer, TASKS, TENANTS, key_set,
};

const RESOURCES: usize = 200;
const ACTIONS: [&str; 5] = ["list", "read", "create", "update", "delete"];
const LISTED_USERS: usize = 10_000;
const MCP: &str = "
mcp:
  - path: /mcp
    tools:
      get_task: {permission: 'tasks:read', id: args.id, tenant: args.org}
";

pub struct Fixture {
    pub signer: Signer,
    /// One for each of the known callers.
    pub tokens: Vec<String>,
    pub root: PathBuf,
}

impl Fixture {
    pub fn create() -> Self {
        let signer = Signer::generate();
        let tokens = (0..CALLERS).map(|n| signer.token(n)).collect();
        let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bench");
        fs::remove_dir_all(&root).ok();
        let fixture = Self { signer, tokens, root };
        fixture.write_example("small", CALLERS);
        fixture.write_example("large", 100_000);
        fixture.enlarge(&fixture.root.join("large/policies"));
        fixture.write_shares();
        fixture
    }

    /// Makes the bundle a new revision, in which every file has to be read again.
    pub fn touch(&self, size: &str, revision: usize) {
        let text = format!("permit (principal == User::\"r{revision}\", action, resource);");
        fs::write(self.root.join(size).join("policies/revision.cedar"), text).unwrap();
    }

    /// Returns the folder of an example with this many signing keys, and this many more routes,
    /// policies and entities.
    pub fn grown(&self, keys: usize, more: usize) -> String {
        let name = format!("grown-{keys}-{more}");
        let (folder, read) = (self.root.join(&name), r#"action == Action::"tasks:read""#);
        self.with_keys(&name, &self.signer.keys(keys));
        let routes = String::from_iter(
            (0..more).map(|n| format!("  - {{route: GET /r{n}, permission: 'tasks:read'}}\n")),
        );
        let api = fs::read_to_string(folder.join("policies/api.yaml")).unwrap();
        let policies =
            (0..more).map(|n| format!("permit (principal == User::\"u{n}\", {read}, resource);\n"));
        let entities = (0..more).map(
            |n| json!({"uid": {"type": "Task", "id": n.to_string()}, "attrs": {}, "parents": []}),
        );
        for (name, text) in [
            ("policies/api.yaml", api.replace("\nroutes:\n", &format!("\nroutes:\n{routes}"))),
            ("policies/more.cedar", policies.collect()),
            ("policies/entities.json", json!(Vec::from_iter(entities)).to_string()),
        ] {
            fs::write(folder.join(name), text).unwrap();
        }
        name
    }

    /// Writes an example with these signing keys into the folder of this name.
    pub fn with_keys(&self, name: &str, keys: &[Value]) {
        self.write_example(name, 0);
        fs::write(self.root.join(name).join("jwks.json"), key_set(keys)).unwrap();
    }

    /// The example with 10,000 shares of one task each: once as policies, and once as links.
    fn write_shares(&self) {
        let policy = |principal: &str, resource: &str| {
            let read = r#"action == Action::"tasks:read""#;
            format!("permit (principal == {principal}, {read}, resource == {resource});\n")
        };
        let shares = (0..10_000)
            .map(|n| (n, format!("User::\"user-{}\"", n % CALLERS), format!("Task::\"task-{n}\"")));
        let link = |(n, user, task)| json!({"template_id": "share", "link_id": format!("share-{n}"), "args": {"?principal": user, "?resource": task}});
        ["policies", "links"].into_iter().for_each(|name| self.write_example(name, 0));
        let api = fs::read_to_string(self.root.join("links/policies/api.yaml")).unwrap();
        for (name, text) in [
            (
                "policies/policies/shares.cedar",
                shares.clone().map(|(_, user, task)| policy(&user, &task)).collect(),
            ),
            (
                "links/policies/shares.cedar",
                format!("@id(\"share\") {}", policy("?principal", "?resource")),
            ),
            ("links/policies/links.json", Value::from_iter(shares.map(link)).to_string()),
            ("links/policies/api.yaml", api + "links: links.json\n"),
        ] {
            fs::write(self.root.join(name), text).unwrap();
        }
    }

    fn write_example(&self, size: &str, keys: usize) {
        let folder = self.root.join(size);
        fs::create_dir_all(folder.join("policies")).unwrap();
        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("policies/tasks");
        for entry in fs::read_dir(example).unwrap().flatten().filter(|e| e.path().is_file()) {
            fs::copy(entry.path(), folder.join("policies").join(entry.file_name())).unwrap();
        }
        let api = folder.join("policies/api.yaml");
        fs::write(&api, fs::read_to_string(&api).unwrap() + MCP).unwrap();
        let records = (0..keys).map(|n| {
            let hash = format!("sha256:{}", hex::encode(digest(&SHA256, format!("{n:043}").as_bytes())));
            let terms = json!({"tenant": format!("org-{}", n % TENANTS), "roles": ["viewer", format!("team-{}", n % CALLERS)]});
            let value = json!({"id": format!("k{n}"), "hash": hash, "status": "active", "terms": terms});
            json!({"table": "access", "id": format!("key:k{n}"), "value": value})
        });
        let export = [json!({"cedargate_store": 1})]
            .into_iter()
            .chain(records)
            .chain([json!({"records": keys})]);
        let config = json!({
            "version": 1,
            "listen": {"grpc": "127.0.0.1:0", "admin": "127.0.0.1:0"},
            "policies": {"path": "policies"},
            "jwt": [
                {"name": "main", "issuer": ISSUER, "audience": AUDIENCE, "mcp_audience": MCP_URL, "jwks_file": "jwks.json"},
                {"name": "quick", "issuer": "quick", "audience": AUDIENCE, "secret_file": "secret"},
            ],
        });
        let mut quiet = config.clone();
        quiet["decision_log"] = json!({"sample_allows": 0});
        for (name, text) in [
            ("cedargate.yaml", config.to_string()),
            ("allows-unlogged.yaml", quiet.to_string()),
            ("keys.jsonl", export.map(|line| line.to_string() + "\n").collect()),
            ("jwks.json", key_set(&self.signer.keys(1))),
            ("secret", HMAC_SECRET.to_owned()),
        ] {
            fs::write(folder.join(name), text).unwrap();
        }
        let mut import = Command::new(crate::servers::program());
        let output =
            import.args(["store", "import", "keys.jsonl"]).current_dir(folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    /// Of its 10,000 policies, 6,000 are on the action that the requests ask for.
    fn enlarge(&self, bundle: &Path) {
        let lines = |count, line: &dyn Fn(usize) -> String| String::from_iter((0..count).map(line));
        let permission = |n: usize| {
            format!("thing{}s:{}", n % RESOURCES, ACTIONS[n / RESOURCES % ACTIONS.len()])
        };
        let resources = lines(RESOURCES, &|n| {
            format!("  thing{n}s: {{type: Thing{n}, actions: {ACTIONS:?}}}\n")
        });
        let roles = lines(CALLERS, &|n| format!("  team-{n}: {{}}\n"));
        let routes = lines(5000, &|n| {
            let (path, permission) =
                (format!("/orgs/{{org}}/area{}/r{n}/{{id}}", n % 50), permission(n));
            format!(
                "  - {{route: 'GET {path}', permission: '{permission}', tenant: path.org, id: path.id}}\n"
            )
        });
        let api = fs::read_to_string(bundle.join("api.yaml"))
            .unwrap()
            .replace("\nresources:\n", &format!("\nresources:\n{resources}"))
            .replace("\nroles:\n", &format!("\nroles:\n{roles}"))
            .replace("\nroutes:\n", &format!("\nroutes:\n{routes}"));

        let read = r#"action == Action::"tasks:read""#;
        let per_user = lines(3000, &|n| {
            format!(
                "permit (principal == User::\"user-{n}\", {read}, resource == Task::\"task-{n}\");\n"
            )
        });
        let per_role = lines(CALLERS, &|n| {
            format!("permit (principal in Role::\"team-{n}\", {read}, resource);\n")
        });
        let per_tenant = lines(2000, &|n| {
            format!(
                "permit (principal in Tenant::\"org-{n}\", {read}, resource)\n\
                when {{ resource has owner && resource.owner == principal }};\n"
            )
        });
        let elsewhere = lines(4000, &|n| {
            let (team, permission) = (n / 4, permission(n));
            format!(
                "permit (principal in Role::\"team-{team}\", action == Action::\"{permission}\", resource);\n"
            )
        });

        let uid = |kind: &str, id: &str, n: usize| json!({"type": kind, "id": format!("{id}-{n}")});
        let tenant = |n: usize| uid("Tenant", "org", n % TENANTS);
        let tasks = (0..TASKS).map(|n| {
            let attributes =
                json!({"tenant": tenant(n), "owner": uid("User", "user", n % LISTED_USERS)});
            json!({"uid": uid("Task", "task", n), "attrs": attributes, "parents": []})
        });
        let users = (0..LISTED_USERS).map(|n| {
            let groups = [uid("Group", "group", n % 500)];
            json!({"uid": uid("User", "user", n), "attrs": {"tenant": tenant(n)}, "parents": groups})
        });
        for (name, text) in [
            ("api.yaml", api),
            ("users.cedar", per_user),
            ("teams.cedar", per_role + &elsewhere),
            ("orgs.cedar", per_tenant),
            ("entities.json", json!(Vec::from_iter(tasks.chain(users))).to_string()),
        ] {
            fs::write(bundle.join(name), text).unwrap();
        }
    }
}
