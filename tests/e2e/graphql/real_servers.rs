use std::collections::BTreeSet;

use super::*;

#[test]
fn apollo_client_works_through_envoy_against_apollo_server() {
    let workspace = workspace("");
    let server =
        Process::start(node("apollo-server.js").arg(workspace.path("policies/schema.graphql")));
    let stack = Stack::before(server.port(), workspace, &buffering());
    let token =
        stack.token(json!({"permissions": ["tasks:attach", "cedargate.graphql:introspect"]}));
    for port in &stack.envoy.ports {
        let url = format!("http://127.0.0.1:{port}/graphql");
        Output::of(node("apollo-client.js").args([&url, &token, &port.to_string()])).expect(0);
    }
    let log = server.stdout();
    assert_eq!(BTreeSet::from_iter(log.lines().skip(1)), ["Mutation.attach", "Root.task"].into());
}

/// What the rules in `API` demand of one resolver, given the arguments that graphql-js coerced.
fn demanded_by(resolver: &Value) -> Vec<String> {
    let (type_name, arguments) = (resolver["type"].as_str().unwrap(), &resolver["args"]);
    let each = |list: &Value, id: fn(&Value) -> &Value| {
        Vec::from_iter(list.as_array().unwrap().iter().map(id).cloned())
    };
    let (permissions, ids): (&[&str], _) = match (type_name, resolver["field"].as_str().unwrap()) {
        ("Root", "task") | ("Task", "parent") => (&["tasks:read"], vec![arguments["id"].clone()]),
        ("Root", "tasks") => (&["tasks:read"], each(&arguments["ids"], |id| id)),
        ("Root", "node" | "search") => (&["tasks:list"], vec![Value::Null]),
        ("Mutation", "cancelTask") => (&["tasks:cancel"], vec![arguments["id"].clone()]),
        ("Mutation", "move") => (
            &["tasks:read", "tasks:update"],
            each(&arguments["input"]["items"], |item| &item["id"]),
        ),
        ("Mutation", "attach") => (&["tasks:attach"], vec![Value::Null]),
        (_, "owner") => (&["people:read"], vec![Value::Null]),
        (_, "apiKeys") => (&["keys:list"], vec![Value::Null]),
        _ => (&[], Vec::new()),
    };
    let for_field = permissions
        .iter()
        .flat_map(|p| ids.iter().map(move |id| format!("{p} {}", id.as_str().unwrap_or("-"))));
    for_field.chain((type_name == "Secret").then(|| "secrets:read -".to_owned())).collect()
}

#[test]
fn every_mapped_resolver_that_graphql_js_runs_was_checked() {
    let workspace = workspace("");
    workspace.edit("policies/schema.graphql", "  unmapped: String\n", "");
    let generated = Output::of(
        node("generate-operations.js").arg(workspace.path("policies/schema.graphql")).arg("1000"),
    )
    .expect(0);
    let (stack, _) = start(workspace);
    let admin = stack.token(json!({"roles": ["admin"]}));
    let (mut permissions, mut compared) = (BTreeSet::new(), 0);
    for (number, line) in generated.stdout.lines().enumerate() {
        let case: Value = serde_json::from_str(line).unwrap();
        let (reply, decision) =
            stack.send_via(number % 2 == 0, &json_call(&case["request"]).bearer(&admin));
        assert_eq!(reply.status, 200, "a valid request was refused: {decision}\n{line}");
        let checked = accesses(&decision);
        for access in case["ran"].as_array().unwrap().iter().flat_map(demanded_by) {
            assert!(checked.contains(&access), "`{access}` ran unchecked: {checked:?}\n{line}");
            permissions.insert(access.split(' ').next().unwrap().to_owned());
            compared += 1;
        }
    }
    assert!(
        permissions.len() == 8 && compared > 2000,
        "too little was compared: {compared} of {permissions:?}"
    );
}
