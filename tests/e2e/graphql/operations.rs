use super::*;

#[test]
fn the_real_operation_is_checked_however_it_is_written() {
    let (stack, viewer) = start(workspace(""));
    let admin = stack.token(json!({"roles": ["admin"]}));
    for text in [
        "mutation { cancelTask(id: 1) { id } }",
        "mutation task { task: cancelTask(id: 1) { id } }",
        "mutation { __typename: cancelTask(id: 1) { id } }",
        "mutation { ... { ... on Mutation { cancelTask(id: 1) { id } } } }",
        "mutation { ...A } fragment A on Mutation { ...B } fragment B on Root { cancelTask(id: 1) { id } }",
        "mutation { cancelTask(id: 1) @skip(if: true) { id } }",
        "mutation { ... @include(if: false) { cancelTask(id: 1) { id } } }",
    ] {
        deny_field(&stack, &query(text).bearer(&viewer), "Mutation.cancelTask");
        stack.allow(&query(text).bearer(&admin));
    }
    let both = "query Read { task(id: 1) { id } } mutation Cancel { cancelTask(id: 1) { id } }";
    let named =
        |name: Value| json_call(json!({"query": both, "operationName": name})).bearer(&viewer);
    assert_eq!(stack.allow(&named("Read".into())).upstream("x-user-id"), ["alice"]);
    deny_field(&stack, &named("Cancel".into()), "Mutation.cancelTask");
    stack.deny(&named(Value::Null), 400, "graphql_invalid");
    stack.deny(&named("read".into()), 400, "graphql_invalid");
    deny_field(
        &stack,
        &query("{ a: task(id: 1) { id } b: task(id: 13) { id } }").bearer(&viewer),
        "Query.task",
    );
}

#[test]
fn public_fields_and_typename_need_no_caller_and_unmapped_ones_are_denied() {
    let (stack, _) = start(workspace(""));
    for text in ["{ version }", "{ __typename }", "mutation { __typename }"] {
        assert!(
            stack
                .allow(&query(text).header("x-user-id", "forged"))
                .upstream("x-user-id")
                .is_empty()
        );
    }
    let (reply, _) = stack.deny(&query("{ version task(id: 1) { id } }"), 401, "no_credential");
    assert_eq!(
        reply.json()["errors"][0]["extensions"],
        json!({"code": "UNAUTHENTICATED", "field": "Query.task"})
    );

    let admin = stack.token(json!({"roles": ["admin"], "permissions": ["*"]}));
    for (text, field) in [
        ("{ version: unmapped }", "Root.unmapped"),
        ("{ cancelTask(id: 1) { id } }", "Root.cancelTask"),
        ("subscription { version }", "Subscription.version"),
        ("{ _service { sdl } }", "Root._service"),
        ("{ _entities(representations: []) { __typename } }", "Root._entities"),
        ("{ task(id: 1) { addedLater } }", "addedLater"),
        ("{ ...on Root { a: __schema { types { name } } } }", "__schema"),
        ("{ __type(name: \"Task\") { name } }", "__schema"),
    ] {
        deny_field(&stack, &query(text).bearer(&admin), field);
    }
    let tool = stack.token(json!({"permissions": ["cedargate.graphql:introspect"]}));
    stack.allow(&query("{ __schema { types { name } } }").bearer(&tool));
}

#[test]
fn ids_and_tenants_come_from_literals_variables_and_defaults() {
    let (stack, viewer) = start(workspace(""));
    let admin = stack.token(json!({"roles": ["admin"]}));
    let with =
        |text: &str, variables: Value| json_call(json!({"query": text, "variables": variables}));
    let by_id = "query ($id: ID = 13) { task(id: $id) { id } }";
    let moving = "mutation ($in: Move!) { move(input: $in) { __typename } }";
    for (text, variables, expected) in [
        (by_id, json!({"id": 7}), "tasks:read 7"),
        (by_id, json!({}), "tasks:read 13"),
        (r#"{ task(id: "\u0031\u0033") { id } }"#, json!({"id": 7}), "tasks:read 13"),
        (
            "query ($a: ID!) { tasks(ids: [1, $a, 1]) { id } }",
            json!({"a": "b"}),
            "tasks:read 1,tasks:read b",
        ),
        ("{ tasks(ids: 5) { id } }", json!({}), "tasks:read 5"),
        ("query ($ids: [ID!]) { tasks(ids: $ids) { id } }", json!({}), "tasks:read first"),
        (
            moving,
            json!({"in": {"items": [{"id": 1}, {}]}}),
            "tasks:read 1,tasks:update 1,tasks:read default,tasks:update default",
        ),
    ] {
        let (reply, decision) = stack.send(&with(text, variables).bearer(&admin));
        assert_eq!(
            (reply.upstream("x-tenant-id"), accesses(&decision).join(",")),
            (vec!["acme".into()], expected.into())
        );
    }
    stack.allow(&with(by_id, json!({"id": 7})).bearer(&viewer));
    deny_field(&stack, &with(by_id, json!({})).bearer(&viewer), "Query.task");
    deny_field(&stack, &query("{ tasks(ids: [1, 13]) { id } }").bearer(&viewer), "Query.tasks");
    deny_field(
        &stack,
        &with(moving, json!({"in": {"items": {}, "org": "globex"}})).bearer(&admin),
        "Mutation.move",
    );
    stack.deny(
        &query(r#"{ a: task(id: 1) { id } b: task(id: 1, org: "globex") { id } }"#).bearer(&admin),
        400,
        "graphql_invalid",
    );

    for call in [
        with(by_id, json!({"id": null})),
        with(by_id, json!({"id": 13.0})),
        with(by_id, json!({"id": 9_007_199_254_740_993_u64})),
        with(by_id, json!({"id": {"$ne": 1}})),
        with("{ task(id: $id) { id } }", json!({"id": 1})),
        with(moving, json!({"in": {"items": {}, "org": "acme", "Org": "globex"}})),
        query("{ task { id } }"),
        query("{ tasks(ids: []) { id } }"),
        query("{ task(id: 1, org: null) { id } }"),
        query("{ task(id: \"\"\"\n  13\n\"\"\") { id } }"),
    ] {
        stack.deny(&call.bearer(&admin), 400, "bad_parameter");
    }
}

#[test]
fn nested_fields_and_types_are_protected_on_every_way_to_them() {
    let (stack, viewer) = start(workspace("  Payload: 'tasks:read'"));
    stack.edit("policies/api.yaml", "fields:\n", "fields:\n      Query._entities: 'tasks:list'\n");
    let entities = "{ _entities(representations: []) { ... on User { name } } }";
    stack.eventually(&query(entities).bearer(&viewer), 200);
    let admin = stack.token(json!({"roles": ["admin"]}));
    for (text, field) in [
        ("{ task(id: 1) { owner { name: apiKeys } } }", "User.apiKeys"),
        (
            "{ node { ... on Owned { ... on Task { owner { ...U } } } } } fragment U on User { apiKeys }",
            "User.apiKeys",
        ),
        ("{ search { ... on User { apiKeys } } }", "User.apiKeys"),
        (&entities.replace("name", "apiKeys"), "User.apiKeys"),
        ("{ task(id: 1) { parent(id: 2) { parent(id: 13) { id } } } }", "Task.parent"),
        ("{ task(id: 1) { secrets { __typename } } }", "Secret"),
        ("{ node { id } }", "Secret"),
        ("{ task(id: 1) { ...N owner { nodes { ...N } } } } fragment N on Node { id }", "Secret"),
    ] {
        deny_field(&stack, &query(text).bearer(&viewer), field);
        stack.allow(&query(text).bearer(&admin));
    }
    stack.allow(&query("{ task(id: 1) { ... on Node { id } owner { name } } }").bearer(&viewer));
    stack.allow(&query("{ search { __typename ... on Task { id } } }").bearer(&viewer));

    let lister = stack.token(json!({"roles": [], "permissions": ["tasks:*"]}));
    deny_field(&stack, &query("{ task(id: 1) { owner { name } } }").bearer(&lister), "Owned.owner");
    let back_to_root = |inner: &str| {
        query(&format!("mutation {{ move(input: {{items: {{}}}}) {{ query {{ {inner} }} }} }}"))
            .bearer(&lister)
    };
    stack.allow(&back_to_root("task(id: 1) { id }"));
    deny_field(&stack, &back_to_root("task(id: 13) { id }"), "Query.task");
    deny_field(&stack, &back_to_root("unmapped"), "Root.unmapped");
}

#[test]
fn without_an_sdl_root_fields_are_checked_and_the_request_can_name_the_tenant() {
    let api = API.split("graphql:").next().unwrap().to_owned()
        + "graphql:\n  - {path: '/{org}/graphql', tenant: path.org, auto: true, credentials: jwt, introspection: {public: true}}";
    let (stack, viewer) = start(Workspace::with_bundle(&api, POLICIES));
    let at =
        |org: &str, text: &str| post(&format!("/{org}/graphql")).body("application/graphql", text);
    stack.allow(&at("acme", "{ task(id: 1) { any { thing } } tasks { id } }").bearer(&viewer));
    stack.allow(&at("acme", "{ __schema { types { name } } }"));
    deny_field(&stack, &at("acme", "{ task(id: 13) { id } }").bearer(&viewer), "Query.task");
    deny_field(&stack, &at("globex", "{ tasks { id } }").bearer(&viewer), "Query.tasks");
    deny_field(
        &stack,
        &at("acme", "{ ... on Other { _entities { id } } }").bearer(&viewer),
        "Query._entities",
    );
    stack.deny(
        &at("acme", "{ tasks { id } }").api_key("apk_ci7_secret"),
        401,
        "credential_not_accepted",
    );
}

#[test]
fn each_limit_admits_its_figure_and_refuses_one_more() {
    let (stack, viewer) = start(workspace(
        "limits: {depth: 3, fields: 6, aliases: 2, batch: 2, accesses: 3, bytes: 200}",
    ));
    let batch = |size: usize| json_call(json!(vec![json!({"query": "{ version }"}); size]));
    let padded = |bytes: usize| {
        post("/graphql").body("application/graphql", format!("{:bytes$}", "{ version }"))
    };
    let twice = |fields: &str| query(&format!("{{ ...F ...F }} fragment F on Root {{ {fields} }}"));
    for (name, within, beyond) in [
        (
            "depth",
            query("{ task(id: 1) { owner { id } } }"),
            query("{ task(id: 1) { parent(id: 1) { owner { id } } } }"),
        ),
        ("fields", twice(&"version ".repeat(3)), twice(&"version ".repeat(4))),
        ("aliases", twice("a: version"), twice("a: version b: version")),
        ("batch", batch(2), batch(3)),
        (
            "accesses",
            query("{ tasks(ids: [1, 2, 3]) { id } }"),
            query("{ tasks(ids: [1, 2, 3, 4]) { id } }"),
        ),
        ("bytes", padded(199), padded(200)),
    ] {
        stack.allow(&within.bearer(&viewer));
        assert_contains(
            &stack.deny(&beyond.bearer(&viewer), 413, "graphql_limit").0.body,
            &format!("`{name}`"),
        );
    }
}

#[test]
fn documents_built_to_explode_are_refused() {
    let (stack, _) = start(workspace(""));
    let chain = |length: usize, body: &str| {
        let link = |n: usize| {
            format!("fragment F{n} on Root {{ {} }}", body.replace('#', &(n + 1).to_string()))
        };
        format!(
            "{{ ...F0 }} {} fragment F{length} on Root {{ version }}",
            String::from_iter((0..length).map(link))
        )
    };
    stack.allow(&query(&chain(10, "...F# ...F#")));
    let nested = |open: &str, close: &str| open.repeat(5000) + &close.repeat(5000);
    for text in [
        chain(100, "...F# ...F#"),
        chain(1500, "...F#"),
        nested("{a", "}"),
        nested("{...", "}"),
        format!("{{ version(a: {}) }}", nested("[", "]")),
        format!("{{ version(a: {}) }}", nested("{a:", "}")),
        format!("query ($a: {}) {{ version }}", nested("[", "]")),
    ] {
        stack.deny(&query(&text), 413, "graphql_limit");
    }
    let long_key = json!({"i": {"id": 1, "_".repeat(30_000): 1}});
    let repeated = format!(
        "mutation ($i: Item) {{ move(input: {{items: [{}]}}) {{ __typename }} }}",
        "$i".repeat(9000)
    );
    stack.deny(&json_call(json!({"query": repeated, "variables": long_key})), 400, "bad_parameter");
    stack.deny(&query(&chain(2, "...F0")), 400, "graphql_invalid");
    stack.deny(
        &json_call(format!(r#"{{"variables": {}}}"#, nested("[", "]"))),
        400,
        "graphql_invalid",
    );
}
