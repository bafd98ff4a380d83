//! URIs, and the subscriptions and completions that count as what they name.

use super::*;

#[test]
fn a_uri_has_one_spelling() {
    let (stack, viewer) = start(workspace(""));
    let send = |uri: &str| stack.send(&rpc(read(uri)).bearer(&viewer)).1;
    for (uri, id) in [
        ("tasks://acme/1", "1"),
        ("tasks://acme/A%20b%C3%A9", "A bé"),
        ("tasks://acme/ada@example.com", "ada@example.com"),
        ("file:///docs/Read.me", "docs/Read.me"),
    ] {
        let line = send(uri);
        assert_eq!(
            (&line["status"], &line["accesses"][0]["id"]),
            (&json!(200), &json!(id)),
            "{uri}"
        );
    }
    for (uri, reason) in [
        ("tasks://globex/1", "forbidden_by_policy"),
        ("tasks://acme/13", "forbidden_by_policy"),
        ("file:///secret%20plans.txt", "forbidden_by_policy"),
        ("tasks://acme/all", "not_permitted"),
        ("tasks://acme/1/steps", "unmapped_operation"),
        ("other://acme/1", "unmapped_operation"),
    ] {
        assert_eq!(send(uri)["reason"], reason, "{uri}");
    }
    for uri in [
        "tasks://acme/%313",
        "tasks://acme/%25313",
        "tasks://acme/13/",
        "tasks://acme//13",
        "tasks://acme/13?",
        "tasks://acme/13?a=b",
        "tasks://acme/13#a",
        "tasks://acme/1,13",
        "tasks://acme/13%00",
        "tasks://acme/1\t3",
        " tasks://acme/13",
        "TASKS://acme/13",
        "tasks://ACME/1",
        "tasks://acme./1",
        "tasks://acme:80/1",
        "tasks://globex@acme/1",
        "tasks://acme/ALL",
        "tasks://acme/all/",
        "tasks://acme/..",
        "tasks://acme/%2e%2e",
        "tasks://acme/..%2Fglobex%2F1",
        "tasks://acme/%ff",
        "tasks://acme/é",
        "file:///a/../secret%20plans.txt",
        "file:///./secret%20plans.txt",
        "file:////secret%20plans.txt",
        "file://localhost/secret%20plans.txt",
        "file:///secret plans.txt",
        "file:///a\\..\\b",
        "file:///secret%20plans.txt/",
        "not a uri",
        &format!("file:///{}", "a".repeat(2048)),
    ] {
        assert_eq!(send(uri)["reason"], "bad_parameter", "{uri}");
    }
}

#[test]
fn every_template_that_fits_must_allow() {
    let workspace = workspace("");
    let more = "      'file:///private/{name}.{type}': 'tasks:delete'
      'file:///audit{suffix}': 'tasks:delete'
      'repo://{org}/contents{/path*}{?rev}': {permission: 'files:read', tenant: uri.org, id: {from: uri.path, optional: true}}
    prompts:";
    workspace.edit("policies/api.yaml", "    prompts:", more);
    let (stack, viewer) = start(workspace);
    let admin = token(&stack, json!({"roles": ["admin"]}));
    let (_, line) = stack.send(&rpc(read("file:///private/a.txt")).bearer(&admin));
    assert_eq!((&line["status"], line["accesses"].as_array().unwrap().len()), (&json!(200), 2));
    for (uri, reason) in [
        ("file:///private/a.txt", "not_permitted"),
        ("file:///Private/a.txt", "bad_parameter"),
        ("file:///private/a.tar.gz", "bad_parameter"),
        ("file:///audit", "bad_parameter"),
        ("repo://acme/contents/a?rev=1?rev=2", "bad_parameter"),
        ("repo://acme/contents", "permitted"),
        ("repo://acme/contents/a/b?rev=x%2Fy", "permitted"),
        ("repo://acme/contents/secret%20plans.txt?rev=1", "forbidden_by_policy"),
        ("repo://acme/contents/a?rev=1&rev=2", "bad_parameter"),
        ("repo://acme/contents/a?rev=1,2", "bad_parameter"),
        ("repo://acme/contents/a?&", "bad_parameter"),
        ("repo://acme/contents/a?org=globex", "bad_parameter"),
    ] {
        assert_eq!(stack.send(&rpc(read(uri)).bearer(&viewer)).1["reason"], reason, "{uri}");
    }
}

#[test]
fn subscriptions_and_completions_count_as_what_they_name() {
    let (stack, viewer) = start(workspace(""));
    let reason = |method: &str, params: Value| {
        stack.send(&rpc(message(method, params)).bearer(&viewer)).1["reason"].clone()
    };
    for (org, expected) in [("acme", "permitted"), ("globex", "forbidden_by_policy")] {
        let uri = format!("tasks://{org}/1");
        let known = json!({"arguments": {"org": org, "id": ""}});
        for (method, params) in [
            ("resources/subscribe", json!({"uri": uri})),
            ("resources/unsubscribe", json!({"uri": uri})),
            (
                "subscriptions/listen",
                json!({"notifications": {"toolsListChanged": true, "resourceSubscriptions": [uri]}}),
            ),
            ("prompts/get", json!({"name": "summarize", "arguments": {"org": org}})),
            (
                "completion/complete",
                json!({"ref": {"type": "ref/prompt", "name": "summarize"}, "context": known}),
            ),
            (
                "completion/complete",
                json!({"ref": {"type": "ref/resource", "uri": "tasks://{org}/{id}"}, "context": known}),
            ),
            ("completion/complete", json!({"ref": {"type": "ref/resource", "uri": uri}})),
        ] {
            assert_eq!(reason(method, params.clone()), expected, "{method} {params}");
        }
    }
    let listen = |filter: Value| reason("subscriptions/listen", json!({"notifications": filter}));
    assert_eq!(
        listen(json!({"resourceSubscriptions": ["tasks://acme/1", "tasks://acme/13"]})),
        "forbidden_by_policy"
    );
    assert_eq!(listen(json!({"taskIds": ["1"]})), "unmapped_operation");
    assert_eq!(listen(json!({"ResourceSubscriptions": ["tasks://acme/13"]})), "mcp_invalid");
    assert_eq!(listen(json!({"resourceSubscriptions": "tasks://acme/13"})), "mcp_invalid");
    let complete = |reference: Value| reason("completion/complete", json!({"ref": reference}));
    assert_eq!(complete(json!({"type": "ref/resource", "uri": "tasks://{org}/{id}"})), "permitted");
    assert_eq!(
        complete(json!({"type": "ref/resource", "uri": "tasks://acme/{other}"})),
        "unmapped_operation"
    );
    assert_eq!(complete(json!({"type": "ref/prompt", "name": "other"})), "unmapped_operation");
    assert_eq!(
        complete(json!({"type": "ref/prompt", "name": "summarize", "uri": "x:y"})),
        "mcp_invalid"
    );
}
