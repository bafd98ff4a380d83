//! The module waits for a body only where a route reads one.

use bytes::Bytes;

use super::*;

const API: &str = r#"
resources: {tasks: {type: Task, actions: [create]}}
routes:
  - {route: POST /read, permission: "tasks:create", id: body.id}
  - {route: POST /unread, permission: "tasks:create"}
  - {route: POST /query?do=create, permission: "tasks:create"}
"#;
const POLICIES: &str = r#"permit (principal, action, resource);
    forbid (principal, action, resource == Task::"closed");"#;

/// An application that answers with the body that it has received.
fn echoing_config() -> Value {
    let port = application::serve(async |request| {
        use http_body_util::{BodyExt, Full};
        let body = request.collect().await.map(|all| all.to_bytes()).unwrap_or_default();
        http::Response::new(Full::new(body).boxed())
    });
    Envoy::config("127.0.0.1:1", port, &json!({}))
}

enum Ending {
    Data,
    Trailers,
    Never,
}

/// Sends each piece as a frame of its own, with no length declared. Returns the status and the body.
fn in_pieces(stack: &Stack, call: Call, pieces: &[&str], ending: Ending) -> (u16, String) {
    RUNTIME.block_on(async {
        let connection = Connection::open(stack.envoy.ports[0]).await;
        let (response, mut sender) =
            connection.begin(&call.header("content-type", "application/json"), false).await;
        for (position, piece) in pieces.iter().enumerate() {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            let is_last = position + 1 == pieces.len() && matches!(ending, Ending::Data);
            // An early denial ends the stream.
            sender.send_data(Bytes::from((*piece).to_owned()), is_last).ok();
        }
        if let Ending::Trailers = ending {
            sender
                .send_trailers(http::HeaderMap::from_iter([("x-sum".parse().unwrap(), 1.into())]))
                .ok();
        }
        let (head, mut chunks) = response.await.unwrap().into_parts();
        let mut body = Vec::new();
        while let Some(Ok(chunk)) = chunks.data().await {
            chunks.flow_control().release_capacity(chunk.len()).unwrap();
            body.extend(chunk);
        }
        (head.status.as_u16(), String::from_utf8(body).unwrap())
    })
}

#[test]
fn the_whole_body_is_checked_and_passed_on_however_it_arrives() {
    let buffer = json!({"name": "buffer", "typed_config": {
        "@type": format!("{TYPES}.filters.http.buffer.v3.Buffer"), "max_request_bytes": 1 << 20,
    }});
    for (version, is_buffered_earlier) in VERSIONS.into_iter().flat_map(|v| [(v, false), (v, true)])
    {
        let mut config = echoing_config();
        // As small as Envoy Gateway sets them.
        config["static_resources"]["listeners"][0]["per_connection_buffer_limit_bytes"] =
            32768.into();
        manager(&mut config)["http2_protocol_options"] =
            json!({"initial_stream_window_size": 65536});
        if is_buffered_earlier {
            manager(&mut config)["http_filters"].as_array_mut().unwrap().insert(0, buffer.clone());
        }
        let stack = start_in(version, Workspace::with_bundle(API, POLICIES), config);
        let call = || post("/read").bearer(&stack.token(json!({})));
        // The larger body is checked off the worker.
        for padding in [" ".to_owned(), " ".repeat(300_000)] {
            for has_trailers in [false, true] {
                let ending = || if has_trailers { Ending::Trailers } else { Ending::Data };
                let open = [r#"{"id": "#, &padding, r#""op"#, r#"en"}"#];
                assert_eq!(in_pieces(&stack, call(), &open, ending()), (200, open.concat()));
                let closed = [r#"{"id": "#, &padding, r#""clo"#, r#"sed"}"#];
                assert_eq!(in_pieces(&stack, call(), &closed, ending()).0, 403);
                // What has arrived before the last piece is a whole document too.
                let twice = [r#"{"id": "open"}"#, &padding, r#"{"id": "closed"}"#];
                assert_eq!(in_pieces(&stack, call(), &twice, ending()).0, 400);
            }
        }
    }
}

#[test]
fn only_a_route_that_reads_the_body_waits_for_it_or_limits_it() {
    let stack = start_in("envoy", Workspace::with_bundle(API, POLICIES), echoing_config());
    let call = |path: &str| post(path).bearer(&stack.token(json!({})));
    let large = " ".repeat(2 << 20);
    assert_eq!(in_pieces(&stack, post("/unread"), &["{"], Ending::Never).0, 401);
    assert_eq!(in_pieces(&stack, call("/unread"), &[&large], Ending::Data), (200, large.clone()));

    let endless = in_pieces(&stack, call("/read"), &[r#"{"id": "open"}"#, &large], Ending::Never);
    assert_eq!((endless.0, endless.1.contains("too_large")), (413, true));
    let claimed = call("/read").header("x-envoy-auth-partial-body", "false");
    stack.deny(
        &claimed.body("application/json", r#"{"id": "closed"}"#),
        403,
        "forbidden_by_policy",
    );

    let by_query = |body: &str| call("/query?do=create").body("application/json", body);
    assert_eq!(by_query("{}").send(stack.envoy.ports[0]).status, 200);
    stack.deny(&by_query(r#"{"do": "delete"}"#), 400, "ambiguous_request");
    let upload = call("/query?do=create").body("image/png", large);
    assert_eq!(upload.send(stack.envoy.ports[0]).status, 200);
}

#[test]
fn a_route_can_turn_buffering_off_which_opens_nothing() {
    let mut config = echoing_config();
    let settings = module::route_settings(&json!({"disable_request_body_buffering": true}));
    manager(&mut config)["route_config"]["virtual_hosts"][0]["typed_per_filter_config"] =
        json!({"envoy.filters.http.ext_authz": settings});
    let stack = start_in("envoy", Workspace::with_bundle(API, POLICIES), config);
    let send = |path: &str, body: &str| {
        let call = post(path).bearer(&stack.token(json!({})));
        stack.send_via(false, &call.body("application/json", body)).1["reason"].take()
    };
    assert_eq!(send("/query?do=create", &" ".repeat(2 << 20)), "permitted");
    assert_eq!(send("/read", r#"{"id": "open"}"#), "body_not_shown");
}

#[test]
fn asking_for_an_upgrade_hides_no_body() {
    let mut config = echoing_config();
    manager(&mut config)["upgrade_configs"] = json!([{"upgrade_type": "websocket"}]);
    let stack = start_in("envoy", Workspace::with_bundle(API, POLICIES), config);
    let request = format!(
        "POST /query?do=create HTTP/1.1\r\nhost: api.test\r\nauthorization: Bearer {}\r\n\
         connection: upgrade\r\nupgrade: websocket\r\ncontent-type: application/json\r\n\
         content-length: 15\r\n\r\n{{\"do\":\"delete\"}}",
        stack.token(json!({}))
    );
    assert_eq!(exchange(stack.envoy.ports[0], &request), 400);
    wait_for("the log", || stack.gate.process.stdout().contains("body_not_shown").then_some(()));
}

#[test]
fn a_request_with_a_body_is_no_preflight_although_it_declares_none() {
    let api = "resources: {tasks: {actions: [read]}}\nroutes: [{route: ANY /rpc, permission: 'tasks:read'}]";
    let workspace = Workspace::with_bundle(api, "permit (principal, action, resource);");
    workspace.configure(|config| config["requests"] = json!({"allow_cors_preflight": true}));
    let stack = start_in("envoy", workspace, echoing_config());
    let send = |chunks: &str| {
        let head = "OPTIONS /rpc HTTP/1.1\r\nhost: api.test\r\norigin: https://app.test\r\n\
            access-control-request-method: POST\r\ntransfer-encoding: chunked\r\n\r\n";
        exchange(stack.envoy.ports[0], &format!("{head}{chunks}0\r\n\r\n"))
    };
    assert_eq!([send(""), send("2\r\n{}\r\n")], [200, 401]);
}
