//! Questions about a method and a path.

use super::*;

const API: &str = r#"
resources:
  notes: {actions: [read, delete], attributes: {shelf: String}}
  files: {actions: [read]}
  vaults: {actions: [read]}
  teams: {actions: [read]}
  pages: {actions: [read]}
principal:
  attributes: {team: Team}
context: {amount: Long}
path_suffixes: [.json]
routes:
  - {route: GET /health, public: true}
  - {route: GET /me, authenticated: true}
  - {route: "GET /notes/{id}", permission: "notes:read", id: path.id}
  - {route: "DELETE /notes/{id}", permission: "notes:delete", id: path.id, mode: audit}
  - {route: "GET /orgs/{org}/notes/{id}", permission: "notes:read", tenant: path.org, id: path.id}
  - {route: "GET /shelves/{shelf}", permission: "notes:read", attributes: {shelf: path.shelf}}
  - {route: "GET /files/{id}", permission: "files:read", id: path.id}
  - {route: "GET /files/{id}/size", permission: "files:read"}
  - {route: "GET /vaults/{id}", permission: "vaults:read", id: path.id}
  - {route: "GET /teams/{id}", permission: "teams:read", id: path.id}
  - {route: "GET /pages/{id}", permission: "pages:read"}
  - {route: "GET /drafts/{id}/text", permission: "notes:read"}
  - {route: GET /drafts/all/text, permission: "notes:delete"}
  - {route: "POST /jobs/{id}:run/now", permission: "notes:read"}
  - {route: "POST /jobs/{id}:drop/now", permission: "notes:delete"}
  - {route: GET /machines, permission: "notes:read", credentials: [api_key]}
  - {route: GET /payroll, permission: "notes:read", step_up: {amr: [otp]}}
  - {route: GET /stats, permission: "notes:read"}
  - {route: GET /stats, host: admin.test, permission: "notes:delete"}
  - {route: POST /tools, permission: "notes:read"}
  - {route: "POST /tools?do=purge", permission: "notes:delete"}
  - {route: GET /pay, permission: "notes:read", context: {amount: {from: query.amount, optional: true}}}
  - {route: GET /inbox, permission: "notes:read", tenant: {from: header.x-org, optional: true}}
  - {route: POST /notes, permission: "notes:read", tenant: body.org}
graphql:
  - {path: /graphql, fields: {Query.version: {public: true}}}
"#;
const POLICIES: &str = r#"
permit (principal, action in Action::"*", resource) unless { action == Action::"notes:delete" };
forbid (principal, action in Action::"*", resource) when { resource has tenant }
unless { principal has tenant && principal.tenant == resource.tenant };
forbid (principal, action, resource == Vault::"main");
forbid (principal, action == Action::"teams:read", resource) when { principal has team && principal.team == resource };
forbid (principal, action == Action::"pages:read", resource) when { context.path == "/pages/secret" };
forbid (principal, action, resource) when { context has amount && context.amount > 100 };
"#;

fn start() -> Api {
    let of_globex = json!({"tenant": {"type": "Tenant", "id": "globex"}});
    let file = json!({"uid": {"type": "File", "id": "theirs"}, "attrs": of_globex, "parents": []});
    Api::with_bundle(API, POLICIES, json!([file]))
}

fn question(request: &str) -> Value {
    let (method, path) = request.split_once(' ').unwrap();
    json!({
        "subject": {"type": "identity", "id": "alice"},
        "action": {"name": method},
        "resource": {"type": "route", "id": path},
    })
}

/// Each case is a request, its decision or a part of its 400's message, and perhaps a context.
#[track_caller]
fn assert_answers(api: &Api, claims: Value, cases: Value) {
    let call = single().bearer(&api.token(claims));
    for case in cases.as_array().unwrap() {
        let asked = changed(question(case[0].as_str().unwrap()), json!({"context": case[2]}));
        let reply = api.send(call.clone(), &asked);
        match case[1].as_str() {
            Some(why) => {
                assert!(reply.status == 400 && reply.body.contains(why), "{case}: {}", reply.body)
            }
            None => assert_eq!(reply.json(), json!({"decision": case[1]}), "{case}"),
        }
    }
}

#[test]
fn a_route_brings_all_that_it_asks_of_a_real_request() {
    let api = start();
    let cases = json!([
        ["GET /notes/1", true],
        ["HEAD /notes/1.json", true],
        ["DELETE /notes/1", false],
        ["PUT /notes/1", false],
        ["GET /nowhere", false],
        ["GET /graphql/below", false],
        ["GET /me", true],
        ["GET /orgs/acme/notes/1", true],
        ["GET /orgs/globex/notes/1", false],
        ["GET /files/mine", true],
        ["GET /files/theirs", false],
        ["GET /pages/open", true],
        ["GET /pages/secret.json", false],
        ["GET /machines", false],
        ["GET /payroll", false],
        ["GET /notes/../health", "dot segment"],
        ["get /notes/1", "upper case"],
        ["GET /notes/1", "two different values", {"method": "DELETE"}],
        ["GET /notes/1", "two different values", {"path": "/vaults/main"}],
        ["GET /notes/1", false, {"amount": 101}],
    ]);
    assert_answers(&api, json!({}), cases);
    assert_answers(&api, json!({"amr": ["otp"]}), json!([["GET /payroll", true]]));

    let ask = |request: &str, changes: Value| {
        api.outcome(single().api_key("apk_app_s"), &changed(question(request), changes))
    };
    assert_eq!(ask("GET /machines", json!({"subject": {"type": "api_key", "id": "app"}})), true);
    let unverified = json!({"type": "user", "id": "eve", "properties": {"email_unverified": true}});
    let answers = ["GET /health", "GET /me"].map(|path| ask(path, json!({"subject": unverified})));
    assert_eq!(answers, [true, false]);
    let with = |properties: Value| {
        let resource = json!({"type": "route", "id": "/notes/1", "properties": properties});
        ask("GET /", json!({"resource": resource}))
    };
    assert_eq!(with(json!({"scheme": "https"})), true);
    assert_eq!([json!({"tenant": "globex"}), json!({"shelf": "top"})].map(with), [400, 400]);
}

#[test]
fn a_placeholder_is_accepted_only_where_its_value_cannot_matter() {
    let cases = json!([
        ["GET /notes/{noteId}", true],
        ["DELETE /notes/{noteId}", false],
        ["GET /nowhere/{id}", false],
        ["GET /orgs/acme/notes/{id}", true],
        ["GET /orgs/globex/notes/{id}", false],
        ["GET /files/{id}/size", true],
        ["POST /jobs/{id}:run/now", true],
        ["POST /jobs/{id}:drop/now", false],
        ["GET /orgs/{org}/notes/1", "path.org"],
        ["GET /shelves/{shelf}", "path.shelf"],
        ["GET /files/{id}", "one `File` from another"],
        ["GET /vaults/{id}", "one `Vault` from another"],
        ["GET /teams/{id}", "one `Team` from another"],
        ["GET /pages/{id}", "context.path"],
        ["GET /drafts/{id}/text", "chooses the route"],
        ["GET /drafts/{id}/text.json", "chooses the route"],
        ["POST /jobs/{id}/now", "chooses the route"],
        ["GET /{kind}/1", "chooses the route"],
        ["GET /vaults/:id", "is written {name}"],
        ["GET /vaults/*id", "is written {name}"],
        ["GET /vaults/[id]", "is written {name}"],
        ["GET /vaults/%7Bid%7D", "is written {name}"],
        ["GET /vaults/*", "is written {name}"],
        ["GET /vaults/<id>", "is written {name}"],
        ["GET /vaults/{id=**}", "is written {name}"],
        ["GET /pay?amount={n}", "is written {name}"],
    ]);
    assert_answers(&start(), json!({}), cases);
}

#[test]
fn what_a_route_needs_and_the_question_lacks_is_never_guessed() {
    let cases = json!([
        ["GET /stats", "context.host"],
        ["GET /stats.json", "context.host"],
        ["GET /stats", true, {"host": "api.test"}],
        ["GET /stats", false, {"host": "admin.test"}],
        ["POST /tools", "the query chooses"],
        ["POST /tools?", true],
        ["POST /tools?do=purge", false],
        ["POST /tools?_method=DELETE", "overrides"],
        ["GET /pay", "query.amount"],
        ["GET /pay?amount=100", true],
        ["GET /pay?amount=101", false],
        ["GET /pay?amount=101", "two different values", {"amount": 1}],
        ["GET /inbox", "header.x-org"],
        ["POST /notes", "body.org"],
        ["POST /graphql", "its body"],
    ]);
    assert_answers(&start(), json!({}), cases);
}

#[test]
fn a_declared_resource_named_route_keeps_its_meaning() {
    let api = Api::with_bundle(
        "resources: {route: {actions: [drive]}}\nroutes: [{route: GET /health, public: true}]",
        r#"permit (principal, action == Action::"route:drive", resource == Route::"66");"#,
        json!([]),
    );
    let cases = json!([["drive 66", true], ["drive 1", false], ["GET /health", "no action"]]);
    assert_answers(&api, json!({}), cases);
}

#[test]
fn replay_does_not_take_a_question_about_a_route_for_a_request() {
    let api = start();
    let call = single().bearer(&api.token(json!({}))).header("x-request-id", "asked");
    let answers = ["GET /nowhere", "GET /notes/1"].map(|r| api.outcome(call.clone(), &question(r)));
    assert_eq!(answers, [false, true]);
    wait_for("its line", || {
        (api.gate.decision("asked")["parameters"]["route"] == "GET /notes/{id}").then_some(())
    });
    for line in api.gate.decisions() {
        assert!(line["route"].is_null() && line["reason"] != "no_route", "{line}");
    }
}

#[test]
fn a_search_for_a_routes_actions_gives_its_allowed_methods() {
    let api = start();
    let call = post("/access/v1/search/action").bearer(&api.token(json!({})));
    let search = |request: &str| api.send(call.clone(), &question(request));
    assert_eq!(
        search("- /notes/{id}").json()["results"],
        json!([{"name": "GET"}, {"name": "HEAD"}])
    );
    assert_eq!(search("- /files/{id}").status, 400);
}
