//! What chooses a route beside its path: the query and a method override. Also Envoy's extensions.

use super::*;

const BY_QUERY: &str = r#"routes:
  - {route: "POST /books/{id}", permission: "books:update", id: path.id}
  - {route: "ANY /books/{id}?action=delete", permission: "books:delete", id: path.id}
  - {route: "POST /books/{id}?action=delete&dry", permission: "books:read", id: path.id}
  - {route: "POST /books/{id}?acl", permission: "books:cancel", id: path.id}
  - {route: "POST /books/{id}?op[type]=delete", permission: "books:delete", id: path.id}
  - {route: "GET /only?view=all", permission: "books:read"}
"#;

#[test]
fn a_query_parameter_can_choose_the_route() {
    let client = Client::start(BY_QUERY);
    client.reaches(post("/books/8?action=save&other=1"), "POST /books/{id}", "8");
    client.reaches(post("/books/8?acl"), "POST /books/{id}?acl", "8");
    client.reaches(post("/books/8?dry=1&action=delete"), "POST /books/{id}?action=delete&dry", "8");
    client.reaches(form_to("/books/8", "title=action"), "POST /books/{id}", "8");
    client.allowed(get("/only?view=all"));
    client.refused(get("/only?view=some"), 403, "no route");
    for query in ["action=delete", "x=1&%61ction=d%65lete"] {
        client.refused(post(&format!("/books/8?{query}")), 403, "no permit");
    }
    for query in
        "action=DELETE action=delete+ action=delete%00 action=save&action=delete Action=delete \
        action[]=delete x=1;action=delete action=save,delete action=delete&acl ?action=delete x=?&action=delete ?_method=DELETE"
            .split_whitespace()
    {
        client.refused(post(&format!("/books/8?{query}")), 400, "");
    }
    client.refused(form_to("/books/8", "action=delete"), 400, "outside the query");
    client.refused(json_to("/books/8", json!({"Action": "delete"})), 400, "outside the query");

    client.refused(post("/books/8").untyped_body("action=delete"), 400, "outside the query");
    client.refused(
        post("/books/8").body("text/plain", r#"{"action":"delete"}"#),
        400,
        "outside the query",
    );
    for odd in ["1e999", "NaN"] {
        let text = format!(r#"{{"x": {odd}, "action": "delete"}}"#);
        client.refused(post("/books/8").body("text/plain", text), 400, "");
    }
    client.allowed(post("/books/8").untyped_body("a;".repeat(16 << 10)));
    client.refused(post("/books/8").untyped_body("a;".repeat((16 << 10) + 1)), 413, "");
    let mixed = |part: &str| {
        post("/books/8")
            .body("multipart/mixed; boundary=b", format!("--b\r\n{part}\r\n\r\nx\r\n--b--"))
    };
    client.refused(mixed("Content-Disposition: form-data; name=action"), 400, "named parts");
    client.refused(mixed("Content-ID: action"), 400, "outside the query");
    client.allowed(mixed("Content-Type: text/plain\r\nContent-ID: <first>"));
    client.refused(
        post("/books/8").body("multipart/mixed", "action=delete"),
        400,
        "outside the query",
    );
    client.refused(
        post("/books/8").body("text/x-json", r#"/**/{"action":"delete"}"#),
        400,
        "like JSON",
    );
    client.refused(post("/books/8").body("text/plain", "{'action':1}"), 400, "like JSON");
    client.refused(
        mixed("Content-Disposition: inline; filename*=utf-8''action"),
        400,
        "named parts",
    );
    let wide = Vec::from_iter(r#"{"action":1}"#.encode_utf16().flat_map(u16::to_be_bytes));
    client.refused(post("/books/8").body("text/plain", wide), 400, "outside the query");
    client.refused(post("/books/8").body("text/plain", "{action: 1}"), 400, "like JSON");
    client.refused(
        json_to("/books/8", json!({"op": {"type": "delete"}})),
        400,
        "outside the query",
    );
    client.allowed(post("/books/8").body("text/plain", "{{name}}, hello"));
    client.allowed(post("/books/8").body("application/x-ndjson", "{}\n{}\n"));
    client.allowed(get(&format!("/only?{}view=all", "x&".repeat(999))));
    client.refused(get(&format!("/only?{}view=all", "&".repeat(1000))), 400, "more than 1,000");

    let unbuffered = Client::of(Stack::with_sidecar(workspace(BY_QUERY), &json!({})));
    unbuffered.allowed(json_to("/books/8", json!({"title": "x"})));
    unbuffered.allowed(json_to("/books/a%20b%7E", json!({"title": "x"})));
    unbuffered.refused(json_to("/b%6foks/8", json!({"action": "delete"})), 400, "");
    unbuffered.refused(form_to("/books/8", "action=delete"), 400, "Envoy sent no body");
}

#[test]
fn a_form_cannot_choose_a_route_past_a_public_or_audited_one() {
    let client = Client::start(
        r#"routes:
  - {route: "POST /a?action=delete", permission: "books:delete", mode: enforce}
  - {route: POST /a, permission: "books:delete", mode: audit_all}
  - {route: "POST /b?action=delete", permission: "books:delete"}
  - {route: ANY /**, public: true}
"#,
    );
    assert_eq!(form_to("/a", "other=1").send(client.stack.envoy.ports[0]).status, 200);
    for target in ["/a", "/b", "/B"] {
        client.refused(form_to(target, "action=delete"), 400, "outside the query");
    }
}

#[test]
fn audit_mode_lets_nothing_through_that_may_reach_an_enforced_route() {
    let routes = r#"routes:
  - {route: "POST /q?action=delete", permission: "books:delete" ENFORCED}
  - {route: POST /q, permission: "books:update" AUDITED}
  - {route: POST /t, permission: "books:delete" ENFORCED}
  - {route: "POST /t?action=try", permission: "books:update" AUDITED}
  - {route: POST /b, permission: "books:update", id: body.id AUDITED}
  - {route: "GET /f/{name}", permission: "books:read", allow_in_path: [encoded_slash] AUDITED}
  - {route: "GET /f/**", permission: "books:delete" ENFORCED}
  - {route: "POST /only?action=delete", permission: "books:delete" ENFORCED}
  - {route: "PROPFIND /dav/**", permission: "books:read" AUDITED}
  - {route: ANY /dav/admin, permission: "books:delete" ENFORCED}
  - {route: ANY /rpc, permission: "books:delete" ENFORCED}
"#;
    for (mode, enforced, audited) in
        [("enforce", "", ", mode: audit_all"), ("audit_all", ", mode: enforce", "")]
    {
        let workspace =
            workspace(&routes.replace(" ENFORCED", enforced).replace(" AUDITED", audited));
        workspace.configure(|config| config["mode"] = json!(mode));
        let stack = Stack::with_filter(workspace, &buffering());
        let passes = |call: Call| call.send(stack.envoy.ports[0]).status == 200;
        for (harmless, risky) in [
            (form_to("/q", "title=x"), form_to("/q", "action=delete")),
            (form_to("/b", "id=1"), form_to("/b", "id=1&_method=DELETE")),
            (get("/f/a"), get("/f/a%2Fb")),
            (call("PROPFIND", "/dav/a"), call("PROPFIND", "/dav/admin")),
            (
                json_to("/t?action=try", "{}"),
                json_to("/t?action=try", r#"{"action":"run","a":1,"a":1}"#),
            ),
        ] {
            assert_eq!([harmless, risky.clone()].map(passes), [true, false], "{mode} {risky:?}");
        }
        for (unmapped, risky) in [
            (form_to("/only", "title=x"), json_to("/only", json!({"action": "delete"}))),
            (call("PROPFIND", "/other"), call("PROPFIND", "/rpc")),
        ] {
            let expected = [mode != "enforce", false];
            assert_eq!([unmapped, risky.clone()].map(passes), expected, "{mode} {risky:?}");
        }
    }
}

#[test]
fn an_override_does_not_let_another_site_use_a_cookie_or_keep_a_permission_out_of_the_log() {
    let workspace = workspace(
        r#"method_override: true
routes:
  - {route: "GET /books/{id}", authenticated: true}
  - {route: "PUT /books/{id}", permission: "books:update", id: path.id}
"#,
    );
    workspace.configure(|config| config["credentials"] = json!({"tokens": [{"cookie": "jwt"}]}));
    let stack = Stack::start(workspace);
    let cookie = format!("jwt={}", stack.token(json!({})));
    let from = |origin: &str, method: &str, other: &str| {
        let call = call(method, "/books/8").header("cookie", &cookie).header("origin", origin);
        call.header("x-http-method-override", other)
    };
    stack.allow(&from("https://evil.test", "GET", "GET"));
    stack.deny(&from("https://evil.test", "GET", "PUT"), 403, "cross_origin");
    for (method, other) in [("GET", "PUT"), ("PUT", "GET")] {
        let (reply, decision) = stack.send(&from("https://api.test", method, other));
        assert_eq!((reply.status, ids(&decision).as_str()), (200, "8"));
    }
}

const OVERRIDABLE: &str = r#"method_override: true
routes:
  - {route: "POST /books/{id}", authenticated: true}
  - {route: "PUT /books/{id}", permission: "books:update", id: path.id}
  - {route: "DELETE /books/{id}", permission: "books:delete", id: path.id}
  - {route: POST /locked, permission: "books:delete"}
  - {route: GET /locked, public: true}
  - {route: POST /lenient, permission: "books:delete", mode: audit_all}
  - {route: DELETE /lenient, permission: "books:delete"}
  - {route: POST /search, authenticated: true}
  - {route: GET /search, permission: "books:read", tenant: {from: query.org, optional: true}}
  - {route: "POST /audited/{org}", permission: "books:delete", mode: audit}
  - {route: "PUT /audited/{org}", permission: "authors:read", tenant: path.org}
  - {route: PUT /no-post, permission: "books:update"}
  - {route: "POST /orgs/{org}", authenticated: true}
  - {route: "PUT /orgs/{org}", permission: "authors:read", tenant: path.org}
graphql: [{path: /graphql, fields: {Query.book: "books:read"}}]
"#;

fn overriding(target: &str, method: &str) -> Call {
    post(target).header("x-http-method-override", method)
}

#[test]
fn an_overridden_request_must_pass_with_both_methods() {
    let client = Client::start(OVERRIDABLE);
    client.reaches(overriding("/books/8", "put"), "PUT /books/{id}", "8");
    client.forbidden(overriding("/books/7", "PUT"), "seven");
    client.refused(overriding("/books/8", "DELETE"), 403, "no permit");
    client.refused(post("/books/8").header("x-method-override", "DELETE"), 403, "no permit");
    client.refused(overriding("/locked", "GET"), 403, "no permit");
    client.refused(overriding("/lenient", "DELETE"), 403, "no permit");
    client.refused(overriding("/books/8", "PATCH"), 403, "no route");
    client.refused(overriding("/no-post", "PUT"), 403, "no route");
    client.refused(overriding("/books/8", "PUT, DELETE"), 400, "one method");
    client.refused(
        overriding("/books/8", "PUT").header("x-http-method", "DELETE"),
        400,
        "one method",
    );
    client.refused(post("/books/8?_method=DELETE"), 400, "overrides");
    client.refused(overriding("/graphql", "GET"), 400, "no method override");
    let search = |form| form_to("/search", form).header("x-http-method-override", "GET");
    client.allowed(search("q=1"));
    client.refused(search("org=globex"), 400, "outside the query");
    client.stack.deny(&overriding("/books/8", "PUT"), 401, "no_credential");

    client.stack.edit(
        "policies/main.cedar",
        "@id(\"isolation\") forbid (principal, action,",
        "forbid (principal, action == Action::\"books:read\",",
    );
    client.stack.eventually(&call("PUT", "/orgs/globex").bearer(&client.token), 200);
    client.allowed(overriding("/orgs/acme", "PUT"));
    client.refused(overriding("/orgs/globex", "PUT"), 400, "different callers or tenants");

    client.refused(overriding("/audited/globex", "PUT"), 400, "different callers or tenants");

    let closed = Client::start(&OVERRIDABLE.replace("method_override: true\n", ""));
    closed.refused(overriding("/books/8", "PUT"), 400, "see `method_override`");
}

#[test]
fn an_overridden_request_counts_once_against_a_rate_limit() {
    let workspace = workspace(OVERRIDABLE);
    workspace.set_keys(&key_entry(
        "one",
        "s",
        "tenant: acme, roles: [viewer], rate_limit: {per_hour: 2}",
    ));
    let stack = Stack::start(workspace);
    let call = overriding("/books/8", "PUT").api_key("apk_one_s");
    let replies = [(); 3].map(|()| stack.send_via(false, &call).0);
    assert_eq!(replies.each_ref().map(|reply| reply.status), [200, 200, 429]);
    assert_eq!(replies[0].header("x-ratelimit-remaining"), Some("1"));
}

#[test]
fn envoys_route_can_name_the_tenant() {
    let api = r#"routes: [{route: GET /**, permission: "books:read", tenant: extension.org}]"#;
    let client = Client::of(Stack::with_manager(workspace(api), |manager| {
        let route = |org| Envoy::route_naming(&format!("/{org}"), org);
        let routes = manager["route_config"]["virtual_hosts"][0]["routes"].as_array_mut().unwrap();
        routes.splice(..0, ["acme", "globex"].map(route));
    }));
    assert_eq!(client.decide(get("/acme"))["parameters"], json!({"extension.org": "acme"}));
    client.allowed(get("/acme"));
    client.forbidden(get("/globex").header("org", "acme"), "isolation");
    client.refused(get("/unset?org=acme"), 400, "extension.org is missing");
}

#[test]
fn a_dotted_capital_i_is_an_i_as_it_is_for_some_routers() {
    let client = Client::start(
        r#"routes:
  - {route: GET /admin, permission: "books:delete"}
  - {route: "GET /files/{name}.zip", permission: "books:delete"}
  - {route: "GET /run?action=wipe", permission: "books:delete"}
  - {route: GET /**, public: true}
"#,
    );
    client.allowed(get("/%C4%B0zmir"));
    for target in ["/adm%C4%B0n", "/files/a.z%C4%B0p", "/run?action=w%C4%B0pe"] {
        client.refused(get(target), 400, "");
    }
}

#[test]
fn no_wider_route_or_audit_mode_lets_a_connect_get_reach_a_protected_method() {
    let routes = r#"routes:
  - {grpc: shop.Shop/*, permission: "books:delete", mode: enforce}
  - {route: GET /shop.Shop/List, public: true}
"#;
    for (mode, more) in [("enforce", "  - {route: GET /**, public: true}"), ("audit", "")] {
        let workspace = workspace(&format!("{routes}{more}"));
        workspace.configure(|config| config["mode"] = json!(mode));
        let stack = Stack::start(workspace);
        let passes = |path: &str| {
            get(&format!("{path}?encoding=json&message=%7B%7D")).send(stack.envoy.ports[0]).status
                == 200
        };
        let paths = ["/other/page", "/shop.Shop/List", "/shop.Shop/Get", "/shop.Sh%6fp/Get"];
        assert_eq!(paths.map(passes), [true, true, false, false], "{mode}");
    }
}
