use super::*;

fn listed(workspace: &Workspace) -> Value {
    workspace.run("apikey list --json").expect(0).json()
}

#[test]
fn a_key_is_created_used_rotated_and_revoked_beside_a_running_server() {
    let workspace = Workspace::example();
    workspace.edit(
        "policies/api.yaml",
        "roles:\n",
        "principal: {attributes: {environment: String}}\nroles:\n",
    );
    workspace.write("policies/env.cedar", r#"forbid (principal, action, resource) when { principal has environment && principal.environment == "dev" };"#);
    workspace.configure(|config| {
        config["headers"] = json!({"add": {"x-platform": "attributes.platform"}})
    });
    let stack = Stack::start(workspace);
    stack.allow(&tasks("apk_ci7_secret"));
    stack.deny(&tasks("apk_no_such"), 401, "invalid_api_key");
    assert_eq!(listed(&stack), json!([]));
    assert!(
        !stack.path(".cedargate").exists(),
        "nothing is written until there is something to keep"
    );

    let key = create(
        &stack,
        "--name ci --attribute environment=prod --attribute platform=ios --expires-in 1d",
    );
    let (id, secret) = (id_of(&key), key.rsplit('_').next().unwrap());
    assert_eq!(hex::decode(secret).unwrap().len(), 32);
    stack.eventually(&tasks(&key), 200);
    assert_eq!(stack.allow(&tasks(&key)).upstream("x-platform"), ["ios"]);
    wait_for("its last use", || listed(&stack)[0]["last_used_at"].as_str().map(drop));
    assert_contains(&stack.run("apikey list").stdout, &format!("{id}  acme    ci    active"));
    stack.eventually(&tasks(&create(&stack, "--attribute environment=dev")), 403);

    let rotate = |overlap: &str| {
        stack
            .run(&format!("apikey rotate {id} --overlap {overlap}"))
            .expect(0)
            .stdout
            .trim()
            .to_owned()
    };
    let second = rotate("1h");
    stack.eventually(&tasks(&second), 200);
    stack.allow(&tasks(&key));
    let third = rotate("2s");
    stack.eventually(&tasks(&second), 401);
    stack.deny(&tasks(&key), 401, "invalid_api_key");
    stack.allow(&tasks(&third));

    stack.run(&format!("apikey revoke --config cedargate.yaml {third}")).expect(0);
    stack.eventually(&tasks(&third), 401);
    assert_contains(&stack.run(&format!("apikey rotate {id}")).expect(2).stderr, "is revoked");
    assert!(!stack.run("apikey revoke apk_nobody_HUSH").expect(1).stderr.contains("HUSH"));
    assert_contains(
        &stack.run("apikey create --tenant acme --role veiwer").expect(2).stderr,
        "did you mean `viewer`?",
    );

    let log = stack.run("apikey log").expect(0).stdout;
    let actions =
        log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["action"].take());
    assert_eq!(
        Value::from_iter(actions),
        json!(["create", "create", "rotate", "rotate", "revoke"])
    );
    assert!(!log.contains("sha256") && !stack.run("store export").stdout.contains(secret));
}

#[test]
fn create_can_print_an_entry_for_the_key_file_instead() {
    let workspace = Workspace::example();
    let printed = create(&workspace, "--entry --per-minute 60 --expires-at 2999-01-01");
    let (key, entry) = printed.split_once('\n').unwrap();
    workspace.write("keys.yaml", workspace.read("keys.yaml") + entry);
    let stack = Stack::start(workspace);
    assert_eq!(stack.allow(&tasks(key)).header("x-ratelimit-limit"), Some("60"));
    assert!(!stack.path(".cedargate").exists());
}

#[test]
fn keys_from_before_keep_working_in_the_file_and_in_the_store() {
    let workspace = Workspace::example();
    let bcrypt = format!(
        "  - {{id: b, opaque: true, prefix: sk_live_b, hash: '{}', tenant: acme, roles: viewer}}\n",
        bcrypt::hash("sk_live_b42", 4).unwrap()
    );
    workspace.set_keys(
        &(key_entry("s", "legacy.key", "opaque: true, tenant: acme, roles: viewer") + &bcrypt),
    );
    workspace.configure(|config| config["api_keys"]["header"] = "X-Legacy-Key".into());
    let stack = Stack::start(workspace);
    let check = || {
        for (key, id) in [("legacy.key", "s"), ("sk_live_b42", "b")] {
            let reply = stack.allow(&get("/tasks").header("x-legacy-key", key));
            assert_eq!(
                (reply.upstream("x-api-key-id"), reply.upstream("x-legacy-key")),
                (vec![id.to_owned()], vec![])
            );
            stack.deny(&tasks(&format!("{key}x")), 401, "invalid_api_key");
            stack.deny(&tasks(&format!("apk_{id}_{key}")), 401, "invalid_api_key");
        }
    };
    check();
    stack.deny(
        &tasks("legacy.key").header("x-legacy-key", "sk_live_b42"),
        400,
        "ambiguous_request",
    );

    let file = stack.read("keys.yaml");
    stack.run("apikey import keys.yaml").expect(0);
    assert_contains(&stack.run("apikey rotate s").expect(2).stderr, "is in the key file");
    stack.set_keys("");
    stack.gate.process.wait_for_log("reloaded the key file");
    check();

    // Neither the file nor another import brings a revoked key back.
    stack.run("apikey revoke s").expect(0);
    stack.write("keys.yaml", file + &key_entry("marker", "s", "tenant: acme, roles: viewer"));
    stack.eventually(&tasks("apk_marker_s"), 200);
    assert_contains(&stack.run("apikey import keys.yaml").expect(0).stdout, "skipped");
    stack.deny(&tasks("legacy.key"), 401, "api_key_revoked");
}

#[test]
fn kill_9_during_writes_loses_nothing_that_was_acknowledged() {
    let workspace = Workspace::example();
    let admin = workspace.signer().token(json!({"permissions": ["cedargate.keys:*"]}));
    let (mut created, mut revoked) = (Vec::new(), Vec::new());
    for round in 0..6 {
        let gate = Gate::start(&workspace);
        let attempt = |path: &str| {
            post(path).bearer(&admin).try_send(gate.admin).filter(|reply| reply.status < 300)
        };
        let write = || {
            let mut acknowledged = Vec::new();
            while let Some(reply) = attempt("/keys") {
                let id = reply.json()["id"].as_str().unwrap().to_owned();
                let is_revoked =
                    acknowledged.len() % 2 == 0 && attempt(&format!("/keys/{id}/revoke")).is_some();
                acknowledged.push((id, is_revoked));
            }
            acknowledged
        };
        std::thread::scope(|scope| {
            let writers = [(); 3].map(|()| scope.spawn(write));
            created.push(id_of(&create(&workspace, "")).to_owned());
            wait_for("some writes", || {
                (gate.process.stderr().matches(" audit ").count() > 10 + round).then_some(())
            });
            gate.process.signal("KILL");
            for (id, is_revoked) in writers.into_iter().flat_map(|writer| writer.join().unwrap()) {
                revoked.extend(is_revoked.then(|| id.clone()));
                created.push(id);
            }
        });
    }
    let keys = listed(&workspace);
    let status = |id: &String| {
        keys.as_array()
            .unwrap()
            .iter()
            .find(|key| key["id"] == **id)
            .map(|key| key["status"].clone())
    };
    assert!(created.len() > 30 && created.iter().all(|id| status(id).is_some()));
    assert!(revoked.len() > 10 && revoked.iter().all(|id| status(id) == Some("revoked".into())));
}

#[test]
fn a_damaged_key_holds_up_no_other_change() {
    let stack = Stack::start(Workspace::example());
    let export = r#"{"cedargate_store": 1}
        {"table": "access", "id": "key:bad", "value": {"id": "bad"}}
        {"records": 1}"#;
    stack.write("export.jsonl", export);
    stack.run("store import export.jsonl").expect(0);
    stack.eventually(&tasks(&create(&stack, "")), 200);
    stack.deny(&tasks("apk_bad_secret"), 401, "invalid_api_key");
    stack.gate.process.wait_for_log("a stored key is damaged");
}
