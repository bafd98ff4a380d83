//! The `types` file, required attributes, and entity data in several files.

use super::*;

fn start(workspace: Workspace) -> Stack {
    Stack::with_filter(workspace, &json!({"with_request_body": {"max_request_bytes": 65536}}))
}

fn note(body: Value) -> Call {
    post("/notes").body("application/json", body.to_string())
}

#[test]
fn policies_reach_entities_through_records_tags_and_the_context() {
    let cases = [
        ("resource.folder.owner == principal", "ada", "bob"),
        ("resource has acl && principal in resource.acl.editors", "carol", "ada"),
        ("resource has acl.vault && resource.acl.vault.owner == principal", "bob", "ada"),
        (
            r#"resource.hasTag("backup") && resource.getTag("backup").owner == principal"#,
            "bob",
            "ada",
        ),
        (r#"principal.hasTag("desk") && principal.getTag("desk") == "7""#, "carol", "ada"),
    ];
    for (condition, allowed, denied) in cases {
        let policy = format!("permit (principal, action, resource is Doc) when {{ {condition} }};");
        let stack = start(bundle(&policy));
        stack.allow(&get("/docs/plan").bearer(&user(&stack, allowed)));
        stack.deny(&get("/docs/plan").bearer(&user(&stack, denied)), 403, "not_permitted");
    }

    let stack = start(bundle(
        r#"permit (principal, action, resource);
        forbid (principal, action, resource) when { context has team && context.team in Team::"all" };
        forbid (principal, action, resource) when { context has to.depot && context.to.depot.owner != principal };"#,
    ));
    let send = |body| note(body).bearer(&user(&stack, "ada"));
    stack.allow(&send(json!({"team": "other"})));
    stack.deny(&send(json!({"team": "design"})), 403, "forbidden_by_policy");
    stack.allow(&send(json!({"to": {"country": "NO", "depot": "adas"}})));
    stack.deny(
        &send(json!({"to": {"country": "NO", "depot": "bobs"}})),
        403,
        "forbidden_by_policy",
    );
    stack.deny(&send(json!({"to": {"country": "NO", "depot": "gone"}})), 403, "missing_data");
}

#[test]
fn a_record_in_a_request_has_one_reading() {
    let stack = start(bundle(
        r#"permit (principal, action, resource);
        forbid (principal, action, resource) when { context has to && context.to.country == "XX" };
        forbid (principal, action, resource) when { context has to.lines && context.to.lines.contains("PO") };
        forbid (principal, action, resource) when { context has stops && context.stops.isEmpty() };"#,
    ));
    let send = |body| note(body).bearer(&user(&stack, "ada"));
    stack.allow(&send(json!({"to": {"country": "NO", "lines": ["a"], "zip": 1, "depot": null}})));
    stack.allow(&send(json!({"stops": [{"country": "NO"}, {"country": "SE"}]})));
    for body in
        [json!({"to": {"country": "XX"}}), json!({"to": {"country": "NO", "lines": ["PO"]}})]
    {
        stack.deny(&send(body), 403, "forbidden_by_policy");
    }
    for body in [
        json!({"to": {}}),
        json!({"to": "NO"}),
        json!({"to": [{"country": "NO"}]}),
        json!({"to": {"country": ["XX"]}}),
        json!({"to": {"country": "NO", "Country": "XX"}}),
        json!({"to": {"country": "NO", "LINES": ["PO"]}}),
        json!({"to": {"country": "NO", "lines[0]": "PO"}}),
        json!({"to": {"country": "NO", "lines": "a,PO"}}),
        json!({"to": {"country": "NO"}, "to.country": "XX"}),
        json!({"stops": [{"country": "NO"}, {}]}),
    ] {
        stack.deny(&send(body), 400, "bad_parameter");
    }
}

#[test]
fn a_record_comes_from_a_claim() {
    let workspace = bundle(
        r#"permit (principal, action, resource) when { principal has home && principal.home.country == "NO" };"#,
    );
    workspace.configure_issuer(json!({"claims": {"attributes": {"home": "address"}}}));
    let stack = start(workspace);
    let from = |address| get("/docs/plan").bearer(&stack.token(json!({"address": address})));
    stack.allow(&from(json!({"country": "NO", "formatted": "Oslo"})));
    stack.allow(&from(json!({"country": "NO", "depot": reference("Folder:adas")})));
    stack.deny(&from(json!({"country": "NO", "depot": reference("Team:adas")})), 401, "bad_claim");
    stack.deny(&from(json!({"country": "SE"})), 403, "not_permitted");
    stack.deny(&from(json!({"formatted": "Oslo"})), 401, "bad_claim");
}

#[test]
fn what_lacks_a_required_value_is_denied_although_a_like_request_was_allowed() {
    let workspace = bundle(
        r#"permit (principal, action, resource);
        forbid (principal, action == Action::"notes:read", resource)
        when { resource has folder && resource.folder.owner != principal };"#,
    );
    let stack = start(workspace);
    let ada = user(&stack, "ada");
    for _ in 0..3 {
        stack.allow(&get("/docs/plan").bearer(&ada));
        stack.deny(&get("/docs/unlisted").bearer(&ada), 403, "missing_data");
    }
    stack.allow(&get("/folders/adas/notes").bearer(&ada));
    stack.deny(&get("/folders/unlisted/notes").bearer(&ada), 403, "missing_data");
    stack.allow(&note(json!({"level": "low"})).bearer(&ada));
    stack.deny(&note(json!({"level": "LOW"})).bearer(&ada), 403, "missing_data");

    let workspace = bundle("permit (principal, action, resource) when { principal.age > 17 };");
    workspace.edit("policies/api.yaml", "home: Address", "age: Long!");
    workspace.configure_issuer(json!({"claims": {"attributes": {"age": "age"}}}));
    let stack = start(workspace);
    let aged = |age| get("/docs/plan").bearer(&stack.token(json!({"age": age})));
    stack.allow(&aged(json!(18)));
    stack.deny(&aged(json!(17)), 403, "not_permitted");
    stack.deny(&aged(json!(null)), 403, "missing_data");
    stack.deny(&get("/docs/plan").api_key("apk_ci7_secret"), 403, "missing_data");
}

#[test]
fn an_action_group_covers_its_members_and_no_credential_carries_it() {
    let stack = start(bundle(
        r#"permit (principal in Role::"viewer", action in Action::"reading", resource);
        permit (principal, action, resource) when { action in principal.permissions };"#,
    ));
    let viewer = stack.token(json!({"roles": ["viewer"]}));
    stack.allow(&get("/docs/plan").bearer(&viewer));
    stack.allow(&get("/folders/any/notes").bearer(&viewer));
    stack.deny(&call("PUT", "/docs/plan").bearer(&viewer), 403, "not_permitted");
    let claimant = stack.token(json!({"roles": [], "permissions": ["reading"]}));
    stack.deny(&get("/docs/plan").bearer(&claimant), 403, "not_permitted");
}

#[test]
fn mistakes_in_types_name_their_line_and_cause() {
    let deep = format!("type Deep = {}Long{};", "Set<".repeat(5000), ">".repeat(5000));
    let doubling = (1..20).map(|n| format!("type T{n} = {{a: T{0}, b: T{0}}}; ", n - 1));
    let doubling = format!("type T0 = Long; {}", String::from_iter(doubling));
    for (added, expected) in [
        ("entity User {age: Long};", "under `principal` in api.yaml"),
        ("entity Role;", "`Role` is built in"),
        ("type Context = {a: Long};", "`Context` is built in"),
        ("entity CedargateKeys;", "built-in type"),
        ("namespace App { entity Photo; }", "remove `namespace App`"),
        ("entity Box {tenant: String};", "`tenant` is a built-in attribute"),
        ("entity Box {size: Lon};", "did you mean `Long`"),
        ("entity Box in [Role];", "only callers and groups"),
        ("entity Box {", "types.cedarschema:"),
        ("type Loop = Set<Loop>;", "contains itself"),
        ("type Note = Long;", "is an entity type too"),
        ("action view appliesTo {principal: User, resource: Doc};", "remove `appliesTo`"),
        (r#"action "docs:reed" in [reading];"#, "did you mean `docs:read`"),
        (r#"action "docs:edit" in [writing];"#, "unknown action group `writing`"),
        (r#"action all in ["*"];"#, "nothing can be added to `*`"),
        (r#"action "docs:*" in [reading];"#, "is built in"),
        ("action a in [b]; action b in [a];", "is in itself"),
        (&deep, "more than 200 deep"),
        (&doubling, "more than 1,000 parts"),
    ] {
        let workspace = bundle("");
        workspace.write("policies/types.cedarschema", format!("{TYPES}{added}"));
        let said = errors(&workspace);
        assert_contains(&said, expected);
        assert_contains(&said, "types.cedarschema:9");
    }
    for (from, to, expected) in [
        ("types.cedarschema", "type.cedarschema", "did you mean `types.cedarschema`"),
        ("type: Doc, ", "", "write `type: Doc` here"),
        ("type: Doc, ", "type: Doc, in: [Team], ", "in one of the two files"),
        ("type: Doc", "type: Level", "is enumerated"),
        ("to: Address,", "to: Address!,", "cannot be required"),
        ("from: body.to,", "from: query.to,", "a record comes from"),
        ("'docs:edit', id: path.id", "'docs:edit'", "never has the required `folder`"),
    ] {
        let workspace = bundle("");
        workspace.edit("policies/api.yaml", from, to);
        assert_contains(&errors(&workspace), expected);
    }
}

#[test]
fn entity_data_keeps_what_the_types_promise() {
    let reads_owner =
        "permit (principal, action, resource is Doc) when { resource.folder.owner == principal };";
    let in_folder = |id| json!({"folder": reference(id)});
    for (added, expected) in [
        (entity("Doc:bare", json!({}), &[]), "has no `folder`, which is required"),
        (
            entity("Doc:lost", in_folder("Folder:gone"), &[]),
            "`Folder::\"gone\"` is not in the entity data",
        ),
        (
            entity(
                "Doc:odd",
                changed(in_folder("Folder:adas"), json!({"level": reference("Level:top")})),
                &[],
            ),
            "is not one of the ids",
        ),
        (entity("User:root", json!({"scopes": ["admin"]}), &[]), "must be empty here"),
    ] {
        let workspace = bundle(reads_owner);
        set_entities(&workspace, &[entities(), vec![added]].concat());
        let said = errors(&workspace);
        assert_contains(&said, expected);
        assert_contains(&said, "entities.json:8");
    }
    for (condition, expected) in [
        (r#"Folder::"gone".owner == principal"#, "is not in the entity data"),
        (r#"context has level && context.level == Level::"top""#, "is not one of the ids"),
        (r#"[Action::"reading"].contains(action)"#, "write `action in`"),
        ("context.to.country == \"XX\"", "in a forbid's `unless`"),
        ("context has to.contry", "did you mean `country`"),
    ] {
        let policy = format!("forbid (principal, action, resource) when {{ {condition} }};");
        assert_contains(&errors(&bundle(&policy)), expected);
    }
}

#[test]
fn a_key_of_an_entity_that_cedar_would_ignore_is_reported() {
    let workspace = bundle("");
    workspace.edit("policies/entities.json", "\"tags\"", "\"tag\"");
    assert_contains(&workspace.run("validate policies").expect(0).stderr, "did you mean `tags`");
}

#[test]
fn entity_data_can_be_in_several_files_and_none_is_dropped() {
    let workspace = bundle(
        "permit (principal, action, resource is Doc) when { resource has acl && principal in resource.acl.editors };",
    );
    let all = entities();
    workspace.write("policies/data/people.json", json!(all[..3]).to_string());
    workspace.write("policies/data/things.json", json!(all[3..]).to_string());
    workspace.edit(
        "policies/api.yaml",
        "links:",
        "entities: [data/people.json, ./data/things.json]\nlinks:",
    );
    assert_contains(&errors(&workspace), "this would be ignored");
    workspace.edit("policies/api.yaml", "[data/people", "[entities.json, data/people");
    let said = errors(&workspace);
    assert_contains(&said, "data/things.json:1");
    assert_contains(&said, "is listed twice");
    workspace.write("policies/entities.json", "[]");
    let stack = start(workspace);
    stack.allow(&get("/docs/plan").bearer(&user(&stack, "carol")));
    stack.deny(&get("/docs/plan").bearer(&user(&stack, "ada")), 403, "not_permitted");
}

#[test]
fn errors_that_come_from_the_model_say_how_to_mend_them() {
    let api = "resources:
  docs: {actions: [read], attributes: {viewers: Set<User>!}}
  notes: {actions: [read]}
";
    let on_docs = r#"action == Action::"docs:read""#;
    for (action, condition, advice) in [
        (on_docs, "resource.viewers.contains(principal)", "write `principal is User`"),
        ("action", "principal in resource.viewers", "`resource is Doc`"),
        (on_docs, "principal.level > 1", "under `principal.attributes`"),
        (on_docs, r#"principal in Team::"a""#, "the file that `types` names"),
        (on_docs, r#"principal == App::User::"a""#, "remove `App::`"),
        (r#"action == Action::"read""#, "true", "starts with its resource: `docs:read`"),
        (on_docs, r#"resource.hasTag("a")"#, "no entity type has tags"),
    ] {
        let policy = format!("permit (principal, {action}, resource) when {{ {condition} }};");
        assert_contains(&errors(&Workspace::with_bundle(api, &policy)), advice);
    }
    let mended = format!(
        "permit (principal is User, {on_docs}, resource) when {{ resource.viewers.contains(principal) }};"
    );
    Workspace::with_bundle(api, &mended).run("validate policies").expect(0);
}

#[test]
fn a_team_keeps_its_tenant_for_a_member_who_acts_elsewhere() {
    let workspace = bundle(
        r#"permit (principal, action, resource);
        forbid (principal, action, resource) when { context has team && context.team in Tenant::"acme" };"#,
    );
    workspace.edit("policies/api.yaml", "POST /notes\n", "POST /notes\n    tenant: body.org\n");
    workspace.configure_issuer(json!({"claims": {"memberships": "orgs"}}));
    let team = entity("Team:ours", json!({"tenant": reference("Tenant:acme")}), &[]);
    set_entities(&workspace, &[team, entity("User:ada", json!({}), &["Team:ours", "Role:viewer"])]);
    let stack = start(workspace);
    let ada = stack.token(json!({"sub": "ada", "roles": [], "orgs": {"globex": []}}));
    stack.allow(&note(json!({"org": "globex", "team": "other"})).bearer(&ada));
    stack.deny(
        &note(json!({"org": "globex", "team": "ours"})).bearer(&ada),
        403,
        "forbidden_by_policy",
    );
}

#[test]
fn a_key_can_get_a_permission_on_a_type_with_required_attributes_if_its_giver_always_has_it() {
    let stack = start(bundle(
        r#"permit (principal, action in [Action::"cedargate.keys:create", Action::"docs:read"], resource);
        permit (principal, action, resource is Doc) when { resource.folder.owner == principal };"#,
    ));
    let create = |permission| {
        let terms = json!({"permissions": [permission]}).to_string();
        let call = post("/keys").bearer(&user(&stack, "ada")).body("application/json", terms);
        call.send(stack.gate.admin).status
    };
    assert_eq!(["docs:read", "docs:edit"].map(create), [201, 403]);
}

#[test]
fn replay_judges_missing_data_and_the_log_keeps_private_values_out() {
    let stack = start(bundle("permit (principal, action, resource);"));
    let ada = user(&stack, "ada");
    stack.deny(&get("/docs/new").bearer(&ada), 403, "missing_data");
    let (_, line) =
        stack.deny(&note(json!({"level": "private"})).bearer(&ada), 403, "missing_data");
    assert!(!line.to_string().contains("private"), "{line}");

    stack.write("decisions.log", stack.gate.process.stdout());
    let new = entity("Doc:new", json!({"folder": reference("Folder:adas")}), &[]);
    set_entities(&stack, &[entities(), vec![new]].concat());
    let counts =
        stack.run("replay policies decisions.log --json").expect(1).json()["counts"].take();
    assert_eq!(
        [&counts["changed"], &counts["unchanged"], &counts["skipped"]],
        [2, 0, 0],
        "{counts}"
    );
}

#[test]
fn audit_mode_lets_a_caller_without_a_required_attribute_through_unless_it_is_revoked() {
    let workspace = bundle("permit (principal, action, resource);");
    workspace.edit("policies/api.yaml", "home: Address", "age: Long!");
    workspace.configure(|config| config["mode"] = "audit".into());
    workspace.run("revoke --subject eve --tenant globex").expect(0);
    let stack = start(workspace);
    let read = |name| {
        get("/docs/plan").bearer(&stack.token(json!({"sub": name, "tenant": ["acme", "globex"]})))
    };
    let (reply, line) = stack.send(&read("ada"));
    assert_eq!((reply.status, &line["reason"]), (200, &json!("missing_data")));
    assert_eq!(reply.upstream("x-user-id"), [""; 0]);
    stack.deny(&read("eve"), 401, "token_revoked");
}

#[test]
fn a_records_fields_are_checked_against_a_tools_arguments() {
    let workspace = bundle("");
    let endpoint = "mcp: [{path: /mcp, schema: tools.json, tools: {send: {permission: 'notes:create', context: {to: args.to}}}}]";
    workspace.edit("policies/api.yaml", "routes:", &format!("{endpoint}\nroutes:"));
    let fields = json!({"county": {}, "lines": {"default": ["PO"]}, "depot": {}});
    let tool =
        json!({"name": "send", "inputSchema": {"properties": {"to": {"properties": fields}}}});
    workspace.write("policies/tools.json", json!({"tools": [tool]}).to_string());
    let said = errors(&workspace);
    assert_contains(&said, "`send` has no argument `country`");
    assert_contains(&said, "do not see the default of `lines`");
}
