//! Requests that an endpoint and something else could both take.

use super::relay::{PLAIN, library};
use super::*;

#[test]
fn no_second_question_mark_or_wide_route_hides_an_operation() {
    let workspace = library(PLAIN);
    let routes = "routes:
  - {route: 'GET /{lang}/**', public: true}
  - {route: GET /graphql/playground, public: true}
graphql:";
    workspace.edit("policies/api.yaml", "graphql:", routes);
    let client = Client::of(Stack::with_filter(workspace, &buffering()));
    let two = |mark: &str| {
        let document =
            format!("query+A%7Bbook(id:7)%7Bid%7D%7D%23{mark}%0Aquery+B%7B__typename%7D");
        get(&format!("/graphql?query={document}&operationName=B"))
    };
    client.allowed(two("%3F"));
    client.refused(two("?"), 400, "a second `?`");
    client.allowed(get("/en/x"));
    client.allowed(get("/graphql/playground"));
    client.refused(get("/graphql/x"), 403, "below a GraphQL endpoint");
}

#[test]
fn an_endpoint_takes_no_request_that_a_server_may_read_as_another() {
    let client = Client::start(
        r#"path_suffixes: [.json]
routes:
  - {route: "POST /files/{name}", permission: "books:delete"}
  - {route: "POST /{a}/{b}/secrets", permission: "books:delete"}
  - {route: "DELETE /{a}/{b}/{c}", permission: "books:delete"}
  - {route: "POST /vault/{key}", permission: "books:delete"}
  - {route: "POST /g/{name=**}.zip", permission: "books:delete"}
graphql:
  - {path: "/{org}/graphql", mode: audit_all, fields: &public {Query.version: {public: true}}}
  - {path: "/v{version}/api", fields: *public}
  - {path: "/g/{graph}", fields: *public}
"#,
    );
    let version = |path: &str| json_to(path, json!({"query": "{ version }"}));
    for path in ["/acme/graphql", "/v1/api", "/g/a"] {
        client.allowed(version(path));
    }
    assert_eq!(call("DELETE", "/acme/graphql/x").send(client.stack.envoy.ports[0]).status, 403);
    for path in ["/files/graphql", "/acme/graphql/secrets", "/vault/api", "/g/a.zip"] {
        client.refused(version(path), 400, "servers could choose");
    }
    let logged = |call: Call| client.stack.send_via(false, &call).1["status"].take();
    let by_get = |path: &str| get(&format!("{path}?query=%7Bversion%7D"));
    let typed = |path: &str| by_get(path).header("content-type", "application/json");
    let calls = [by_get("/acme/graphql.json"), typed("/acme/graphql"), typed("/acme/graphql.json")];
    assert_eq!(calls.map(logged), [200, 200, 400]);
    let prototype = json!({"query": "query ($__proto__: F = {id: 7}) { version }"});
    assert_eq!(logged(json_to("/acme/graphql", prototype)), 400);
}

#[test]
fn neither_a_suffix_nor_a_host_hands_a_protected_path_to_something_weaker() {
    let client = Client::start(
        r#"path_suffixes: [.json]
routes:
  - {route: GET /graphql.json, permission: "books:delete"}
  - {route: GET /gql/admin, permission: "books:delete"}
  - {route: "GET /outer/{page}", public: true}
graphql:
  - {path: /graphql, fields: &public {Query.version: {public: true}}}
  - {path: "/gql/{name}.json", fields: *public}
  - {path: /outer, host: api.test, fields: *public}
  - {path: /outer/inner, fields: {Query.version: "books:delete"}}
"#,
    );
    let version = |path: &str| get(&format!("{path}?query=%7Bversion%7D"));
    for (open, closed) in [
        ("/graphql", "/graphql.json"),
        ("/gql/a.json", "/gql/admin.json"),
        ("/outer/page", "/outer/inner"),
    ] {
        client.allowed(version(open));
        client.refused(version(closed), 400, "servers could choose");
    }
}

#[test]
fn a_suffix_hides_no_body_from_an_mcp_endpoint() {
    let workspace =
        workspace("path_suffixes: [.json]\nmcp: [{path: /mcp, tools: {read: 'books:read'}}]");
    workspace.set_keys(&key_entry("app", "s", "tenant: acme, roles: viewer"));
    let stack = Stack::with_filter(workspace, &buffering());
    let end =
        |path| call("DELETE", path).api_key("apk_app_s").header("content-type", "application/json");
    stack.allow(&end("/mcp"));
    stack.deny(&end("/mcp.json"), 400, "mcp_invalid");
}
