use crate::support::*;

#[test]
fn each_limit_on_a_request_admits_its_figure_and_refuses_one_more() {
    let workspace = Workspace::example();
    let long_key = |length: usize| format!("apk_k{length}_{}", "s".repeat(length - 9));
    let entries = [512, 513]
        .map(|n| key_entry(&format!("k{n}"), &long_key(n)[9..], "tenant: acme, roles: viewer"));
    workspace.set_keys(&entries.concat());
    let sessions = Provider::publishing(&[]);
    sessions.answer(200, claims(json!({})));
    workspace.configure(|config| {
        config["sessions"] = json!([{"name": "web", "url": sessions.url, "header": "x-session", "call": {"timeout": "30s"}}]);
        config["headers"] = json!({"add": {"x-groups": "groups"}});
    });
    let stack = Stack::start(workspace);
    let user = |target: String| get(&target).bearer(&stack.token(json!({})));

    let with_query = |length: usize| user(format!("/tasks?{}", "q".repeat(length - 7)));
    stack.allow(&with_query(32 << 10));
    stack.deny(&with_query((32 << 10) + 1), 413, "too_large");

    let with_segments = |count: usize| get(&"/health".repeat(count));
    stack.allow(&with_segments(128));
    stack.deny(&with_segments(129), 413, "too_large");

    let with_id = |length| user(format!("/tasks/{}", "i".repeat(length)));
    stack.allow(&with_id(1024));
    stack.deny(&with_id(1025), 400, "bad_parameter");

    stack.allow(&get("/tasks").api_key(&long_key(512)));
    stack.deny(&get("/tasks").api_key(&long_key(513)), 401, "invalid_api_key");

    let with_session = |length| get("/tasks").header("x-session", "s".repeat(length));
    stack.allow(&with_session(8 << 10));
    stack.deny(&with_session((8 << 10) + 1), 401, "malformed_token");

    let others = ["alice", "acme", "viewer", "jwt", ISSUER].concat().len();
    let with_identity = |bytes: usize| {
        get("/tasks").bearer(&stack.token(json!({"groups": "g".repeat(bytes - others)})))
    };
    stack.allow(&with_identity(16 << 10));
    stack.deny(&with_identity((16 << 10) + 1), 413, "too_large");

    let padded =
        Vec::from_iter((24_200..24_500).map(|n| stack.token(json!({"pad": "p".repeat(n)}))));
    let (fitting, over) = padded.split_at(padded.partition_point(|token| token.len() <= 32 << 10));
    stack.allow(&get("/tasks").bearer(fitting.last().unwrap()));
    let (_, line) = stack.deny(&get("/tasks").bearer(&over[0]), 401, "malformed_token");
    assert_contains(line["detail"].as_str().unwrap(), "32 KiB");
}

#[test]
fn a_short_token_cannot_stand_for_a_huge_caller() {
    let stack = Stack::start(Workspace::example());
    let names = |first: &str, count: usize| {
        Vec::from_iter((1..count).map(|n| n.to_string()).chain([first.into()]))
    };
    let with = |tenants, roles: Vec<String>| {
        get("/orgs/acme/tasks")
            .bearer(&stack.token(json!({"tenant": names("acme", tenants), "roles": roles})))
    };
    stack.allow(&with(190, names("viewer", 100)));
    stack.deny(&with(210, names("viewer", 100)), 401, "bad_claim");
    stack.deny(&with(100, vec!["viewer".into(), "r".repeat(10_000)]), 401, "bad_claim");
}

#[test]
fn too_many_or_too_large_headers_are_refused_even_in_audit_mode() {
    let workspace = Workspace::example();
    workspace.configure(|config| config["mode"] = "audit_all".into());
    // Envoy's own limits are lower, and so are the application's.
    let stack = Stack::with_manager(workspace, |manager| {
        manager["max_request_headers_kb"] = 1024.into();
        manager["common_http_protocol_options"] = json!({"max_headers_count": 5000});
        manager["route_config"]["virtual_hosts"][0]["routes"][0] =
            json!({"match": {"prefix": "/"}, "direct_response": {"status": 200}});
    });
    // Beside these, a check has :method, :path, :scheme, :authority, content-length and two of Envoy's.
    let with_headers = |count, bytes| {
        (0..count).fold(get("/health"), |call, n| call.header(&format!("h{n}"), "v".repeat(bytes)))
    };
    for &port in &stack.envoy.ports {
        let statuses = [(993, 1), (994, 1), (1, 127 << 10), (1, 128 << 10)]
            .map(|(count, bytes)| with_headers(count, bytes).send(port).status);
        assert_eq!(statuses, [200, 413, 200, 413]);
    }
    for (count, status) in [(900, 404), (1001, 431)] {
        for call in [with_headers(count, 1), with_headers(count, 1).http2()] {
            assert_eq!(call.send(stack.gate.admin).status, status);
        }
    }
}

#[test]
fn our_own_endpoints_take_a_body_of_64_kib() {
    let workspace = Workspace::example();
    let (gate, admin) =
        (Gate::start(&workspace), workspace.signer().token(json!({"roles": ["admin"]})));
    let create = |length: usize| {
        post("/keys").bearer(&admin).body("application/json", " ".repeat(length - 2) + "{}")
    };
    assert_eq!(
        [64 << 10, (64 << 10) + 1].map(|length| create(length).send(gate.admin).status),
        [201, 413]
    );
}

#[test]
fn a_key_set_can_have_a_thousand_keys() {
    let workspace = Workspace::example();
    let with_keys = |count| {
        workspace.write(
            "keys/jwks.json",
            json!({"keys": vec![&workspace.signer().jwk; count]}).to_string(),
        );
        workspace.run("validate --config cedargate.yaml")
    };
    with_keys(1000).expect(0);
    assert_contains(&with_keys(1001).expect(1).stderr, "more than 1000 keys");
}

#[test]
fn a_bundle_that_is_too_large_is_refused_unread() {
    let workspace = Workspace::example();
    let nested = |levels| format!("policies/{}empty.cedar", "a/".repeat(levels));
    workspace.write(&nested(16), "");
    workspace.run("validate policies").expect(0);

    let sparse = std::fs::File::create(workspace.path("policies/huge.cedar")).unwrap();
    sparse.set_len(256 << 20).unwrap();
    assert_contains(
        &workspace.run("validate policies").expect(2).stderr,
        "the bundle is too large",
    );
    sparse.set_len(0).unwrap();

    workspace.write(&nested(17), "");
    assert_contains(&workspace.run("validate policies").expect(2).stderr, "16 levels");
}

#[test]
fn an_entity_can_have_ten_thousand_ancestors() {
    let workspace = Workspace::example();
    let with_groups = |count| {
        let groups =
            Vec::from_iter((0..count).map(|n| json!({"type": "Group", "id": format!("g{n}")})));
        let user = json!({"uid": {"type": "User", "id": "ann"}, "attrs": {}, "parents": groups});
        workspace.write("policies/entities.json", json!([user]).to_string());
        workspace.run("validate policies")
    };
    with_groups(10_000).expect(0);
    assert_contains(&with_groups(10_001).expect(1).stderr, "more than 10,000 ancestors");
}

#[test]
fn a_long_chain_of_entities_has_too_many_ancestors_in_all() {
    let workspace = Workspace::example();
    let chain = |length: usize| {
        let group = |n: usize| json!({"type": "Group", "id": n.to_string()});
        let links =
            (0..length).map(|n| json!({"uid": group(n), "attrs": {}, "parents": [group(n + 1)]}));
        workspace.write("policies/entities.json", Value::from_iter(links).to_string());
        workspace.run("validate policies")
    };
    chain(300).expect(0);
    // The first length at which N(N+1)/2 is over the limit.
    assert_contains(&chain(3162).expect(1).stderr, "5,000,000");
}

#[test]
fn each_listener_tells_how_many_streams_a_connection_may_have() {
    let workspace = Workspace::example();
    workspace.configure(|config| config["listen"]["http"] = "127.0.0.1:0".into());
    let gate = Gate::start(&workspace);
    let streams = ["grpc", "http", "admin"].map(|listener| {
        RUNTIME.block_on(async {
            let connection = Connection::open(gate.port_of(listener)).await;
            connection.send(&get("/other")).await;
            connection.max_streams()
        })
    });
    assert_eq!(streams, [4096, 4096, 8]);
}
