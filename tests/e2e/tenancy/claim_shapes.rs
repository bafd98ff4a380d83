use super::*;

const BAN: &str = r#"forbid (principal in Group::"temps", action, resource);
    forbid (principal in Group::"CN=Temps,OU=Groups,DC=example", action, resource);
    forbid (principal in Group::"42", action, resource);
    permit (principal in Group::"Former temps", action == Action::"tasks:read", resource);"#;

#[test]
fn each_setting_reads_its_shape() {
    for (setting, [with, without]) in [
        (json!({"separator": ","}), [json!("staff,temps"), json!("staff,sales")]),
        (json!({"separator": ","}), [json!("[staff, temps]"), json!("[staff]")]),
        (json!({"separator": ","}), [json!(r#"["staff","temps"]"#), json!("[]")]),
        (json!({"separator": ","}), [json!("['staff', 'temps']"), json!("Former temps")]),
        (json!({"keys": true}), [json!({"temps": true}), json!({"temps": "false"})]),
        (json!({"separator": ";"}), [json!(["a; CN=Temps,OU=Groups,DC=example"]), json!("a;b")]),
        (json!({"keys": true}), [json!({"temps": {"1": "a.test"}}), json!({"temps": false})]),
        (
            json!({"each": "name"}),
            [json!([{"name": "temps"}]), json!([{"name": "a", "was": "temps"}])],
        ),
    ] {
        let workspace = workspace(BAN);
        workspace.configure_issuer(
            json!({"claims": {"groups": changed(setting, json!({"claim": "teams"}))}}),
        );
        let stack = start(workspace);
        stack.deny(&read("acme", &stack.token(json!({"teams": with}))), 403, "forbidden_by_policy");
        stack.allow(&read("acme", &stack.token(json!({"teams": without}))));
    }
}

#[test]
fn a_shape_that_hides_a_denied_name_is_refused_and_the_setting_is_named() {
    let workspace = workspace(&format!(
        r#"{BAN} permit (principal, action == Action::"tasks:export", resource) unless {{ principal.scopes.contains("readonly") }};"#
    ));
    workspace.configure_issuer(
        json!({"map_groups": {"Benched": "suspended"}, "map_roles": {"Off": "suspended"}}),
    );
    let entities = json!([
        inside(uid("Group", "interns"), uid("Group", "temps")),
        inside(uid("Group", "leavers"), uid("Role", "suspended")),
    ]);
    workspace.write("policies/entities.json", entities.to_string());
    let stack = start(workspace);
    for (claims, advice) in [
        (json!({"groups": "staff,temps"}), "`claims.groups` to {claim: NAME, separator"),
        (json!({"groups": "[staff, temps]"}), "separator"),
        (json!({"groups": "[temps]"}), "separator"),
        (json!({"groups": ["staff;temps"]}), "separator"),
        (json!({"groups": "CN=Staff,DC=example,CN=Temps,OU=Groups,DC=example"}), "separator"),
        (json!({"groups": "staff temps"}), "spaced: true"),
        (json!({"groups": {"temps": {"1": "a.test"}}}), "keys: true"),
        (json!({"groups": [{"name": "temps"}]}), "each: KEY"),
        (json!({"groups": "staff,interns"}), "separator"),
        (json!({"groups": "staff,leavers"}), "separator"),
        (json!({"groups": "staff,Benched"}), "separator"),
        (json!({"roles": "viewer,suspended"}), "`claims.roles`"),
        (json!({"roles": {"Off": {}}}), "`claims.roles`"),
        (json!({"orgs": {"acme": "viewer,suspended"}}), "`claims.memberships`"),
        (json!({"orgs": {"acme": {"role": "suspended"}}}), "`claims.memberships`"),
        (json!({"scope": "a,readonly"}), "`claims.scopes`"),
        (json!({"scope": "a\treadonly"}), "`claims.scopes`"),
        (json!({"scope": ["a readonly x,y"]}), "`claims.scopes`"),
        (json!({"groups": [1.2345678901234567e20]}), "`claims.groups`"),
        (json!({"orgs": {"id": "acme", "roles": ["suspended"]}}), "must be in a list"),
    ] {
        let (_, decision) = stack.deny(&read("acme", &stack.token(claims)), 401, "bad_claim");
        assert_contains(decision["detail"].as_str().unwrap(), advice);
    }
    for name in [
        "CN=temps,OU=Groups,DC=example",
        "CN=Senior temps,DC=example",
        "Former temps",
        "Task Readers",
    ] {
        for groups in [json!(name), json!([name, "Acme, Inc."])] {
            stack.allow(&read("acme", &stack.token(json!({"groups": groups}))));
        }
    }
    let banned = stack.token(json!({"groups": "CN=Temps,OU=Groups,DC=example"}));
    stack.deny(&read("acme", &banned), 403, "forbidden_by_policy");
    assert!(!stack.gate.process.stderr().contains("claims."));
}

#[test]
fn a_denial_by_permission_is_not_lost_to_punctuation() {
    let stack = start(workspace(
        r#"forbid (principal, action, resource) when { principal.permissions.contains(Action::"tasks:export") };"#,
    ));
    let with = |permissions: Value| read("acme", &stack.token(json!({"permissions": permissions})));
    stack.allow(&with("tasks:read tasks:delete".into()));
    stack.deny(&with("tasks:read tasks:export".into()), 403, "forbidden_by_policy");
    for joined in ["tasks:read,tasks:export", "tasks:export, tasks:read", r#"["tasks:export"]"#] {
        stack.deny(&with(joined.into()), 401, "bad_claim");
        stack.deny(&with(json!([joined])), 401, "bad_claim");
    }
}

#[test]
fn no_shape_switches_off_a_denial_by_an_attribute_an_allow_list_or_any_group() {
    let workspace = workspace(
        r#"forbid (principal, action, resource) when { principal has flags && principal.flags.contains("temp") };
        forbid (principal, action, resource is Task) when { principal has barred && principal.barred.contains(resource) };
        forbid (principal, action, resource) when { principal has profile && principal.profile.marks.contains("banned") };
        forbid (principal, action, resource is Task) when { resource has runners && resource.runners.isEmpty() };
        forbid (principal, action, resource) when { principal has licences && principal.licences.isEmpty() };
        forbid (principal, action, resource) unless { ["read"].containsAll(principal.scopes) };
        forbid (principal, action, resource) when { principal has shunned && principal in principal.shunned };"#,
    );
    workspace.edit("policies/api.yaml", "{level: Long}", "{licences: Set<String>, flags: Set<String>, shunned: Group, barred: Set<Task>, profile: Profile, runners: Set<String>}");
    workspace.edit("policies/api.yaml", "routes:", "types: types.cedarschema\nroutes:");
    workspace.write("policies/types.cedarschema", "type Profile = {marks: Set<String>};");
    workspace.configure_issuer(json!({"claims": {
        "attributes": {"licences": "licences", "flags": "flags", "barred": "barred", "profile": "profile", "runners": "runners"}, "groups": {"spaced": true}, "roles": {"keys": true},
    }}));
    let stack = start(workspace);
    for (claims, status) in [
        (json!({"flags": ["Human Resources, EMEA"], "scope": "read", "groups": "a b"}), 200),
        (json!({"flags": "temp"}), 403),
        (json!({"flags": "staff,temp"}), 401),
        (json!({"flags": "temp worker", "runners": "x,y"}), 200),
        (json!({"flags": "a=b,c=d"}), 401),
        (json!({"barred": "2", "licences": "a"}), 200),
        (json!({"licences": ""}), 403),
        (json!({"licences": "[]"}), 401),
        (json!({"barred": "1"}), 403),
        (json!({"barred": "1,2"}), 401),
        (json!({"profile": {"marks": "new"}}), 200),
        (json!({"profile": {"marks": "new,banned"}}), 401),
        (json!({"scope": {"write": true}}), 401),
        (json!({"groups": ["a, b"]}), 401),
        (json!({"groups": "a,b"}), 401),
        (json!({"roles": {"viewer": 0.0}}), 403),
    ] {
        assert_eq!(
            stack.send(&read("acme", &stack.token(claims.clone()))).0.status,
            status,
            "{claims}"
        );
    }
}

#[test]
fn a_supplied_group_is_looked_for_under_its_providers_prefix() {
    let workspace = workspace(
        "forbid (principal, action, resource) when { resource has team && principal in resource.team };",
    );
    workspace.configure(|config| config["home_population"] = "none".into());
    let stack = start(workspace);
    let ask = |groups: &str| {
        let question = json!({
            "subject": {"type": "user", "id": "main::alice"},
            "action": {"name": "read"},
            "resource": {"type": "tasks", "id": "2", "properties": {"team": "main::c"}},
        });
        let token = stack.token(json!({"groups": groups}));
        let reply =
            post_json("/access/v1/evaluation", &token, question).send(stack.gate.port_of("http"));
        reply.json()["decision"] == true
    };
    assert_eq!(["a,b", "a,c"].map(ask), [true, false]);
}

#[test]
fn an_address_whose_verification_is_null_is_dropped() {
    let stack = start(workspace(""));
    let email = |flag: Value| {
        let mut claims = claims(json!({"email": "ada@acme.test"}));
        claims["email_verified"] = flag;
        let token = stack
            .signer()
            .sign(&json!({"alg": "ES256", "kid": stack.signer().jwk["kid"]}), &claims);
        stack.allow(&read("acme", &token)).upstream("x-user-email").concat()
    };
    assert_eq!([true.into(), Value::Null].map(email), ["ada@acme.test", ""]);
}

#[test]
fn where_no_denial_depends_on_it_a_shape_is_a_warning_once_a_minute() {
    let stack = start(workspace(r#"permit (principal in Group::"temps", action, resource);"#));
    for groups in [json!("staff,temps"), json!({"temps": {}}), json!("[a, temps]")] {
        stack.allow(&read("acme", &stack.token(json!({"groups": groups}))));
    }
    assert_contains(&stack.gate.process.wait_for_log("`claims.groups`"), "separator");
    assert_eq!(stack.gate.process.stderr().matches("`claims.groups`").count(), 1);
}

#[test]
fn a_denial_that_takes_its_group_from_data_counts_too() {
    let workspace = workspace(
        "forbid (principal, action, resource) when { resource has team && principal in resource.team };",
    );
    let task =
        json!({"uid": uid("Task", "1"), "attrs": {"team": uid("Group", "b")}, "parents": []});
    workspace.write("policies/entities.json", json!([task]).to_string());
    let stack = start(workspace);
    let with = |groups: &str| read("acme", &stack.token(json!({"groups": groups})));
    stack.deny(&with("a,b"), 401, "bad_claim");
    stack.allow(&with("Sales, EMEA"));
    let ask = |groups: Value| {
        let question = json!({
            "subject": {"type": "user", "id": "alice"},
            "action": {"name": "read"},
            "resource": {"type": "tasks", "id": "2", "properties": {"team": "c"}},
        });
        let call =
            post_json("/access/v1/evaluation", &stack.token(json!({"groups": groups})), question);
        call.send(stack.gate.port_of("http")).json()["decision"] == true
    };
    assert_eq!([json!(["a"]), json!("Sales, EMEA")].map(ask), [true; 2]);
    assert_eq!([json!(["c"]), json!("a,c"), json!("a c"), json!(["a,c"])].map(ask), [false; 4]);

    // Once a request can name the group, any name might be the one.
    let route =
        "routes:\n  - {route: GET /a, permission: 'tasks:read', attributes: {team: query.team}}\n";
    stack.edit("policies/api.yaml", "routes:\n", route);
    stack.eventually(&with("Sales, EMEA"), 401);
    stack.allow(&with("CN=Sales,DC=example"));
    let spaced = stack.token(json!({"groups": "staff temps"}));
    stack.allow(&get("/a?team=others").bearer(&spaced));
    let with_commas = |count| stack.token(json!({"groups": [",".repeat(count)]}));
    stack.allow(&get("/a?team=others").bearer(&with_commas(1999)));
    stack.deny(&get("/a?team=others").bearer(&with_commas(2000)), 401, "bad_claim");
    stack.deny(&get("/a?team=temps").bearer(&spaced), 401, "bad_claim");
}

#[test]
fn a_setting_that_does_not_fit_the_value_still_hides_nothing() {
    for (setting, values) in [
        (
            json!({"separator": ","}),
            [json!("staff temps"), json!("[staff temps]"), json!("a;temps")],
        ),
        (
            json!({"keys": true}),
            [json!({"acme": ["temps"]}), json!([{"name": "temps"}]), json!({"temps": null})],
        ),
        (
            json!({"spaced": true, "each": "name"}),
            [json!(["staff temps"]), json!([{"name": "staff temps,x"}]), json!([42.0])],
        ),
    ] {
        let workspace = workspace(BAN);
        workspace.configure_issuer(json!({"claims": {"groups": setting}}));
        let stack = start(workspace);
        for groups in values {
            stack.deny(&read("acme", &stack.token(json!({"groups": groups}))), 401, "bad_claim");
        }
    }
}

#[test]
fn settings_that_contradict_each_other_are_errors() {
    for (setting, message) in [
        (json!({"separator": ""}), "cannot be empty"),
        (json!({"separator": ",", "spaced": true}), "either `separator` or `spaced`"),
        (json!({"each": "name", "keys": true}), "either `each` or `keys`"),
    ] {
        let workspace = workspace("");
        workspace.configure_issuer(json!({"claims": {"groups": setting}}));
        assert_contains(
            &workspace.run("validate --config cedargate.yaml").expect(1).stderr,
            message,
        );
    }
}
