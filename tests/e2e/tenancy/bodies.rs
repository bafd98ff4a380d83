use std::io::{Read, Write};

use envoy_types::pb::envoy::service::auth::v3::attribute_context::{HttpRequest, Request};
use envoy_types::pb::envoy::service::auth::v3::authorization_client::AuthorizationClient;
use envoy_types::pb::envoy::service::auth::v3::{AttributeContext, CheckRequest};

use super::*;

const BUFFER_BYTES: usize = 100;

/// Sends a first chunk that fills Envoy's buffer exactly, and the rest once that has been decided.
fn pausing_after(stack: &Stack, content_type: &str, first: &str, rest: &str) -> u16 {
    let mut stream = std::net::TcpStream::connect(("127.0.0.1", stack.envoy.ports[0])).unwrap();
    let (token, id) = (stack.token(json!({})), fastrand::u64(..).to_string());
    let head = format!(
        "POST /graphql?operationName=A HTTP/1.1\r\nhost: api.test\r\nauthorization: Bearer {token}\r\n\
         x-request-id: {id}\r\ncontent-type: {content_type}\r\ntransfer-encoding: chunked\r\n\r\n"
    );
    write!(stream, "{head}{BUFFER_BYTES:x}\r\n{first:BUFFER_BYTES$}\r\n").unwrap();
    stack.gate.decision(&id);
    write!(stream, "{:x}\r\n{rest}\r\n0\r\n\r\n", rest.len()).ok();
    let mut status_line = [0; 12];
    stream.read_exact(&mut status_line).unwrap();
    str::from_utf8(&status_line[9..]).unwrap().parse().unwrap()
}

#[test]
fn without_a_length_only_a_format_that_shows_its_end_is_believed() {
    let partial = json!({"max_request_bytes": BUFFER_BYTES, "allow_partial_message": true});
    let stack = Stack::with_filter(workspace(""), &json!({"with_request_body": partial}));
    let hidden = r#"mutation A { deleteTask(org: "acme") }"#;
    assert_eq!(pausing_after(&stack, "application/graphql", "query A { me }", hidden), 400);
    assert_eq!(
        pausing_after(&stack, "application/json", r#"{"query": "query A { me }""#, "}"),
        400
    );
    assert_eq!(
        pausing_after(&stack, "application/json", r#"{"query": "query A { me }"}"#, " "),
        200
    );

    let whole = |path: &str| post(path).bearer(&stack.token(json!({})));
    stack.allow(&whole("/graphql").body("application/graphql", "{ me }"));
    // In HTTP mode, the length is that of the part that Envoy shows.
    let in_http_mode = |content_type: &str, body: &str| {
        let call = whole("/ext-authz/graphql").header("x-envoy-auth-partial-body", "false");
        call.body(content_type, body).send(stack.gate.port_of("http")).status
    };
    assert_eq!(in_http_mode("application/graphql", "{ me }"), 400);
    assert_eq!(in_http_mode("application/json", r#"{"query": "{ me }"}"#), 200);
}

#[test]
fn a_proxy_that_does_not_mark_its_bodies_is_held_to_the_same_rule() {
    let workspace = workspace("");
    let (gate, token) = (Gate::start(&workspace), workspace.signer().token(json!({})));
    let is_allowed = |content_type: &str, body: &str, length: Option<usize>| {
        let headers =
            [("authorization", format!("Bearer {token}")), ("content-type", content_type.into())];
        let headers = headers.into_iter().chain(length.map(|n| ("content-length", n.to_string())));
        let http = Some(HttpRequest {
            method: "POST".into(),
            host: "api.test".into(),
            path: "/graphql".into(),
            headers: headers.map(|(name, value)| (name.to_owned(), value)).collect(),
            body: body.into(),
            ..Default::default()
        });
        let request = Some(Request { http, ..Default::default() });
        let attributes = Some(AttributeContext { request, ..Default::default() });
        RUNTIME.block_on(async {
            let channel = tonic::transport::Endpoint::new(format!("http://{}", gate.grpc)).unwrap();
            let mut client = AuthorizationClient::new(channel.connect().await.unwrap());
            let response = client.check(CheckRequest { attributes }).await.unwrap();
            response.into_inner().status.unwrap().code == 0
        })
    };
    let json = r#"{"query": "{ me }"}"#;
    assert!(is_allowed("application/json", json, Some(json.len())));
    assert!(is_allowed("application/json", json, None));
    assert!(is_allowed("application/graphql", "{ me }", Some(6)));
    assert!(!is_allowed("application/json", json, Some(json.len() + 1)));
    assert!(!is_allowed("application/graphql", "{ me }", None));
    let part = |name, text| {
        format!("--b\r\ncontent-disposition: form-data; name={name}\r\n\r\n{text}\r\n")
    };
    let upload = part("operations", json) + &part("map", "{}") + "--b--";
    assert!(is_allowed("multipart/form-data; boundary=b", &format!("{upload}\r\n"), None));
    assert!(!is_allowed("multipart/form-data; boundary=b", &upload, None));
    assert!(!is_allowed(
        "application/json",
        r#"{"query": "mutation { deleteTask(org: 1) }"}"#,
        None
    ));
}
