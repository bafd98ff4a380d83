use super::*;

#[test]
fn stock_oauth_and_grpc_clients_exchange_and_refresh() {
    let (workspace, port) = (Workspace::example(), free_port());
    let issuer = format!("http://127.0.0.1:{port}");
    workspace.configure(|config| {
        config["listen"]["http"] = format!("127.0.0.1:{port}").into();
        config["tokens"] = json!({"issuer": issuer, "audience": AUDIENCE, "signing_key_files": "keys/private.pem"});
    });
    let key = create(&workspace, "--permission tasks:create --attribute environment=production");
    let stack = Stack::start(workspace);
    let mut clients = node("token-clients.js");
    clients
        .args([&issuer, &stack.gate.grpc])
        .arg(repository("proto/cedargate/v1/tokens.proto"))
        .arg(&key);
    let tokens = Output::of(&mut clients).expect(0).json();
    for token in tokens["live"].as_array().unwrap().iter().map(|token| token.as_str().unwrap()) {
        assert_eq!(
            stack.allow(&post("/process/run").bearer(token)).upstream("x-api-key-id"),
            [id_of(&key)]
        );
        stack.deny(&get("/orgs/globex/tasks").bearer(token), 403, "forbidden_by_policy");
    }
    stack.deny(&get("/tasks").bearer(tokens["ended"].as_str().unwrap()), 401, "token_revoked");
}

#[test]
fn reuse_ends_a_family_everywhere_and_a_race_has_one_winner() {
    let server = Valkey::start("");
    let fleet = Fleet::on(&server);
    let ([a, b], key) = (&fleet.0, fleet.create(""));
    let (bystander, _) = tokens_in(&exchange(a, &key));
    let (first_access, first) = tokens_in(&exchange(a, &key));
    let (second_access, second) = tokens_in(&refresh(b, &first));
    b.allow(&first_access);
    a.deny(&get("/tasks").bearer(&second), 401, "malformed_token");
    a.deny(&tasks(&second), 401, "invalid_api_key");
    assert_eq!(
        token_request(
            a,
            &format!("grant_type=refresh_token&client_id=other&refresh_token={second}")
        )
        .status,
        400
    );
    assert_eq!(refresh(a, &format!("rft_{0}_{0}", "0".repeat(64))).status, 400);
    a.allow(&second_access);

    assert_eq!(refresh(a, &first).json()["error"], "invalid_grant");
    for access in [first_access, second_access] {
        fleet.everywhere(&access, 401);
    }
    assert_eq!(refresh(b, &second).status, 400);
    b.allow(&bystander);

    for _ in 0..5 {
        let (_, contested) = tokens_in(&exchange(a, &key));
        let replies = std::thread::scope(|scope| {
            let racers = Vec::from_iter(
                fleet
                    .0
                    .iter()
                    .cycle()
                    .take(12)
                    .map(|stack| scope.spawn(|| refresh(stack, &contested))),
            );
            Vec::from_iter(racers.into_iter().map(|racer| racer.join().unwrap()))
        });
        let (won, lost): (Vec<_>, Vec<_>) =
            replies.into_iter().partition(|reply| reply.status == 200);
        assert!(won.len() == 1 && lost.iter().all(|reply| reply.status == 400), "{won:?} {lost:?}");
        fleet.everywhere(&tokens_in(&won[0]).0, 401);
    }
}

#[test]
fn tokens_share_their_keys_limit_and_end_with_it() {
    let server = Valkey::start("");
    let fleet = Fleet::on(&server);
    let [a, b] = &fleet.0;
    let limited = fleet.create("--per-hour 5");
    let (access, renewal) = tokens_in(&exchange(a, &limited));
    assert_eq!(fleet.allowed_of(10, &access), 4);
    for refused in [exchange(b, &limited), refresh(b, &renewal)] {
        assert!(refused.status == 429 && refused.header("retry-after").is_some());
    }

    for ending in ["apikey revoke ID", "apikey rotate ID --overlap 0s"] {
        let key = fleet.create("");
        let (access, renewal) = tokens_in(&exchange(a, &key));
        b.allow(&access);
        a.run(&ending.replace("ID", id_of(&key))).expect(0);
        fleet.everywhere(&access, 401);
        assert_eq!(refresh(b, &renewal).status, 400);
    }
    let ending = fleet.create("--expires-in 6s");
    let brief = exchange(a, &ending);
    assert!(brief.json()["expires_in"].as_u64().unwrap() <= 6);
    let (access, renewal) = tokens_in(&brief);
    fleet.everywhere(&access, 401);
    fleet.everywhere(&tasks(&ending), 401);
    // The first use, since a second one is refused whether or not the token has ended.
    assert_eq!(refresh(b, &renewal).status, 400);
}

#[test]
fn signing_keys_rotate_and_lifetimes_are_configurable() {
    let server = Valkey::start("");
    let fleet = Fleet::on(&server);
    let (stack, key) = (&fleet.0[0], fleet.create(""));
    let (by_old_key, _) = tokens_in(&exchange(stack, &key));
    stack.run("keygen next --algorithm EdDSA").expect(0);
    let published = |count: usize| {
        let keys =
            || get("/.well-known/jwks.json").send(stack.gate.port_of("http")).json()["keys"].take();
        wait_for("the key set", || {
            Some(keys()).filter(|keys| keys.as_array().unwrap().len() == count)
        })
    };
    stack.configure(|config| {
        config["tokens"]["signing_key_files"] = json!(["next/private.pem", "keys/private.pem"])
    });
    assert!(published(2).as_array().unwrap().iter().all(|key| key.get("d").is_none()));
    let (by_new_key, _) = tokens_in(&exchange(stack, &key));
    stack.allow(&by_old_key);
    fleet.0[1].deny(&by_new_key, 401, "bad_signature");

    let settings = json!({"signing_key_files": "next/private.pem", "access_lifetime": "1s", "refresh_lifetime": "1h"});
    stack.configure(|config| config["tokens"] = changed(config["tokens"].take(), settings));
    published(1);
    stack.allow(&by_new_key);
    stack.deny(&by_old_key, 401, "bad_signature");
    let brief = exchange(stack, &key);
    assert_eq!(brief.json()["refresh_expires_in"], 3600);
    stack.eventually(&tokens_in(&brief).0, 401);
    tokens_in(&refresh(stack, &tokens_in(&brief).1));
}

#[test]
fn a_tenant_cannot_fill_the_store_with_exchanges() {
    let server = Valkey::start("");
    let fleet = Fleet::with(json!({"url": server.url()}), |workspace| {
        workspace.configure(|config| config["tokens"]["exchanges_per_hour"] = 2.into());
    });
    let ([a, b], [one, other]) = (&fleet.0, [(); 2].map(|()| fleet.create("")));
    let (_, refresh_token) = tokens_in(&exchange(a, &one));
    assert_eq!([exchange(b, &other), exchange(a, &other)].map(|reply| reply.status), [200, 429]);
    assert_eq!(refresh(b, &refresh_token).status, 200);
}

#[test]
fn only_its_own_client_or_none_revokes_a_refresh_token() {
    let server = Valkey::start("");
    let fleet = Fleet::on(&server);
    let (stack, key) = (&fleet.0[0], fleet.create(""));
    let issued = exchange(stack, &key);
    assert_eq!(
        ["cache-control", "pragma"].map(|name| issued.header(name)),
        [Some("no-store"), Some("no-cache")]
    );
    let (access, renewal) = tokens_in(&issued);
    let revoke = |id: &str, secret: &str| {
        let form = format!("token={renewal}&client_id={id}&client_secret={secret}");
        post("/oauth/revoke")
            .body("application/x-www-form-urlencoded", form)
            .send(stack.gate.port_of("http"))
            .status
    };
    assert_eq!([revoke(id_of(&key), "wrong"), revoke("ci7", "apk_ci7_secret")], [401, 200]);
    stack.allow(&access);
    assert_eq!(revoke(id_of(&key), &key), 200);
    stack.deny(&access, 401, "token_revoked");

    let metadata =
        get("/.well-known/oauth-authorization-server/of/a/path").send(stack.gate.port_of("http"));
    assert_eq!(metadata.json()["issuer"], "https://gate.test");
}

#[test]
fn authlib_and_the_python_mcp_sdk_accept_the_metadata() {
    let workspace = Workspace::example();
    workspace.configure(|config| {
        config["listen"]["http"] = "127.0.0.1:0".into();
        config["tokens"] = json!({"issuer": "https://gate.test", "audience": AUDIENCE, "signing_key_files": "keys/private.pem"});
    });
    let gate = Gate::start(&workspace);
    let metadata = get("/.well-known/oauth-authorization-server").send(gate.port_of("http")).body;
    let validated = Output::of(python("oauth_metadata.py", "oauth-validators").arg(metadata));
    assert_eq!(validated.expect(0).stdout, "https://gate.test/oauth/token\n");
}
