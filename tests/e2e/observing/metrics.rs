use std::collections::BTreeSet;
use std::process::Command;

use super::*;
use crate::docs::page;

pub fn value(gate: &Gate, series: &str) -> Option<f64> {
    let (text, start) = (get("/metrics").send(gate.admin).body, format!("cedargate_{series} "));
    text.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

fn promtool(arguments: &str, workspace: &Workspace) {
    let script = format!(r#""$0" {arguments}"#);
    let mut command = Command::new("sh");
    command.args(["-c", &script, &tool("promtool")]).env("REPOSITORY", repository(""));
    Output::of(command.current_dir(workspace.path(""))).expect(0);
}

#[test]
fn decisions_are_counted_by_labels_that_no_client_chooses() {
    let stack = Stack::start(Workspace::example());
    let token = stack.token(json!({}));
    for n in 0..3 {
        send(&stack, get(&format!("/tasks/{n}")).bearer(&token));
        send(&stack, call(&format!("METHOD{n}"), "/x").http2());
    }
    let allowed = r#"decisions_total{outcome="allow",reason="permitted",route="GET /tasks/{id}"}"#;
    let series = [
        allowed,
        r#"decisions_total{outcome="deny",reason="no_route",route=""}"#,
        "check_duration_seconds_count",
        r#"cache_hits_total{cache="tokens"}"#,
        r#"cache_misses_total{cache="tokens"}"#,
        "store_up",
    ];
    assert_eq!(
        series.map(|series| value(&stack.gate, series)),
        [3.0, 3.0, 6.0, 2.0, 1.0, 1.0].map(Some)
    );

    let refusals = || {
        ["reload_refused", "refused_reloads_total"].map(|name| value(&stack.gate, name).unwrap())
    };
    stack.write("policies/broken.cedar", "permit");
    wait_for("the refusal", || (refusals() == [1.0, 1.0]).then_some(()));
    stack.write("policies/broken.cedar", "");
    std::fs::remove_dir_all(stack.path("policies/tests")).unwrap();
    stack.edit("policies/api.yaml", "GET /tasks/{id}\"", "GET /jobs/{id}\"");
    wait_for("the old route to go", || value(&stack.gate, allowed).is_none().then_some(()));
    assert_eq!(refusals()[0], 0.0);
}

#[test]
fn the_alerts_dashboard_and_manual_name_only_metrics_that_exist() {
    let workspace = Workspace::example();
    let provider = Provider::publishing(&[workspace.signer()]);
    workspace.configure_issuer(json!({"jwks_file": null, "jwks_url": provider.url}));
    for command in
        ["init -q -b main", "add .", "-c user.name=t -c user.email=t@example.com commit -qm start"]
    {
        Output::of(
            Command::new("git").args(command.split(' ')).current_dir(workspace.path("policies")),
        )
        .expect(0);
    }
    let url = format!("file://{}", workspace.path("policies").display());
    workspace.configure(|config| config["policies"] = json!({"git": {"url": url, "ref": "main"}}));
    let stack = Stack::start(workspace);
    stack.eventually(&get("/tasks").bearer(&stack.token(json!({}))), 200);
    let text = get("/metrics").send(stack.gate.admin).body;
    stack.write("metrics.txt", &text);
    promtool("check metrics <metrics.txt", &stack);
    promtool(r#"test rules "$REPOSITORY/tests/alerts.yaml""#, &stack);

    let names = |text: &str| {
        let words = text.split(|c: char| !c.is_ascii_lowercase() && c != '_');
        let ours = words.filter_map(|word| word.strip_prefix("cedargate_"));
        BTreeSet::from_iter(ours.map(str::to_owned))
    };
    let (offered, manual) = (names(&text), page("docs/monitoring.md"));
    let [alerts, dashboard] =
        ["alerts.yaml", "dashboard.json"].map(|name| page(&format!("deploy/monitoring/{name}")));
    for used in [names(&alerts), names(&dashboard)] {
        assert!(used.len() > 8 && used.is_subset(&offered), "{:?}", used.difference(&offered));
    }
    for name in offered.iter().filter(|name| !name.starts_with("check_duration_seconds_")) {
        assert_contains(&manual, &format!("`{name}`"));
    }
    let reasons = alerts.split_once("reason=~\"").unwrap().1.split_once('"').unwrap().0;
    reasons
        .split('|')
        .for_each(|reason| assert_contains(&page("docs/decisions.md"), &format!("`{reason}`")));

    let panels =
        dashboard.replace("$__rate_interval", "5m").parse::<Value>().unwrap()["panels"].take();
    let queries =
        panels.as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let rules = Vec::from_iter(
        queries
            .enumerate()
            .map(|(n, query)| json!({"record": format!("q{n}"), "expr": query["expr"]})),
    );
    stack.write(
        "queries.yaml",
        json!({"groups": [{"name": "dashboard", "rules": rules}]}).to_string(),
    );
    promtool("check rules queries.yaml", &stack);
}
