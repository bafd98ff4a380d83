use super::*;

fn secured(listener: &str, mutual: bool) -> (Workspace, Authority) {
    let workspace = workspace();
    let authority = Authority::create(&workspace, "ca");
    ["server", "client"].iter().for_each(|name| authority.issue(&workspace, name, None));
    Authority::create(&workspace, "other-ca").issue(&workspace, "stranger", None);
    workspace.write("clients.pem", workspace.read("ca.pem"));
    let files = json!({"certificate_file": "server.pem", "key_file": "server.key", "client_ca_file": mutual.then_some("clients.pem")});
    workspace.configure(|config| config["tls"][listener] = changed(files, json!({})));
    (workspace, authority)
}

/// The status of a GET, or None if there is no connection.
fn status(workspace: &Workspace, url: &str, root: &str, client: Option<&str>) -> Option<u16> {
    let roots = reqwest::Certificate::from_pem_bundle(workspace.read(root).as_bytes()).unwrap();
    let mut builder = reqwest::Client::builder().no_proxy().tls_certs_only(roots);
    if let Some(name) = client {
        let pem = workspace.read(&format!("{name}.pem")) + &workspace.read(&format!("{name}.key"));
        builder = builder.identity(reqwest::Identity::from_pem(pem.as_bytes()).unwrap());
    }
    let client = builder.build().unwrap();
    RUNTIME
        .block_on(async { client.get(url).send().await })
        .ok()
        .map(|reply| reply.status().as_u16())
}

#[test]
fn envoy_checks_over_mutual_tls_through_a_renewal_until_its_authority_is_withdrawn() {
    let (workspace, authority) = secured("grpc", true);
    let gate = Gate::start(&workspace);
    let mut config =
        Envoy::config(&gate.grpc, *application::PORT, &json!({"status_on_error": {"code": 503}}));
    assert_eq!(get("/health").send(Envoy::start(config.clone()).ports[0]).status, 503);
    let file = |name: &str| json!({"filename": workspace.path(name)});
    config["static_resources"]["clusters"][0]["transport_socket"] = json!({"name": "tls", "typed_config": {
        "@type": format!("{TYPES}.transport_sockets.tls.v3.UpstreamTlsContext"),
        "common_tls_context": {
            // On its default of 1.2, Envoy takes no P-384 key.
            "tls_params": {"tls_maximum_protocol_version": "TLSv1_3"},
            "tls_certificates": [{"certificate_chain": file("client.pem"), "private_key": file("client.key")}],
            "validation_context": {"trusted_ca": file("ca.pem")},
        },
    }});
    let stack = Stack { envoy: Envoy::start(config), gate, workspace };
    let handshakes = || get("/stats?filter=cedargate.ssl.handshake").send(stack.envoy.admin).body;
    stack.allow(&get("/health"));
    let before = handshakes();
    stack.during(&[(get("/health"), 200), (get("/tasks"), 401)], || {
        authority.issue(&stack, "server", None);
        wait_for("a new handshake", || (handshakes() != before).then_some(()));
    });
    stack.write("clients.pem", stack.read("other-ca.pem"));
    stack.eventually(&get("/health"), 503);
}

#[test]
fn the_http_listener_admits_only_clients_of_its_authority() {
    let (workspace, _) = secured("http", true);
    let gate = Gate::start(&workspace);
    let url = format!("https://127.0.0.1:{}/ext-authz/health", gate.port_of("http"));
    let by = |client| status(&workspace, &url, "ca.pem", client);
    assert_eq!([Some("client"), Some("stranger"), None].map(by), [Some(200), None, None]);
    assert!(get("/ext-authz/health").try_send(gate.port_of("http")).is_none());
    assert_eq!(get("/readyz").send(gate.admin).status, 200);
}

#[test]
fn a_certificate_without_its_key_is_refused_and_the_last_good_one_stays() {
    let (workspace, _) = secured("admin", false);
    let gate = Gate::start(&workspace);
    let url = format!("https://127.0.0.1:{}/readyz", gate.admin);
    let trusted_by = || ["ca.pem", "other-ca.pem"].map(|root| status(&workspace, &url, root, None));
    workspace.write("server.pem", workspace.read("stranger.pem"));
    assert_contains(
        &gate.process.wait_for_log("refused the new certificates"),
        "not the certificate's key",
    );
    assert_contains(
        &workspace.run("validate --config cedargate.yaml").expect(1).stderr,
        "not the certificate's key",
    );
    assert_eq!(trusted_by(), [Some(200), None]);
    workspace.write("server.key", workspace.read("stranger.key"));
    gate.process.wait_for_log("reloaded the certificates");
    assert_eq!(trusted_by(), [None, Some(200)]);
}
