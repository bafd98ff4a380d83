//! What only the module has to get right. The rest of the suite runs on it too.

mod bodies;
mod lifecycle;
mod workers;

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::*;

const VERSIONS: [&str; 3] = ["envoy-1.38", "envoy-1.39", "envoy"];

fn config() -> Value {
    Envoy::config("127.0.0.1:1", *application::PORT, &json!({}))
}

fn manager(config: &mut Value) -> &mut Value {
    &mut config["static_resources"]["listeners"][0]["filter_chains"][0]["filters"][0]["typed_config"]
}

/// Runs the module in this version of Envoy.
fn start_in(version: &str, workspace: Workspace, mut config: Value) -> Stack {
    module::replace_ext_authz(&mut config);
    let mut command = module::command(&tool(version), &workspace);
    let envoy = Envoy::start_with(command.args(USUAL_OPTIONS), config);
    Stack { gate: Gate::inside(&envoy), envoy, workspace }
}

fn assert_enforcing(port: u16) {
    let keys = ["apk_ci7_secret", "apk_ci7_wrong"];
    assert_eq!(keys.map(|key| get("/tasks").api_key(key).send(port).status), [200, 401]);
}

#[test]
fn a_client_cannot_choose_or_hide_its_address_with_a_header() {
    let policies = r#"permit (principal, action, resource);
        forbid (principal, action, resource)
        when { context has client_address && context.client_address.isLoopback() };"#;
    let api = "resources: {tasks: {actions: [list]}}
method_override: true
routes:
  - {route: GET /tasks, permission: 'tasks:list'}
  - {route: POST /tasks, authenticated: true}
  - {route: PUT /tasks, permission: 'tasks:list', mode: audit}";
    for version in VERSIONS {
        let stack = start_in(version, Workspace::with_bundle(api, policies), config());
        let plain = get("/tasks").bearer(&stack.token(json!({})));
        let forged = plain.clone().header("x-forwarded-for", "203.0.113.7");
        assert_eq!(stack.deny(&plain, 403, "forbidden_by_policy").1["client_address"], "127.0.0.1");
        stack.deny(&forged, 400, "ambiguous_request");
        for other in ["POST", "PUT"] {
            let overridden = forged.clone().header("x-http-method-override", other);
            stack.deny(&overridden, 400, "ambiguous_request");
        }
        let audited = call("PUT", "/tasks").bearer(&stack.token(json!({})));
        stack.allow(&audited.header("x-forwarded-for", "203.0.113.7"));

        stack.configure(|config| config["requests"] = json!({"trusted_hops": 1}));
        stack.eventually(&forged, 200);
        stack.configure(|config| config["requests"] = json!({}));
        stack.eventually(&forged, 400);
        stack.write("policies/main.cedar", "permit (principal, action, resource);");
        stack.eventually(&forged, 200);
    }
}

/// Sends `text` as it is, and returns the status of the answer.
fn exchange(port: u16, text: &str) -> u16 {
    let (mut connection, mut start) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), [0; 12]);
    connection.write_all(text.as_bytes()).unwrap();
    connection.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

#[test]
fn the_address_from_the_proxy_protocol_is_the_clients() {
    let policies = r#"permit (principal, action, resource)
        when { context has client_address && !context.client_address.isInRange(ip("203.0.113.0/24")) };"#;
    let api = "resources: {tasks: {actions: [list]}}\nroutes: [{route: GET /tasks, permission: 'tasks:list'}]";
    let kind = format!("{TYPES}.filters.listener.proxy_protocol.v3.ProxyProtocol");
    for version in VERSIONS {
        let mut config = config();
        config["static_resources"]["listeners"][0]["listener_filters"] =
            json!([{"name": "proxy", "typed_config": {"@type": kind}}]);
        let stack = start_in(version, Workspace::with_bundle(api, policies), config);
        let from = |address: &str, more: &str| {
            let token = stack.token(json!({}));
            let request = format!(
                "PROXY TCP4 {address} 192.0.2.1 4000 80\r\nGET /tasks HTTP/1.1\r\nhost: api.test\r\n\
                 authorization: Bearer {token}\r\n{more}\r\n"
            );
            exchange(stack.envoy.ports[0], &request)
        };
        assert_eq!([from("198.51.100.7", ""), from("203.0.113.7", "")], [200, 403]);
        assert_eq!(from("203.0.113.7", "x-forwarded-for: 198.51.100.7\r\n"), 400);
    }
}
