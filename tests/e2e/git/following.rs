use aws_lc_rs::hmac;

use super::*;
use crate::serving::grpc_health;

fn status(stack: &Stack) -> Value {
    let token = stack.token(json!({"permissions": ["cedargate.status:read"]}));
    get("/status").bearer(&token).send(stack.gate.admin).json()
}

#[test]
fn pushes_go_live_or_are_refused_while_no_request_fails() {
    let workspace = Workspace::example();
    let first = Repository::create(&workspace).git("rev-parse HEAD");
    workspace.write("server/token", "HUSH");
    workspace.write("git-token", "HUSH\n");
    let (_server, url) = serve(&workspace, "http");
    follow(&workspace, &url, json!({"token_file": "git-token"}));
    let stack = Stack::start(workspace);
    let repository = Repository { workspace: &stack };
    wait_until_live(&stack.gate, &first);

    let token = stack.token(json!({}));
    let closed = get("/tasks/closed").bearer(&token);
    let in_force = |commit: &str, status: u16| {
        let (reply, decision) = stack.send(&closed);
        assert_eq!((reply.status, &decision["revision"]), (status, &json!(commit)));
    };
    stack.during(
        &[(get("/tasks").bearer(&token), 200), (get("/orgs/globex/tasks").bearer(&token), 403)],
        || {
            in_force(&first, 200);
            let good = repository.push_file("close.cedar", CLOSE);
            stack.eventually(&closed, 403);
            in_force(&good, 403);

            let broken = repository.push_file("close.cedar", "forbid (principal, action);");
            assert_contains(&refusal_of(&stack.gate, &broken), "authz/close.cedar:1:");
            in_force(&good, 403);

            let opening = stack.read("policies/tenants.cedar").replacen(
                "when { resource has tenant }",
                "when { false }",
                1,
            );
            stack.write("clone/authz/close.cedar", "");
            let failing = repository.push_file("tenants.cedar", &opening);
            assert_contains(
                &refusal_of(&stack.gate, &failing),
                "GET /orgs/acme/tasks as globex-admin: expected 403, got 200",
            );
            in_force(&good, 403);
            let bundle = wait_for("the status", || {
                Some(status(&stack)["bundle"].take())
                    .filter(|b| b["git"]["refused"]["commit"] == *failing)
            });
            assert_eq!(bundle["revision"], *good);
            assert_contains(bundle["git"]["refused"]["why"].as_str().unwrap(), "of its tests fail");

            repository.git(&format!("reset --quiet --hard {first}"));
            let rewritten = repository.push("--amend --message rewritten");
            stack.eventually(&closed, 200);
            in_force(&rewritten, 200);
            assert_eq!(status(&stack)["bundle"]["git"]["refused"], Value::Null);
        },
    );
    assert!(!stack.gate.process.stderr().contains("HUSH"));
}

#[test]
fn a_commit_that_would_fill_the_disk_is_not_fetched() {
    let workspace = Workspace::example();
    let repository = Repository::create(&workspace);
    let (_server, url) = serve(&workspace, "http");
    follow(&workspace, &url, json!({"max_megabytes": 1}));
    let push_noise = |bytes: usize| {
        workspace.write("clone/noise", Vec::from_iter((0..bytes).map(|_| fastrand::u8(..))));
        repository.push("")
    };
    let gate = Gate::start(&workspace);
    // Together these would be over the limit.
    for _ in 0..2 {
        wait_until_live(&gate, &push_noise(900 << 10));
    }
    assert_contains(
        &refusal_of(&gate, &push_noise(20 << 20)),
        "over 1 MiB to fetch; see `max_megabytes`",
    );
    assert_eq!(get("/readyz").send(gate.admin).status, 200);
    wait_until_live(&gate, &push_noise(1));
}

#[test]
fn status_needs_its_own_permission_even_in_audit_mode() {
    let workspace = Workspace::example();
    workspace.configure(|config| config["mode"] = "audit_all".into());
    let stack = Stack::start(workspace);
    let admin = stack.token(json!({"roles": ["admin"], "permissions": ["*"]}));
    let statuses = [get("/status"), get("/status").bearer(&admin)]
        .map(|call| call.send(stack.gate.admin).status);
    assert_eq!(statuses, [401, 403]);
    stack.write("keys.yaml", "version: 9");
    stack.gate.process.wait_for_log("refused the new key file");
    assert_eq!(status(&stack)["refused"][0]["part"], "key file");
}

#[test]
fn a_restart_during_an_outage_serves_the_last_good_commit() {
    let workspace = Workspace::example();
    let repository = Repository::create(&workspace);
    let (server, url) = serve(&workspace, "http");
    follow(&workspace, &url, json!({"timeout": "1s"}));

    workspace.write("server/outage", "down");
    let gate = Gate::start(&workspace);
    gate.process.wait_for_log("cannot fetch the policies");
    assert_eq!(["/healthz", "/readyz"].map(|path| get(path).send(gate.admin).status), [200, 503]);
    assert_eq!(grpc_health(&gate, "").as_str_name(), "NOT_SERVING");
    let envoy =
        Envoy::in_front_of(&gate.grpc, *application::PORT, &json!({"failure_mode_allow": true}));
    assert_eq!(get("/health").send(envoy.ports[0]).status, 503);

    let good = repository.push_file("close.cedar", CLOSE);
    workspace.write("server/outage", "");
    wait_until_live(&gate, &good);
    wait_for("gRPC health", || (grpc_health(&gate, "").as_str_name() == "SERVING").then_some(()));
    refusal_of(&gate, &repository.push_file("close.cedar", "nonsense"));
    drop(gate);

    for outage in ["", "down", "stall"] {
        workspace.write("server/outage", outage);
        let gate = Gate::start(&workspace);
        wait_until_live(&gate, &good);
        if outage == "stall" {
            gate.process.wait_for_log("git ls-remote timed out");
            wait_for("git's helper to end", || server.stdout().contains("hung up").then_some(()));
        }
    }

    // What was saved for one ref does not stand in for another.
    workspace.write("server/outage", "down");
    follow(&workspace, &url, json!({"ref": "release"}));
    let gate = Gate::start(&workspace);
    gate.process.wait_for_log("cannot fetch the policies");
    assert_eq!(get("/readyz").send(gate.admin).status, 503);
}

#[test]
fn a_saved_commit_that_is_damaged_or_newer_is_not_used() {
    let workspace = Workspace::example();
    let commit = Repository::create(&workspace).git("rev-parse HEAD");
    follow(&workspace, "server/policies.git", json!({}));
    wait_until_live(&Gate::start(&workspace), &commit);
    let saved =
        std::fs::read_dir(workspace.path(".cedargate")).unwrap().next().unwrap().unwrap().path();
    let intact = std::fs::read_to_string(&saved).unwrap();

    let newer = intact.replace("\"version\":1", "\"version\":2");
    std::fs::write(&saved, &newer).unwrap();
    wait_until_live(&Gate::start(&workspace), &commit);
    assert_eq!(std::fs::read_to_string(&saved).unwrap(), newer);

    std::fs::remove_dir_all(workspace.path("server")).unwrap();
    for (text, why) in [
        (newer, "from a newer cedargate"),
        (intact.replace("tenants.cedar", "tenants.txt"), "is damaged"),
    ] {
        std::fs::write(&saved, text).unwrap();
        let gate = Gate::start(&workspace);
        gate.process.wait_for_log(why);
        assert_eq!(get("/readyz").send(gate.admin).status, 503);
    }
}

#[test]
fn a_ref_is_one_branch_tag_or_commit() {
    let workspace = Workspace::example();
    let repository = Repository::create(&workspace);
    let [pinned, tagged] = ["one", "two"].map(|name| repository.push(&format!("--message {name}")));
    repository.git("tag --annotate --message release v1");
    repository.git("push --quiet origin v1 HEAD:refs/tags/main");
    let head = repository.push("");
    let url = format!("file://{}", workspace.path("server/policies.git").display());
    for (reference, commit) in [
        ("refs/heads/main", &head),
        ("HEAD", &head),
        ("v1", &tagged),
        ("refs/tags/main", &tagged),
        (&pinned, &pinned),
    ] {
        follow(&workspace, &url, json!({"ref": reference}));
        assert_contains(
            &workspace.run("validate --config cedargate.yaml --fetch").expect(0).stderr,
            commit,
        );
    }
    for (settings, message) in [
        (json!({}), "both a branch and a tag"),
        (json!({"ref": &pinned[..8]}), "a commit needs its full id"),
        (json!({"ref": "--upload-pack=x"}), "is not the name of a branch"),
        (json!({"ref": "v1", "path": "absent"}), "it has no folder `absent`"),
        (json!({"path": "../authz"}), "must stay inside"),
        (json!({"url": "https://user:HUSH@git.invalid/a.git"}), "a credential in the URL"),
        (json!({"url": "http://git.invalid/a.git"}), "loopback only"),
        (json!({"url": "ext::sh"}), "not a git URL"),
        (json!({"url": "git@git.invalid:a.git"}), "ssh needs"),
    ] {
        follow(&workspace, &url, settings);
        let output = workspace.run("validate --config cedargate.yaml --fetch --json").expect(1);
        assert_contains(&output.stdout, message);
        assert!(!output.stdout.contains("HUSH"));
    }
}

#[test]
fn only_an_authenticated_webhook_triggers_a_fetch() {
    let workspace = Workspace::example();
    let repository = Repository::create(&workspace);
    follow(&workspace, "server/policies.git", json!({"interval": "1h"}));
    let gate = Gate::start(&workspace);
    wait_until_live(&gate, &repository.git("rev-parse HEAD"));
    let hook = || post("/webhook").body("application/json", "{}");
    assert_eq!(hook().send(gate.admin).status, 404);

    workspace.write("hook-secret", "open sesame\n");
    let on_reload = repository.push("");
    follow(
        &workspace,
        "server/policies.git",
        json!({"interval": "1h", "webhook_secret_file": "hook-secret"}),
    );
    wait_until_live(&gate, &on_reload);
    let github = |secret: &str, body: &str| {
        let signature =
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body.as_bytes());
        hook().header("x-hub-signature-256", format!("sha256={}", hex::encode(signature)))
    };
    let gitlab = |secret: &str| hook().header("x-gitlab-token", secret);
    for call in
        [hook(), github("guess", "{}"), github("open sesame", "{ }"), gitlab("open"), gitlab("")]
    {
        assert_eq!(call.send(gate.admin).status, 401, "{call:?}");
    }
    for call in [github("open sesame", "{}"), gitlab("open sesame")] {
        let commit = repository.push("");
        assert_eq!(call.send(gate.admin).status, 202);
        wait_until_live(&gate, &commit);
    }
    let commit = repository.push("");
    gate.process.signal("HUP");
    wait_until_live(&gate, &commit);
}

#[test]
fn a_key_made_without_the_bundle_at_hand_comes_with_a_warning() {
    let workspace = Workspace::example();
    let create = || workspace.run("apikey create --tenant acme --role viewer").expect(0).stderr;
    assert!(!create().contains("not checked"));
    follow(&workspace, "server/policies.git", json!({}));
    assert_contains(&create(), "roles and permissions were not checked");
}
