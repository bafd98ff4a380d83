//! Which members of a question are read, which are ignored and which are refused.

use super::*;

const API: &str = "
resources:
  payments: {actions: [refund], attributes: {due: datetime, frozen: Bool}}
principal:
  attributes: {department: String, limit: decimal}
context: {amount: Long, origin: ipaddr}
";
const POLICIES: &str = r#"
permit (principal is User, action == Action::"payments:refund", resource);
forbid (principal in Group::"suspended", action, resource);
forbid (principal, action, resource) when { context has amount && context.amount > 100 };
forbid (principal, action, resource) when { context has origin && context.origin.isLoopback() };
forbid (principal, action, resource) when { context has client_address && context.client_address.isLoopback() };
forbid (principal, action, resource) when { principal has department && principal.department == "sales" };
forbid (principal, action, resource) when { principal has limit && principal.limit.lessThan(decimal("1.0")) };
forbid (principal, action, resource is Payment) when { resource has due && resource.due < datetime("2020-01-01") };
"#;

fn start() -> Api {
    Api::with_bundle(API, POLICIES, json!([]))
}

/// A question that is allowed, with a value at each of these dotted paths.
fn refund(additions: &Value) -> Value {
    let mut question = json!({
        "subject": user("alice"), "action": {"name": "refund"}, "resource": {"type": "payments", "id": "1"},
    });
    for (path, value) in additions.as_object().unwrap() {
        *path.split('.').fold(&mut question, |object, name| &mut object[name]) = value.clone();
    }
    question
}

#[track_caller]
fn assert_outcomes(api: &Api, call: &Call, cases: Value) {
    for case in cases.as_array().unwrap() {
        assert_eq!(api.outcome(call.clone(), &refund(&case[0])), case[1], "{}", case[0]);
    }
}

#[test]
fn an_actions_properties_and_the_context_both_reach_the_policies() {
    let api = start();
    let cases = json!([
        [{"action.properties.amount": 100}, true],
        [{"action.properties.amount": 101}, false],
        [{"context.amount": 101}, false],
        [{"action.properties.amount": 101, "context.amount": null}, false],
        [{"action.properties.amount": "5", "context.amount": 5}, true],
        [{"action.properties.amount": 101, "context.amount": 5}, 400],
        [{"action.properties.amount": "much"}, 400],
        [{"action.properties.client_address": "192.0.2.1"}, true],
        [{"action.properties.client_address": "127.0.0.1"}, false],
        [{"action.properties.method": "GET", "context.method": "PUT"}, 400],
        [{"context.client_address": "nowhere"}, 400],
    ]);
    assert_outcomes(&api, &single().bearer(&api.token(json!({}))), cases);
}

#[test]
fn declared_attributes_are_read_from_properties_and_from_strings() {
    let cases = json!([
        [{"subject.properties.department": "legal"}, true],
        [{"subject.properties.department": "sales"}, false],
        [{"subject.properties.attributes.department": "legal"}, true],
        [{"subject.properties.attributes.department": "sales"}, false],
        [{"subject.properties": {"department": "legal", "attributes": {"department": "legal"}}}, true],
        [{"subject.properties": {"department": "legal", "attributes": {"department": "sales"}}}, 400],
        [{"subject.properties": {"department": null, "attributes": {"department": "sales"}}}, false],
        [{"subject.properties.limit": "2.5"}, true],
        [{"subject.properties.limit": "0.5"}, false],
        [{"subject.properties.limit": "none"}, 400],
        [{"resource.properties.due": "2027-03-01T10:00:00+01:00"}, true],
        [{"resource.properties.due": "2019-03-01"}, false],
        [{"context.origin": "192.0.2.1"}, true],
        [{"context.origin": "127.0.0.1"}, false],
        [{"resource.id": 7}, true],
        [{"resource.id": 7.5}, 400],
        [{"resource.id": null}, 400],
    ]);
    assert_outcomes(&start(), &single().api_key("apk_app_s"), cases);
}

#[test]
fn an_unknown_member_is_ignored_and_named_unless_it_was_probably_meant_to_be_read() {
    let api = start();
    let ask = |additions: Value| api.send(single().api_key("apk_app_s"), &refund(&additions));
    let unrelated = "trace subject.identity subject.properties.rules subject.properties.email_verified \
        action.label action.properties.count context.time resource.title resource.properties.dye \
        resource.properties.tenancy resource.properties.group";
    for path in unrelated.split(' ') {
        let reply = ask(json!({path: "x"}));
        assert_eq!(reply.json(), json!({"decision": true}), "{path}");
        assert_eq!(reply.header("x-cedargate-ignored"), Some(path));
    }
    let meant = "tenant groups amount contxt subject.roles subject.department subject.Properties \
        subject.properties.Groups subject.properties.gruops subject.properties.role \
        subject.properties.tenantId subject.properties.departmnet subject.properties.amount \
        subject.properties.emailUnverified action.amount action.property action.properties.Amount \
        context.ammount context.tenant context.clientAddress resource.tenant resource.frozen \
        resource.propertes resource.properties.tenent resource.properties.tenant_id \
        resource.properties.Due resource.properties.amount resource.properties.attributes";
    for path in meant.split(' ') {
        let reply = ask(json!({path: "x"}));
        assert_eq!(reply.status, 400, "{path}");
        assert_contains(&reply.body, &format!("`{path}`"));
    }
    assert_eq!(ask(json!({"context.tenant": "a", "resource.properties.tenant": "a"})).status, 200);
    let membership = json!([{"tenant": "acme", "role": "banned"}]);
    assert_eq!(ask(json!({"subject.properties.memberships": membership})).status, 400);
    assert_eq!(ask(json!({"context.amount": 1})).header("x-cedargate-ignored"), None);

    let many = |count: usize| {
        let names = (0..count).map(|n| (format!("{n}\r\né{}", "x".repeat(100)), json!(1)));
        ask(json!({"context": Value::from_iter(names)}))
    };
    let reply = many(256);
    let header = reply.header("x-cedargate-ignored").unwrap();
    assert!(header.len() < 2048 && header.ends_with(", ...") && header.is_ascii(), "{header}");
    assert_eq!([reply.status, many(257).status], [200, 400]);
}

#[test]
fn a_misspelt_part_of_a_batch_does_not_fall_back_to_the_default() {
    let items = json!([{"note": 1}, {"contxt": {"amount": 101}}]);
    let call = post("/access/v1/evaluations").api_key("apk_app_s");
    let answers = start().send(call, &refund(&json!({"evaluations": items}))).json();
    assert_eq!(answers["evaluations"][0], json!({"decision": true}));
    assert_eq!(answers["evaluations"][1]["decision"], false);
    assert_eq!(answers["evaluations"][1]["context"]["error"]["status"], 400);
}

#[test]
fn a_batch_is_refused_if_its_list_is_misspelt_or_its_defaults_multiply_too_far() {
    let (api, call) = (start(), post("/access/v1/evaluations").api_key("apk_app_s"));
    let status = |changes: Value| api.send(call.clone(), &refund(&changes)).status;
    assert_eq!(status(json!({"evaluation": [{"context": {"amount": 101}}]})), 400);
    assert_eq!(status(json!({"evaluation_id": "7"})), 200);
    let with =
        |bytes| status(json!({"evaluations": vec![json!({}); 256], "note": "x".repeat(bytes)}));
    assert_eq!([15_000, 17_000].map(with), [200, 413]);
    let misplaced = json!({"context": {"amount": null}, "resource.properties.amount": 500});
    assert_eq!(status(misplaced), 400);
}

#[test]
fn ignored_properties_leave_a_caller_with_its_own_credential() {
    let api = start();
    for (groups, expected) in [(json!([]), true), (json!(["suspended"]), false)] {
        let cases = json!([
            [{"subject.properties.colour": "red"}, expected],
            [{"subject.type": "identity"}, expected],
            [{"subject.properties.colour": "red", "subject.id": "bob"}, 403],
            [{"subject.properties.department": "legal"}, 403],
            [{"subject.properties.groups": []}, 403],
            [{"subject.properties.Groups": []}, 400],
        ]);
        assert_outcomes(&api, &single().bearer(&api.token(json!({"groups": groups}))), cases);
    }
}

#[test]
fn a_reload_adds_names_for_a_subjects_type() {
    let api = start();
    let app = single().api_key("apk_app_s");
    let ask = |kind: &str| api.outcome(app.clone(), &refund(&json!({"subject.type": kind})));
    assert_eq!(ask("employee"), 400);
    let types = json!({"employee": "user", "workload": "service"});
    api.workspace.configure(|config| config["authzen"] = json!({"subject_types": types}));
    wait_for("the reload", || (ask("employee") == true).then_some(()));
    assert_eq!(ask("workload"), false);
    let cases = json!([[{"subject.type": "employee"}, true], [{"subject.type": "workload"}, 403]]);
    assert_outcomes(&api, &single().bearer(&api.token(json!({}))), cases);
}

#[test]
fn nothing_that_a_forbid_needs_is_lost_to_a_second_spelling() {
    let workspace = Workspace::with_bundle(
        "types: t.cedarschema\nresources: {payments: {actions: [refund]}}\ncontext: {to: Place}",
        "permit (principal, action, resource) unless { context has to.is_abroad && context.to.is_abroad };",
    );
    workspace.write("policies/t.cedarschema", "type Place = {is_abroad?: Bool};");
    let api = Api::serving(workspace);
    let call = single().bearer(&api.token(json!({})));
    let cases = json!([
        [{"context.to": {"is_abroad": false, "city": "Oslo"}}, true],
        [{"context.to": {"is_abroad": true}}, false],
        [{"context.to": {"isAbroad": true}}, 400],
        [{"context.to": {"is_abroad": false, "IS_ABROAD": true}}, 400],
        [{"context.properties.to": {"is_abroad": true}}, 400],
        [{"context.Host": "public.test"}, 400],
        [{"context.act": "agent"}, 400],
    ]);
    assert_outcomes(&api, &call, cases);
    let twice = refund(&json!({"context.to.is_abroad": false})).to_string();
    let twice = twice.replace("\"is_abroad\"", "\"is_abroad\":true,\"is_abroad\"");
    assert_eq!(call.body("application/json", twice).send(api.gate.port_of("http")).status, 400);
}
