use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{CheckRequest, CheckResponse};
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::support::*;

pub fn connect(gate: &Gate) -> Channel {
    RUNTIME
        .block_on(Channel::from_shared(format!("http://{}", gate.grpc)).unwrap().connect())
        .unwrap()
}

pub fn grpc_health(gate: &Gate, service: &str) -> ServingStatus {
    let mut client = HealthClient::new(connect(gate));
    RUNTIME
        .block_on(client.check(HealthCheckRequest { service: service.into() }))
        .unwrap()
        .into_inner()
        .status()
}

/// The gRPC code and HTTP status of the denial that any message gets from Check.
fn denial_for<M: prost::Message + Send + Sync + 'static>(gate: &Gate, message: M) -> (i32, i32) {
    let mut client = tonic::client::Grpc::new(connect(gate));
    let response: CheckResponse = RUNTIME.block_on(async {
        client.ready().await.unwrap();
        let path = "/envoy.service.auth.v3.Authorization/Check".parse().unwrap();
        let call =
            client.unary(tonic::Request::new(message), path, tonic_prost::ProstCodec::default());
        call.await.expect("the RPC must not fail").into_inner()
    });
    let Some(HttpResponse::DeniedResponse(denied)) = response.http_response else {
        panic!("not denied")
    };
    (response.status.unwrap().code, denied.status.unwrap().code)
}

#[test]
fn health_is_served_over_http_and_grpc() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    let statuses = ["/healthz", "/readyz", "/other"].map(|path| get(path).send(gate.admin).status);
    assert_eq!(statuses, [200, 200, 404]);
    for service in ["", "envoy.service.auth.v3.Authorization"] {
        assert_eq!(grpc_health(&gate, service), ServingStatus::Serving);
    }
}

#[test]
fn it_does_not_start_on_anything_invalid() {
    let workspace = Workspace::example();
    workspace.write("policies/broken.cedar", "permit (principal, action);");
    workspace.set_keys("  - {id: a, hash: apk_a_HUSH}\n");
    workspace.configure(|config| config["jwt"][0]["jwks_file"] = "absent.json".into());
    let output = workspace.run("serve --config cedargate.yaml").expect(2);
    for place in ["broken.cedar:1:", "keys.yaml:3:19:", "absent.json: cannot read it"] {
        assert_contains(&output.stderr, place);
    }
    assert!(!output.stderr.contains("HUSH") && !output.stderr.contains("listening"));
}

#[test]
fn a_taken_port_is_named() {
    let workspace = Workspace::example();
    let first = Gate::start(&workspace);
    workspace.configure(|config| config["listen"]["grpc"] = first.grpc.clone().into());
    assert_contains(
        &workspace.run("serve").expect(2).stderr,
        &format!("cannot listen on {} (listen.grpc)", first.grpc),
    );
}

#[test]
fn even_a_senseless_check_gets_a_verdict() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    assert_eq!(denial_for(&gate, CheckRequest::default()), (3, 400));
    assert_eq!(denial_for(&gate, vec![0xFF_u8; 9]), (3, 400));
    assert_eq!(denial_for(&gate, vec![0_u8; 17 << 20]), (8, 413));
}

#[test]
fn denials_hold_under_failure_mode_allow_even_for_a_huge_body() {
    let filter =
        json!({"failure_mode_allow": true, "with_request_body": {"max_request_bytes": 32 << 20}});
    let stack = Stack::with_filter(Workspace::example(), &filter);
    stack.deny(&get("/tasks"), 401, "no_credential");
    stack.deny(&post("/tasks").body("text/plain", vec![b'x'; 5 << 20]), 401, "no_credential");
    assert_eq!(
        post("/tasks").body("text/plain", vec![b'x'; 17 << 20]).send(stack.envoy.ports[0]).status,
        413
    );
}

#[test]
fn a_unix_socket_works_also_after_a_crash() {
    let workspace = Workspace::example();
    let socket = format!("unix:{}", workspace.path("authz.sock").display());
    workspace.configure(|config| config["listen"]["grpc"] = socket.into());
    drop(Gate::start(&workspace));
    let stack = Stack::start(workspace);
    assert_contains(&stack.run("serve").expect(2).stderr, "cannot listen on unix:");
    stack.allow(&get("/tasks").bearer(&stack.token(json!({}))));
    stack.deny(&get("/tasks"), 401, "no_credential");
}

#[test]
fn variables_expand_and_paths_start_at_the_file() {
    let workspace = Workspace::example();
    workspace.configure(|config| config["jwt"][0]["audience"] = "${TEST_AUDIENCE}".into());
    let validate = || {
        let mut command = workspace.command();
        command
            .current_dir("/")
            .args(["validate", "--config"])
            .arg(workspace.path("cedargate.yaml"));
        command
    };
    assert_contains(&Output::of(&mut validate()).expect(1).stderr, "`TEST_AUDIENCE` is unset");
    Output::of(validate().env("TEST_AUDIENCE", "api")).expect(0);
}
