use super::*;

const PATH: &str = "/.well-known/authzen-configuration";

#[test]
fn the_discovery_document_lists_working_endpoints_and_is_never_cached() {
    let api = Api::start();
    let fetch = |host: &str| get(PATH).header("host", host).send(api.gate.port_of("http"));
    let reply = fetch("pdp.test:9192");
    assert_eq!(reply.header("cache-control"), Some("no-store"));
    let mut document = reply.json();
    let endpoints = document.as_object_mut().unwrap();
    assert_eq!(endpoints.remove("policy_decision_point"), Some(json!("http://pdp.test:9192")));
    assert_eq!(endpoints.len(), 5);
    let question = json!({
        "subject": user("alice"), "action": {"name": "read"}, "resource": {"type": "tasks", "id": "1"},
    });
    for url in endpoints.values() {
        let call = post(url.as_str().unwrap().strip_prefix("http://pdp.test:9192").unwrap());
        let statuses =
            [call.clone().api_key("apk_app_s"), call].map(|c| api.send(c, &question).status);
        assert_eq!(statuses, [200, 401], "{url}");
    }
    assert_eq!(fetch("pdp.test@forged.test/x").status, 400);

    api.workspace.configure(|config| config["authzen"] = json!({"url": "https://pdp.test/"}));
    wait_for("the reload", || {
        let endpoint = fetch("forged.test").json()["search_action_endpoint"].take();
        (endpoint == "https://pdp.test/access/v1/search/action").then_some(())
    });
}

#[test]
fn mistakes_in_the_settings_surface_at_load() {
    let workspace = Workspace::example();
    for (settings, message) in [
        (json!({"url": "pdp.test"}), "http or https URL"),
        (json!({"url": "https://pdp.test/?x"}), "http or https URL"),
        (json!({"subject_types": {"user": "api_key"}}), "built-in type"),
        (json!({"subject_types": {"robot": "machine"}}), "machine"),
    ] {
        workspace.configure(|config| config["authzen"] = settings);
        let output = workspace.run("validate --config cedargate.yaml");
        assert_ne!(output.code, 0);
        assert_contains(&output.stderr, message);
    }
}
