//! What earlier releases wrote, or their users did, must open whole. Never edit or regenerate a folder
//! under tests/compatibility: add one for a new format.

use std::collections::BTreeSet;

use crate::support::*;

fn version_1() -> Workspace {
    let workspace = Workspace::empty();
    workspace.copy_from(&repository("tests/compatibility/1"), ".");
    workspace.run("keygen signing --algorithm ES256").expect(0);
    workspace
}

fn credential(workspace: &Workspace, name: &str) -> String {
    serde_json::from_str::<Value>(&workspace.read("credentials.json")).unwrap()[name]
        .as_str()
        .unwrap()
        .to_owned()
}

fn assert_the_store_is_whole(workspace: Workspace) {
    let records = |export: &str| {
        let lines = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        BTreeSet::from_iter(
            lines.filter(|line| line.get("table").is_some()).map(|line| line.to_string()),
        )
    };
    assert_eq!(
        records(&workspace.run("store export").expect(0).stdout),
        records(&workspace.read("export.jsonl"))
    );
    assert_eq!(workspace.run("apikey log").expect(0).stdout.lines().count(), 7);
    let listed = workspace.run("apikey list --json").expect(0).json();
    assert_eq!((&listed[0]["name"], listed[0]["last_used_at"].is_string()), (&json!("ci"), true));

    let stack = Stack::start(workspace);
    let (key, bearer) = (
        |name| get("/tasks").api_key(&credential(&stack, name)),
        |name| get("/tasks").bearer(&credential(&stack, name)),
    );
    let reply = stack.allow(&key("stored_key"));
    assert_eq!(
        (reply.header("x-ratelimit-limit"), reply.upstream("x-department")),
        (Some("600"), vec!["sales".to_owned()])
    );
    for call in [key("key_before_rotation"), key("key_after_rotation"), bearer("token")] {
        stack.allow(&call);
    }
    stack.deny(&key("revoked_key"), 401, "api_key_revoked");
    stack.deny(&bearer("token_revoked_by_id"), 401, "token_revoked");
    stack.deny(&bearer("token_revoked_by_subject"), 401, "token_revoked");

    let refresh = |name| {
        let form = format!("grant_type=refresh_token&refresh_token={}", credential(&stack, name));
        post("/oauth/token")
            .body("application/x-www-form-urlencoded", form)
            .send(stack.gate.port_of("http"))
            .status
    };
    assert_eq!(["refresh_token", "spent_refresh_token"].map(refresh), [200, 400]);
}

#[test]
fn a_configuration_bundle_and_key_file_of_version_1_mean_what_they_did() {
    let workspace = version_1();
    workspace.run("validate --config cedargate.yaml").expect(0);
    workspace.run("test policies --min-coverage 100").expect(0);
    let stack = Stack::start(workspace);
    let reply = stack.allow(&get("/tasks").bearer(&credential(&stack, "token")));
    let headers = ["x-acme-user", "x-user-id", "x-tenant-id", "x-user-roles", "x-department"]
        .map(|name| reply.upstream(name).join("|"));
    assert_eq!(headers, ["alice", "", "acme", "member", "sales"]);
    stack.deny(
        &get("/orgs/globex/tasks").bearer(&credential(&stack, "token")),
        403,
        "forbidden_by_policy",
    );
    for key in ["apk_ci7_secret", "apk_old_secret", "sk_live_opaque"] {
        stack.allow(&get("/tasks").header("x-acme-key", key));
    }
    stack.deny(&get("/tasks").api_key("apk_gone_secret"), 401, "api_key_revoked");
    stack.deny(&get("/tasks").api_key("apk_late_secret"), 401, "api_key_expired");
}

#[test]
fn a_sqlite_store_of_version_1_opens_whole() {
    assert_the_store_is_whole(version_1());
}

#[test]
fn a_redis_of_version_1_opens_whole() {
    let (workspace, server) = (version_1(), Valkey::start(""));
    let mut connection = redis::Client::open(server.url()).unwrap().get_connection().unwrap();
    for line in workspace.read("redis-commands.jsonl").lines() {
        let words: Vec<String> = serde_json::from_str(line).unwrap();
        redis::cmd(&words[0]).arg(&words[1..]).exec(&mut connection).unwrap();
    }
    workspace.configure(|config| config["store"] = json!({"url": server.url()}));
    assert_the_store_is_whole(workspace);
}

#[test]
fn an_export_of_version_1_imports_whole() {
    let (workspace, server) = (version_1(), Valkey::start(""));
    workspace.configure(|config| config["store"] = json!({"url": server.url()}));
    workspace.run("store import export.jsonl").expect(0);
    assert_the_store_is_whole(workspace);
}

#[test]
fn a_decision_log_of_version_1_replays_whole() {
    let workspace = version_1();
    let replayed = workspace.run("replay policies decisions.log --json").expect(0);
    assert_eq!(
        replayed.json()["counts"],
        json!({"unchanged": 7, "changed": 0, "skipped": 2, "undetermined": {}})
    );
    workspace.write("policies/freeze.cedar", "forbid (principal, action, resource);");
    assert_eq!(
        workspace.run("replay policies decisions.log --json").expect(1).json()["counts"]["changed"],
        4
    );
}

#[test]
fn a_saved_commit_of_version_1_serves_while_git_is_out_of_reach() {
    let workspace = version_1();
    workspace.configure(|config| {
        config["policies"] = json!({"git": {"url": "file:///no/such/policies.git", "ref": "main"}})
    });
    let stack = Stack::start(workspace);
    stack.eventually(&get("/tasks").api_key("apk_ci7_secret"), 200);
    stack.deny(&get("/tasks"), 401, "no_credential");
}

#[test]
fn a_packed_bundle_of_version_1_opens_whole() {
    let workspace = version_1();
    workspace.copy_from(&repository("tests/compatibility/packed-1"), ".");
    let revision = |bundle: &str| {
        workspace.run(&format!("validate {bundle} --json")).expect(0).json()["revision"].take()
    };
    assert_eq!(revision("bundle.tar.gz"), revision("policies"));
    workspace.run("test bundle.tar.gz --min-coverage 100").expect(0);
}

/// What version 1 of each format has gained since its first release.
fn additions() -> Workspace {
    let workspace = Workspace::empty();
    workspace.copy_from(&repository("tests/compatibility/additions-1"), ".");
    workspace
}

#[test]
fn types_links_and_tools_of_version_1_mean_what_they_did() {
    let workspace = additions();
    workspace.run("validate --config cedargate.yaml").expect(0);
    workspace.run("test policies --min-coverage 100").expect(0);
    assert_eq!(
        workspace.run("replay policies decisions.log --json").expect(0).json()["counts"],
        json!({"unchanged": 6, "changed": 0, "skipped": 1, "undetermined": {}})
    );
    let stack = Stack::start(workspace);
    stack.allow(&get("/docs/plan").bearer(&credential(&stack, "user")));
    stack.deny(&get("/docs/plan").bearer(&credential(&stack, "admin")), 403, "not_permitted");
}

#[test]
fn a_registered_provider_of_version_1_opens_from_the_store_and_from_an_export() {
    let (imported, server) = (additions(), Valkey::start(""));
    imported.configure(|config| config["store"] = json!({"url": server.url()}));
    imported.run("store import export.jsonl").expect(0);
    for workspace in [additions(), imported] {
        let registered: Value = serde_json::from_str(&workspace.read("provider.json")).unwrap();
        let stack = Stack::start(workspace);
        let call = get("/providers").bearer(&credential(&stack, "admin"));
        let listed =
            wait_for("the store", || call.send(stack.gate.admin).json().get("providers").cloned());
        assert_eq!(listed, json!([registered]));
    }
}
