use super::*;

#[test]
fn a_token_is_found_where_the_configuration_says() {
    let workspace = Workspace::example();
    let places = json!([{"header": "X-Token"}, {"header": "authorization", "prefix": "Token"}, {"cookie": "jwt"}]);
    workspace.configure(|config| {
        config["credentials"] = json!({"tokens": places});
        config["headers"] = json!({"forward_bearer_token": false});
    });
    let stack = Stack::start(workspace);
    let token = stack.token(json!({}));
    let cookie = format!("a=1; jwt={token}; b=2");
    assert!(stack.allow(&get("/tasks").header("x-token", &token)).upstream("x-token").is_empty());
    stack.allow(&get("/tasks").header("authorization", format!("token {token}")));
    for call in [get("/tasks"), get("/tasks").http2()] {
        stack.allow(&call.clone().header("cookie", "x=1").header("cookie", &cookie));
        stack.deny(
            &call.header("cookie", "jwt=other").header("cookie", &cookie),
            400,
            "ambiguous_request",
        );
    }
    stack.deny(
        &get("/tasks").header("cookie", format!("%6awt=other; {cookie}")),
        400,
        "ambiguous_request",
    );
    stack.deny(&get("/tasks").bearer(&token), 401, "no_credential");
    stack.deny(
        &get("/tasks").header("x-token", "junk").header("cookie", &cookie),
        401,
        "malformed_token",
    );
}

#[test]
fn a_cookie_changes_nothing_from_another_site() {
    let workspace = Workspace::example();
    workspace.configure(|config| {
        config["credentials"] =
            json!({"tokens": [{"cookie": "jwt"}], "trusted_origins": "https://App.test/"})
    });
    let stack = Stack::start(workspace);
    let cookie = format!("jwt={}", stack.token(json!({"roles": ["member"]})));
    let create = || post("/tasks").header("cookie", &cookie);
    stack.allow(&get("/tasks").header("cookie", &cookie).header("origin", "https://evil.test"));
    stack.allow(&create().header("origin", "https://api.test"));
    stack.allow(&create().header("referer", "https://api.test/page"));
    stack.allow(
        &create().header("origin", "https://app.test").header("sec-fetch-site", "cross-site"),
    );
    for origin in [
        "https://evil.test",
        "https://api.test.evil.test",
        "https://api.test:8443",
        "http://app.test",
        "null",
    ] {
        stack.deny(
            &create().header("origin", origin).header("referer", "https://api.test/"),
            403,
            "cross_origin",
        );
    }
    stack.deny(&create(), 403, "cross_origin");
    stack.deny(
        &create().header("origin", "http://api.test").header("sec-fetch-site", "cross-site"),
        403,
        "cross_origin",
    );
    let socket = get("/tasks")
        .header("cookie", &cookie)
        .header("upgrade", "websocket")
        .header("connection", "upgrade");
    stack.deny(&socket.header("origin", "https://evil.test"), 403, "cross_origin");
}

#[test]
fn a_custom_authenticator_gets_one_header_and_fails_closed() {
    let (workspace, endpoint) = (Workspace::example(), Provider::publishing(&[]));
    let session = json!([{"name": "legacy", "url": endpoint.url, "header": "x-session", "claims": {"subject": "user"}, "call": {"timeout": "2s"}}]);
    workspace.configure(|config| config["sessions"] = session);
    let stack = Stack::start(workspace);
    let tasks = |id: &str| get("/tasks").header("x-session", id).header("cookie", "private=1");
    let user = |more| changed(json!({"user": 7, "tenant": "acme", "roles": ["viewer"]}), more);

    endpoint.answer(200, user(json!({})));
    assert_eq!(stack.allow(&tasks("good")).upstream("x-user-id"), ["legacy::7"]);
    let sent = endpoint.last_headers();
    assert!(sent["x-session"] == "good" && !sent.contains_key("cookie"));
    stack.allow(&tasks("Token good"));
    assert_eq!(endpoint.last_headers()["x-session"], "Token good");
    stack.deny(&tasks("good").bearer("junk"), 401, "malformed_token");

    for (id, status, body, expected, reason) in [
        ("unknown", 401, json!({}), 401, "inactive_credential"),
        ("inactive", 200, user(json!({"active": false})), 401, "inactive_credential"),
        ("fraction", 200, user(json!({"expires_at": 1.5})), 401, "token_expired"),
        ("over", 200, user(json!({"expires_at": "2020-01-01T00:00:00Z"})), 401, "token_expired"),
        ("nameless", 200, json!({}), 401, "bad_claim"),
        ("redirected", 302, user(json!({})), 503, "provider_unavailable"),
        ("garbled", 200, json!("ok"), 503, "provider_unavailable"),
        ("huge", 200, user(json!({"padding": "x".repeat(300_000)})), 503, "provider_unavailable"),
    ] {
        endpoint.answer(status, body);
        stack.deny(&tasks(id), expected, reason);
    }

    endpoint.stall();
    let before = endpoint.requests();
    let statuses = std::thread::scope(|scope| {
        let start = |n: usize| (tasks(&format!("flood-{n}")), stack.envoy.ports[0]);
        let threads = Vec::from_iter(
            (0..200).map(start).map(|(call, port)| scope.spawn(move || call.send(port).status)),
        );
        stack.allow(&get("/tasks").bearer(&stack.token(json!({}))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });
    assert_eq!(statuses, [503; 200]);
    let shed = wait_for("every line", || {
        let lines = stack.gate.decisions();
        let count = |reason: &str| lines.iter().filter(|line| line["reason"] == reason).count();
        (count("overloaded") + count("provider_unavailable") == 206).then(|| count("overloaded"))
    });
    assert!(shed > 0 && endpoint.requests() - before <= 200 - shed);
}

#[test]
fn a_workload_is_known_by_the_certificate_that_envoy_verified() {
    let workspace = Workspace::example();
    let authority = Authority::create(&workspace, "ca");
    authority.issue(&workspace, "server", None);
    for name in ["billing/sa/worker", "billing/sa/other", "billing-2/sa/worker"] {
        authority.issue(&workspace, name, Some(&format!("spiffe://mesh.test/ns/{name}")));
    }
    let Stack { envoy, gate, workspace } = Stack::with_tls(workspace, &json!({}));
    let request = |name: Option<&str>, method: &str, port: u16| {
        tls_client(&workspace, name)
            .request(method.parse().unwrap(), format!("https://127.0.0.1:{port}/tasks"))
    };
    assert_eq!(send(request(Some("billing/sa/worker"), "GET", envoy.ports[0])).status, 401);

    workspace.configure(|config| {
        config["workloads"] = json!([
            {"id": "spiffe://mesh.test/ns/billing/*", "tenant": "acme", "roles": "viewer"},
            {"id": "spiffe://mesh.test/ns/billing/sa/worker", "tenant": "acme", "roles": "member"},
        ]);
    });
    gate.process.wait_for_log("reloaded the providers");
    for &port in &envoy.ports {
        let reply = send(request(Some("billing/sa/worker"), "POST", port));
        assert_eq!(
            ["x-user-id", "x-auth-method"].map(|name| reply.upstream(name).concat()),
            ["spiffe://mesh.test/ns/billing/sa/worker", "mtls"]
        );
        let statuses = [
            request(Some("billing/sa/other"), "GET", port),
            request(Some("billing/sa/other"), "POST", port),
            request(Some("billing-2/sa/worker"), "GET", port),
            request(None, "GET", port)
                .header("x-forwarded-client-cert", "URI=spiffe://mesh.test/ns/billing/sa/worker"),
            request(Some("billing/sa/worker"), "GET", port).bearer_auth("junk"),
        ];
        assert_eq!(statuses.map(|request| send(request).status), [200, 403, 401, 401, 401]);
    }
}

#[test]
fn a_stream_ends_when_its_credential_does() {
    let workspace = Workspace::example();
    workspace.edit(
        "policies/api.yaml",
        "routes:\n",
        "routes:\n  - {route: ANY /events/**, permission: 'tasks:list', streaming: true}\n",
    );
    let stack = Stack::start(workspace);
    let expiry = now() + 4;
    let token = stack.token(json!({"exp": expiry}));
    let seen = |path: &str| {
        stack
            .send_via(false, &get(path).bearer(&token).header("x-auth-expires-at", "never"))
            .0
            .upstream("x-auth-expires-at")
    };
    assert_eq!(seen("/events"), [jiff::Timestamp::from_second(expiry).unwrap().to_string()]);
    assert!(seen("/tasks").is_empty());

    // The application never ends this response, so returning at all means that Envoy cut it.
    let watch =
        get("/events/Watch").bearer(&token).header("x-envoy-upstream-stream-duration-ms", "0");
    std::thread::scope(|scope| {
        for (call, &port) in [watch.clone(), watch.http2()].into_iter().zip(&stack.envoy.ports) {
            scope.spawn(move || {
                let reply = call.send(port);
                assert_eq!((reply.status, reply.body.as_str()), (200, "first event\n"));
                // Well short of Envoy's own route timeout of 15 s.
                assert!((expiry - 1..expiry + 8).contains(&now()), "{} s late", now() - expiry);
            });
        }
    });
}
