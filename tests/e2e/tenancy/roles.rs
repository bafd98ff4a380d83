use super::*;

#[test]
fn abroad_a_cross_tenant_role_brings_only_itself_and_what_it_inherits() {
    let stack = start(workspace(r#"permit (principal in Group::"owners", action, resource);"#));
    let both = stack
        .token(json!({"roles": ["admin", "support"], "permissions": ["*"], "groups": ["owners"]}));
    assert_eq!(stack.allow(&delete("acme", &both)).upstream("x-user-roles"), ["admin,support"]);
    assert_eq!(stack.allow(&read("globex", &both)).upstream("x-user-roles"), ["support"]);
    stack.deny(&delete("globex", &both), 403, "not_permitted");
    let create = |query: &str| {
        post_json(&format!("/keys{query}"), &both, json!({"roles": ["admin"]}))
            .send(stack.gate.admin)
    };
    assert_eq!([create("").status, create("?tenant=globex").status], [201, 403]);
    assert_eq!(get("/usage").bearer(&both).send(stack.gate.admin).json()["tenant"], "acme");
    let everywhere = post_json("/revocations", &both, json!({"jti": "a", "all_tenants": true}));
    assert_eq!(everywhere.send(stack.gate.admin).status, 403);

    let root = stack.token(json!({"roles": ["admin", "super_admin"]}));
    assert_eq!(
        stack.allow(&delete("globex", &root)).upstream("x-user-roles"),
        ["admin,super_admin"]
    );
    let benched = stack.token(json!({"roles": ["suspended", "support"]}));
    stack.deny(&read("globex", &benched), 403, "forbidden_by_policy");

    let explained =
        stack.run("explain DELETE /orgs/globex/tasks/1 --tenant acme --role admin,support");
    assert_contains(&explained.expect(1).stdout, "the role `admin` grants nothing in this tenant");
}

#[test]
fn the_application_is_not_told_of_roles_that_a_guest_has_at_home() {
    let workspace = workspace("");
    workspace.edit(
        "policies/main.cedar",
        "when { resource has tenant }",
        r#"when { resource has tenant && action != Action::"tasks:read" }"#,
    );
    let stack = start(workspace);
    let reply = stack.allow(&read("globex", &stack.token(json!({"roles": ["admin"]}))));
    assert_eq!(
        ["x-tenant-id", "x-user-roles"].map(|name| reply.upstream(name).concat()),
        ["globex", ""]
    );
}

#[test]
fn validate_warns_of_a_cross_tenant_role_that_grants_nothing_abroad() {
    const WARNING: &str = "the cross-tenant role `support` grants nothing in other tenants";
    let warns = |workspace: &Workspace| {
        workspace.run("validate policies").expect(0).stderr.contains(WARNING)
    };
    assert!(!warns(&workspace("")));
    for (file, from, to) in [
        ("policies/api.yaml", "true, inherits: viewer", "true"),
        ("policies/main.cedar", r#"Role::"support", "#, ""),
    ] {
        let workspace = workspace("");
        workspace.edit(file, from, to);
        assert!(warns(&workspace), "{from}");
    }
}

#[test]
fn a_pinned_provider_refuses_a_list_of_other_tenants() {
    let workspace = workspace("");
    workspace.configure_issuer(json!({"tenant": "acme"}));
    let stack = start(workspace);
    for tenant in [json!(["globex", "initech"]), json!({"globex": {}, "initech": {}})] {
        stack.deny(&read("acme", &stack.token(json!({"tenant": tenant}))), 401, "bad_claim");
    }
    let with_own = stack.token(json!({"tenant": ["globex", "acme"]}));
    stack.allow(&read("acme", &with_own));
    stack.deny(&read("globex", &with_own), 403, "forbidden_by_policy");
}

#[test]
fn naming_one_more_tenant_changes_no_decision_in_the_others() {
    let workspace = workspace("");
    workspace.configure_issuer(json!({"map_groups": {"Benched": "suspended", "Owners": "admin"}}));
    let entities = json!([
        inside(uid("User", "sue"), uid("Role", "suspended")),
        inside(uid("Group", "benched"), uid("Role", "suspended")),
        inside(uid("Group", "owners"), uid("Role", "admin")),
    ]);
    workspace.write("policies/entities.json", entities.to_string());
    let stack = start(workspace);
    for (claims, expected) in [
        (json!({}), [200, 403]),
        (json!({"sub": "sue"}), [403, 403]),
        (json!({"groups": ["benched"]}), [403, 403]),
        (json!({"groups": ["Benched"]}), [403, 403]),
        (json!({"groups": ["owners"]}), [200, 200]),
        (json!({"groups": ["Owners"]}), [200, 200]),
        (json!({"permissions": ["tasks:delete"]}), [200, 200]),
        (json!({"roles": ["suspended"], "orgs": {"acme": "admin"}}), [403, 403]),
    ] {
        for tenant in [json!("acme"), json!(["acme", "globex"]), json!(["globex", "acme"])] {
            let token = stack.token(changed(claims.clone(), json!({"tenant": tenant})));
            let statuses = [read, delete].map(|call| stack.send(&call("acme", &token)).0.status);
            assert_eq!(statuses, expected, "{claims} in {tenant}");
        }
    }
    let as_member = stack.token(json!({"sub": "sue", "tenant": null, "orgs": {"acme": "admin"}}));
    stack.deny(&read("acme", &as_member), 403, "forbidden_by_policy");
}

#[test]
fn a_group_does_not_bring_its_role_into_a_tenant_by_a_second_step() {
    let workspace = workspace(
        r#"permit (principal, action == Action::"tasks:delete", resource)
        when { resource has team && principal in resource.team && resource.team in Role::"admin" };"#,
    );
    let task =
        json!({"uid": uid("Task", "1"), "attrs": {"team": uid("Group", "leads")}, "parents": []});
    let entities = json!([task, inside(uid("Group", "leads"), uid("Role", "admin"))]);
    workspace.write("policies/entities.json", entities.to_string());
    let stack = start(workspace);
    let lead = stack.token(json!({"groups": ["leads"], "orgs": {"globex": "viewer"}}));
    stack.allow(&delete("acme", &lead));
    stack.deny(&delete("globex", &lead), 403, "not_permitted");
}

#[test]
fn a_field_without_a_permission_does_not_ride_into_another_tenant() {
    let stack = start(workspace(""));
    let batch = |claims: Value, org: &str, other: &str| {
        let body = json!([{"query": format!("{{ tasks(org: {org:?}) }}")}, {"query": other}]);
        post_json("/graphql", &stack.token(claims), body)
    };
    let (support, member) = (json!({"roles": ["support"]}), json!({"orgs": {"globex": "viewer"}}));
    for claims in [&support, &member, &json!({"roles": ["viewer", "super_admin"]})] {
        stack.allow(&batch(claims.clone(), "acme", "mutation { rename }"));
        let (reply, _) = stack.deny(
            &batch(claims.clone(), "globex", "mutation { rename }"),
            403,
            "field_outside_tenant",
        );
        assert_eq!(reply.json()["errors"][0]["extensions"]["field"], "Mutation.rename");
    }
    stack.deny(&batch(support, "globex", "{ me }"), 403, "field_outside_tenant");
    stack.allow(&batch(member, "globex", "{ me }"));
}

#[test]
fn in_audit_mode_an_unmapped_field_does_not_excuse_a_bad_credential() {
    let workspace = workspace("");
    workspace.configure(|config| config["mode"] = "audit".into());
    workspace.run("revoke --subject rita --tenant globex").expect(0);
    let stack = start(workspace);
    let member = json!({"orgs": {"globex": "admin"}});
    for extra in ["", "unmapped"] {
        let mutation = |changes: Value| {
            let body =
                json!({"query": format!(r#"mutation {{ deleteTask(org: "globex") {extra} }}"#)});
            post_json("/graphql", &stack.token(changed(member.clone(), changes)), body)
        };
        stack.eventually(&mutation(json!({})), 200);
        stack.deny(&mutation(json!({"sub": "rita"})), 401, "token_revoked");
        stack.deny(&mutation(json!({"level": "high"})), 401, "bad_claim");
    }
}

#[test]
fn a_role_on_a_resource_denies_a_caller_who_comes_from_outside_its_tenant() {
    let workspace = workspace(
        r#"forbid (principal, action, resource is Task)
        when { principal.memberships.contains({resource: resource, role: Role::"suspended"}) };"#,
    );
    workspace.edit("policies/api.yaml", "principal: {", "principal: {member_of: Task, ");
    let membership = json!({"tenant": uid("Tenant", "globex"), "resource": uid("Task", "1"), "role": uid("Role", "suspended")});
    let user =
        json!({"uid": uid("User", "alice"), "attrs": {"memberships": [membership]}, "parents": []});
    workspace.write("policies/entities.json", json!([user]).to_string());
    let stack = start(workspace);
    for roles in [json!(["support"]), json!(["super_admin", "viewer"])] {
        let token = stack.token(json!({"roles": roles}));
        stack.allow(&read("initech", &token));
        stack.deny(&read("globex", &token), 403, "forbidden_by_policy");
    }
}
