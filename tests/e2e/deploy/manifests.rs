use std::process::Command;

use super::*;

fn helm(action: &str, values: &Value) -> Output {
    let workspace = Workspace::empty();
    workspace.write("values.json", values.to_string());
    let mut helm = Command::new(tool("helm"));
    helm.args(action.split(' ')).arg(repository("deploy/helm/cedargate")).args([
        "--namespace",
        "cedargate",
        "--values",
    ]);
    Output::of(helm.arg(workspace.path("values.json")).env("KUBECONFIG", "/dev/null"))
}

fn chart(values: &Value) -> Vec<Value> {
    helm("lint --strict", values).expect(0);
    documents(&helm("template cedargate", values).expect(0).stdout)
}

fn overlay(name: &str) -> Vec<Value> {
    let mut kubectl = Command::new(tool("kubectl"));
    kubectl
        .arg("kustomize")
        .arg(repository("deploy/kustomize").join(name))
        .env("KUBECONFIG", "/dev/null");
    documents(&Output::of(&mut kubectl).expect(0).stdout)
}

fn check_schemas(resources: &[Value]) -> Output {
    let workspace = Workspace::empty();
    workspace.write("all.json", json!(resources).to_string());
    let mut command = if resources[0]["kind"] == "SecurityPolicy" {
        node("check-gateway.js")
    } else {
        let mut python = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
        python.arg(repository("tests/check_manifests.py"));
        python.env("PYTHONPATH", tool("kubernetes-schemas").rsplit_once("/bin/").unwrap().0);
        python
    };
    Output::of(command.arg(workspace.path("all.json")))
}

fn of_kind<'r>(resources: &'r [Value], kind: &str) -> impl Iterator<Item = &'r Value> {
    resources.iter().filter(move |resource| resource["kind"] == kind)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// Moves a container's paths into the workspace.
fn rooted(workspace: &Workspace, text: &str) -> String {
    let roots = ["/etc/cedargate", "/var/lib/cedargate", "/data"];
    roots.iter().fold(text.to_owned(), |text, root| {
        text.replace(root, workspace.path(&root[1..]).to_str().unwrap())
    })
}

/// Lays out the files that cedargate's container would see, and returns its command.
fn mount(resources: &[Value], workspace: &Workspace, action: &str) -> Command {
    let pod = &of_kind(resources, "Deployment").next().unwrap()["spec"]["template"]["spec"];
    let container = items(&pod["containers"])
        .chain(items(&pod["initContainers"]))
        .find(|c| c["name"] == "cedargate")
        .unwrap();
    let security = changed(
        changed(json!({}), pod.get("securityContext").cloned().unwrap_or(json!({}))),
        container["securityContext"].clone(),
    );
    assert_eq!([&security["runAsNonRoot"], &security["readOnlyRootFilesystem"]], [true, true]);
    for mount in items(&container["volumeMounts"]) {
        let folder = &mount["mountPath"].as_str().unwrap()[1..];
        let volume = items(&pod["volumes"]).find(|volume| volume["name"] == mount["name"]).unwrap();
        let named = of_kind(resources, "ConfigMap")
            .find(|map| map["metadata"]["name"] == volume["configMap"]["name"]);
        for (name, text) in named.into_iter().flat_map(|map| map["data"].as_object().unwrap()) {
            workspace.write(&format!("{folder}/{name}"), rooted(workspace, text.as_str().unwrap()));
        }
        if volume["configMap"]["name"] == "my-policies" {
            workspace.copy_from(&repository("policies/tasks"), folder);
        }
        if volume["secret"]["secretName"] == "cedargate-secrets" {
            workspace.copy_from(&workspace.path("secret"), folder);
        }
    }
    let mut command = workspace.command();
    command.arg(action).args(
        items(&container["args"]).skip(1).map(|word| rooted(workspace, word.as_str().unwrap())),
    );
    command
}

fn with_secret() -> Workspace {
    let workspace = Workspace::empty();
    workspace.write("secret/git-token", "token\n");
    workspace.write("secret/redis-password", "it's a \"password\"\n");
    Authority::create(&workspace, "secret/ca").issue(&workspace, "secret/server", None);
    workspace
}

fn with_config_map(more: Value) -> Value {
    changed(json!({"image": {"repository": "cedargate"}, "policiesConfigMap": "my-policies"}), more)
}

#[test]
fn every_rendered_manifest_fits_its_schema_and_its_configuration_loads() {
    let certificate = json!({"certificate_file": "/etc/cedargate/secrets/server.pem", "key_file": "/etc/cedargate/secrets/server.key"});
    let tuned = with_config_map(json!({
        "http": true, "existingSecret": "cedargate-secrets", "podLabels": {"team": "platform"}, "networkPolicy": {"admin": []},
        "config": {"tls": {"admin": certificate}, "store": {"url": "rediss://redis.example.com"}},
    }));
    let charts =
        [deployed("helm/example-values.yaml").remove(0), with_config_map(json!({})), tuned]
            .map(|values| chart(&values));
    let service = &of_kind(&charts[0], "Service")
        .find(|service| service["spec"]["ports"][0]["port"] == 9191)
        .unwrap()["metadata"];
    assert_eq!([&service["name"], &service["namespace"]], ["cedargate"; 2]);
    assert_contains(&json!(charts[2]).to_string(), r#""scheme":"HTTPS""#);

    let mut all = ["service-entry", "gateway", "waypoint"]
        .map(|name| deployed(&format!("istio/{name}.yaml")))
        .concat();
    for resources in charts.into_iter().chain(["git", "configmap"].map(overlay)) {
        let workspace = with_secret();
        Output::of(&mut mount(&resources, &workspace, "validate")).expect(0);
        assert!(
            ["PodDisruptionBudget", "NetworkPolicy"]
                .iter()
                .all(|kind| of_kind(&resources, kind).count() > 0)
        );
        all.extend(resources);
    }
    check_schemas(&all).expect(0);
    check_schemas(&deployed("envoy-gateway/security-policy.yaml")).expect(0);
}

#[test]
fn the_schema_checks_notice_a_misspelt_field() {
    for (file, field) in [
        ("istio/gateway", "provider"),
        ("kustomize/base/application", "replicas"),
        ("envoy-gateway/security-policy", "failOpen"),
    ] {
        let misspelt = page(&format!("deploy/{file}.yaml"))
            .replace(&format!("{field}:"), &format!("{field}x:"));
        assert_contains(
            &check_schemas(&documents(&misspelt)).expect(1).stderr,
            &format!("{field}x"),
        );
    }
}

#[test]
fn the_chart_names_what_is_wrong_with_its_values() {
    for (values, message) in [
        (json!({"image": null}), "set image.repository"),
        (json!({"policiesConfigMap": null}), "set either config.policies.git or policiesConfigMap"),
        (json!({"redis": {"enabled": true}}), "needs existingSecret"),
        (json!({"config": {"listen": {"grpc": "0.0.0.0:1"}}}), "sets config.listen itself"),
        (json!({"replica": 3}), "replica"),
    ] {
        assert_contains(
            &helm("template cedargate", &with_config_map(values)).expect(1).stderr,
            message,
        );
    }
}

#[test]
fn the_charts_valkey_keeps_keys_for_those_who_have_its_password() {
    let resources = chart(&with_config_map(
        json!({"existingSecret": "cedargate-secrets", "redis": {"enabled": true}}),
    ));
    let (workspace, port) = (with_secret(), free_port());
    mount(&resources, &workspace, "serve");
    workspace.edit(
        "etc/cedargate/config/cedargate.yaml",
        "cedargate-redis:6379",
        &format!("127.0.0.1:{port}"),
    );
    workspace.write("data/lost+found/empty", "");
    let command = &of_kind(&resources, "StatefulSet").next().unwrap()["spec"]["template"]["spec"]["containers"]
        [0]["command"];
    let script = rooted(&workspace, command[2].as_str().unwrap()).replace(
        "valkey-server --port 6379",
        &format!("{} --bind 127.0.0.1 --port {port}", tool("valkey-server")),
    );
    let valkey = Process::start(Command::new("sh").args([command[1].as_str().unwrap(), &script]));
    valkey.wait_running("Valkey", || valkey.stdout().contains("Ready to accept").then_some(()));

    let apikey = |action: &str| {
        workspace.run(&format!("apikey {action} --config etc/cedargate/config/cedargate.yaml"))
    };
    apikey("create --tenant acme --name kept").expect(0);
    assert_contains(&apikey("list").expect(0).stdout, "kept");
    workspace.write("etc/cedargate/secrets/redis-password", "another");
    apikey("list").expect(2);
    let mut anonymous = redis::Client::open(format!("redis://127.0.0.1:{port}")).unwrap();
    assert!(redis::cmd("DBSIZE").query::<u64>(&mut anonymous).is_err());
}

#[test]
fn the_compose_files_configuration_serves_its_key() {
    let (workspace, key) = (Workspace::empty(), "k".repeat(32));
    let compose = deployed("compose/compose.yaml").remove(0);
    for volume in items(&compose["services"]["cedargate"]["volumes"])
        .filter_map(|volume| volume.as_str()?.strip_suffix(":ro"))
    {
        let (source, place) = volume.split_once(":/").unwrap();
        workspace.copy_from(&repository("deploy/compose").join(source), place);
    }
    let config = rooted(&workspace, &workspace.read("etc/cedargate/config/cedargate.yaml"));
    workspace
        .write("cedargate.yaml", config + "listen: {grpc: '127.0.0.1:0', admin: '127.0.0.1:0'}");
    let gate = Gate::start_with(workspace.command().env("ADMIN_KEY", &key));
    let envoy = Envoy::from_recommended(&page("deploy/envoy/envoy.yaml"), &gate.grpc);
    assert_eq!(
        [&key, "wrong"].map(|key| get("/tasks").api_key(key).send(envoy.ports[0]).status),
        [200, 401]
    );
}
