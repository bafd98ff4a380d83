use super::*;

const API: &str = "
resources:
  docs: {actions: [read, edit, print], attributes: {owner: User}}
  drafts: {type: Doc, actions: [read]}
roles: {reader: {}}
context: {urgent: Bool}
";
const POLICIES: &str = r#"
permit (principal in Role::"reader", action == Action::"docs:read", resource);
permit (principal, action in Action::"docs:*", resource) when { resource has owner && resource.owner == principal };
permit (principal, action == Action::"docs:print", resource) when { context has urgent && context.urgent };
permit (principal == User::"dora", action == Action::"docs:read", resource == Doc::"mentioned");
forbid (principal, action in Action::"*", resource) when { resource has tenant }
unless { principal has tenant && principal.tenant == resource.tenant };
"#;

fn doc(id: &str, tenant: &str, owner: Option<&str>) -> Value {
    let owner = owner.map(|id| json!({"type": "User", "id": id}));
    let attributes =
        changed(json!({"tenant": {"type": "Tenant", "id": tenant}}), json!({"owner": owner}));
    json!({"uid": {"type": "Doc", "id": id}, "attrs": attributes, "parents": []})
}

fn start() -> Api {
    let reader = json!([{"type": "Role", "id": "reader"}]);
    let entities = json!([
        doc("mine", "acme", Some("alice")),
        doc("foreign", "globex", Some("alice")),
        doc("bobs", "acme", Some("bob")),
        doc("unowned", "acme", None),
        {"uid": {"type": "User", "id": "carol"}, "attrs": {}, "parents": reader},
    ]);
    Api::with_bundle(API, POLICIES, entities)
}

fn search(sought: &str) -> Call {
    post(&format!("/access/v1/search/{sought}"))
}

fn question(subject: Value, action: &str, id: &str) -> Value {
    json!({"subject": subject, "action": {"name": action}, "resource": {"type": "docs", "id": id}})
}

/// The results' ids or names.
#[track_caller]
fn found(reply: &Reply) -> Vec<String> {
    assert_eq!(reply.status, 200, "{}", reply.body);
    let name = |one: &Value| one["id"].as_str().or(one["name"].as_str()).unwrap().to_owned();
    reply.json()["results"].as_array().unwrap().iter().map(name).collect()
}

#[test]
fn every_search_agrees_with_the_evaluation_of_each_candidate() {
    let api = start();
    let ask = |call: Call, body: &Value| api.send(call.api_key("apk_app_s"), body);
    let mut allowed = 0;
    for name in ["alice", "bob", "carol", "dora"] {
        for action in ["read", "edit"] {
            for id in ["mine", "foreign", "bobs", "unowned", "mentioned"] {
                let subject = changed(user(name), json!({"properties": {"tenant": "acme"}}));
                let asked = question(subject, action, id);
                let decision = ask(single(), &asked).json()["decision"].as_bool().unwrap();
                for (sought, item) in [("subject", name), ("action", action), ("resource", id)] {
                    let is_found = found(&ask(search(sought), &asked)).contains(&item.to_owned());
                    assert_eq!(is_found, decision, "{sought} in {asked}");
                }
                allowed += usize::from(decision);
            }
        }
    }
    assert_eq!(allowed, 9);
}

#[test]
fn a_page_asks_which_buttons_to_show() {
    let api = start();
    let call = search("action").bearer(&api.token(json!({"roles": ["reader"]})));
    let ask = |resource: Value| {
        api.send(call.clone(), &json!({"subject": user("alice"), "resource": resource}))
    };
    let of = |kind: &str, id: &str| found(&ask(json!({"type": kind, "id": id})));
    assert_eq!(of("docs", "mine"), ["read", "edit", "print"]);
    assert_eq!(of("docs", "bobs"), ["read"]);
    assert_eq!(of("docs", "foreign"), [""; 0]);
    assert_eq!(of("Doc", "mine"), ["docs:read", "edit", "print"]);
    let record = |properties: Value| json!({"type": "docs", "id": "7", "properties": properties});
    assert_eq!(found(&ask(record(json!({"owner": "alice"})))).len(), 3);
    for wrong in [
        record(json!({"Tenant": "globex"})),
        json!({"type": "docs"}),
        json!({"type": "dogs", "id": "1"}),
    ] {
        assert_eq!(ask(wrong.clone()).status, 400, "{wrong}");
    }
}

#[test]
fn an_ordinary_caller_finds_only_its_own_resources() {
    let api = start();
    let token = api.token(json!({"roles": ["reader"]}));
    let own =
        json!({"subject": user("alice"), "action": {"name": "read"}, "resource": {"type": "docs"}});
    let reply = api.send(search("resource").bearer(&token).header("x-request-id", "first"), &own);
    assert_eq!(found(&reply), ["mine", "bobs", "unowned"]);
    assert_eq!(reply.json()["results"][0], json!({"type": "docs", "id": "mine"}));

    let one_doc = json!({"type": "docs", "id": "mine"});
    let with_roles = changed(user("alice"), json!({"properties": {"roles": ["reader"]}}));
    for (sought, changes) in [
        ("subject", json!({"resource": one_doc})),
        ("action", json!({"subject": user("bob"), "resource": one_doc})),
        ("resource", json!({"subject": user("bob")})),
        ("resource", json!({"subject": with_roles})),
        ("resource", json!({"resource": {"type": "docs", "properties": {"owner": "alice"}}})),
        ("resource", json!({"context": {"urgent": true}})),
        ("resource", json!({"action": {"name": "print", "properties": {"urgent": true}}})),
    ] {
        let calls =
            [search(sought).bearer(&token), search(sought).api_key("apk_app_s"), search(sought)];
        let statuses =
            calls.map(|call| api.send(call, &changed(own.clone(), changes.clone())).status);
        assert_eq!(statuses, [403, 200, 401], "{sought}: {changes}");
    }

    api.send(
        search("subject").bearer(&token).header("x-request-id", "last"),
        &question(user("x"), "read", "mine"),
    );
    assert_eq!(api.gate.decision("last")["status"], 403);
    assert_eq!(api.gate.decision("first")["parameters"]["search.results"], "3");
    assert_eq!(api.gate.decisions().len(), 1 + 7 * 3 + 1, "one line for each call");
}

#[test]
fn a_mistake_shows_even_where_there_is_no_candidate() {
    let api = start();
    let asked = question(json!({"type": "service"}), "read", "mine");
    let ask = |changes: Value| {
        api.send(search("subject").api_key("apk_app_s"), &changed(asked.clone(), changes))
    };
    assert_eq!(found(&ask(json!({}))), [""; 0]);
    for changes in [
        json!({"context": {"urgent": "very"}}),
        json!({"action": {"name": "fly"}}),
        json!({"subject": {"type": "robot"}}),
        json!({"subject": {"type": "service", "properties": {"roles": ["raeder"]}}}),
    ] {
        assert_eq!(ask(changes.clone()).status, 400, "{changes}");
    }
}

#[test]
fn pages_are_bounded_and_belong_to_one_search_of_one_bundle() {
    let tenant = |n: usize| if (5..2500).contains(&n) { "globex" } else { "acme" };
    let docs = (0..3600).map(|n| doc(&n.to_string(), tenant(n), None));
    let api = Api::with_bundle(API, POLICIES, docs.collect());
    let call = search("resource").bearer(&api.token(json!({"roles": ["reader"]})));
    let ask = |action: &str, page: Value| {
        api.send(
            call.clone(),
            &changed(question(user("alice"), action, "-"), json!({"page": page})),
        )
    };
    let (mut all, mut token) = (Vec::new(), json!(""));
    loop {
        let reply = ask("read", json!({"token": token, "limit": 5000}));
        assert!(found(&reply).len() <= if all.is_empty() { 5 } else { 1000 });
        all.extend(found(&reply));
        token = reply.json()["page"]["next_token"].take();
        if token == "" {
            break;
        }
    }
    assert_eq!(all, Vec::from_iter((0..5).chain(2500..3600).map(|n| n.to_string())));

    let first = ask("read", json!({"limit": 1}));
    let next = json!({"limit": 1, "token": first.json()["page"]["next_token"]});
    assert_eq!([found(&first), found(&ask("read", next.clone()))], [["0"], ["1"]]);
    let refused = [
        ask("edit", next.clone()),
        ask("read", json!({"token": "1"})),
        ask("read", json!({"limit": -1})),
    ];
    assert_eq!(refused.map(|reply| reply.status), [400; 3]);
    api.workspace.write("policies/entities.json", json!([doc("new", "acme", None)]).to_string());
    wait_for("the reload", || (ask("read", next.clone()).status == 400).then_some(()));
    assert_eq!(found(&ask("read", json!({}))), ["new"]);
}

#[test]
fn asking_about_others_is_never_gained_by_the_way() {
    let policies = r#"
        permit (principal in Role::"admin", action, resource);
        permit (principal in Role::"super_admin", action, resource);
        permit (principal in Role::"manager", action, resource) unless { action == Action::"docs:read" };
        permit (principal, action, resource) when { action in principal.permissions };
        permit (principal in Role::"backend", action in Action::"cedargate.decisions:*", resource);"#;
    let api = "resources: {docs: {actions: [read]}}\nroles: {admin: {}, manager: {}, backend: {}, super_admin: {}}";
    let workspace = Workspace::with_bundle(api, policies);
    workspace.configure_issuer(json!({"mcp_audience": "https://api.test/mcp"}));
    workspace.configure(|config| {
        let pinned = json!({"name": "pinned", "issuer": "pinned", "tenant": "acme"});
        config["jwt"] = json!([config["jwt"][0], changed(config["jwt"][0].clone(), pinned)]);
    });
    let api = Api::serving(workspace);
    let question = json!({"subject": user("gina"), "action": {"name": "read"}, "resource": {"type": "docs", "id": "1"}});
    for (claims, expected) in [
        (json!({"roles": ["backend"]}), [200, 200]),
        (json!({"roles": ["super_admin"]}), [200, 200]),
        (json!({"permissions": ["cedargate.decisions:*"]}), [200, 200]),
        (json!({"roles": ["admin"], "permissions": ["*"]}), [200, 403]),
        (json!({"roles": ["manager"]}), [200, 403]),
        (json!({"roles": ["backend"], "iss": "pinned"}), [403, 403]),
        (json!({"roles": ["backend"], "aud": "https://api.test/mcp"}), [403, 403]),
    ] {
        let status =
            |call: Call| api.send(call.bearer(&api.token(claims.clone())), &question).status;
        assert_eq!([single(), search("resource")].map(status), expected, "{claims}");
    }

    let elsewhere = post("/access/v1/evaluation?tenant=platform");
    assert_eq!(
        api.send(elsewhere.bearer(&api.token(json!({"roles": ["backend"]}))), &question).status,
        403
    );

    let (by_role, by_name) =
        (json!({"roles": ["admin"]}), json!({"permissions": ["cedargate.decisions:evaluate"]}));
    let pinned = json!({"roles": ["admin"], "iss": "pinned"});
    for (maker, terms, expected) in [
        (&by_role, &by_role, 201),
        (&by_role, &by_name, 403),
        (&json!({"roles": ["admin", "backend"]}), &by_name, 201),
        (&pinned, &by_role, 403),
        (&pinned, &json!({"permissions": ["docs:read"]}), 201),
    ] {
        let call = post("/keys")
            .bearer(&api.token(maker.clone()))
            .body("application/json", terms.to_string());
        assert_eq!(call.send(api.gate.admin).status, expected, "{maker} makes {terms}");
    }
}
