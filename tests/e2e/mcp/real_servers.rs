//! The official SDKs on both sides of Envoy.

use std::collections::BTreeMap;

use super::*;

/// The example bundle before `server`, trusting an oidc-provider that clients can register at.
fn behind_envoy(server: &Process) -> (Stack, Process) {
    let provider = Process::start(&mut node("mcp-provider.js"));
    let issuer = format!("http://127.0.0.1:{}", provider.port());
    let workspace = Workspace::with_example("agents");
    workspace.configure_issuer(json!({"issuer": issuer, "jwks_file": null}));
    let stack = Stack::before(server.port(), workspace, &buffering());
    stack.configure_issuer(json!({"mcp_audience": urls(&stack)}));
    let metadata = get("/.well-known/oauth-protected-resource/mcp").header("host", "127.0.0.1");
    stack.eventually(&metadata, 200);
    (stack, provider)
}

fn urls(stack: &Stack) -> Vec<String> {
    stack.envoy.ports.iter().map(|port| format!("http://127.0.0.1:{port}/mcp")).collect()
}

/// Requires that each thing that the server ran was permitted, with the values that it ran with.
/// Returns how often each was run.
fn require_all_checked(server: &Process, stack: &Stack) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for line in server.stdout().lines().skip(1) {
        let ran: Value = serde_json::from_str(line).unwrap();
        let (name, values) = (&ran["name"], &ran["values"]);
        let decision = stack.gate.decision(ran["request"].as_str().unwrap());
        assert_eq!(decision["reason"], "permitted", "{ran}");
        assert_eq!(ran["tenant"], decision["tenant"]);
        assert!(
            values["org"].is_null() || values["org"] == decision["tenant"],
            "{ran}\n{decision}"
        );
        assert!(values["amount"].as_i64().is_none_or(|amount| amount <= 100), "{ran}");
        for id in values["id"].as_array().map_or(std::slice::from_ref(&values["id"]), |ids| ids) {
            // One SDK leaves a URI's escapes to the application.
            let decoded = id.as_str().map(|id| id.replace("%20", " "));
            let mut accesses = decision["accesses"].as_array().unwrap().iter();
            let is_it =
                |a: &Value| a["field"] == *name && (a["id"] == *id || a["id"] == json!(decoded));
            assert!(accesses.any(is_it), "{ran}\n{decision}");
        }
        *counts.entry(name.as_str().unwrap().to_owned()).or_default() += 1;
    }
    counts
}

#[test]
fn the_typescript_clients_sign_in_step_up_and_survive_denials() {
    for (server_kind, newest) in [("sessions", "2025-11-25"), ("stateless", "2026-07-28")] {
        let server = Process::start(node("mcp-server.js").arg(server_kind));
        let (stack, _provider) = behind_envoy(&server);
        let clients = [("first", "2025-11-25"), ("second", "2025-11-25"), ("second-auto", newest)];
        for ((client, version), url) in clients.into_iter().zip(urls(&stack).iter().cycle()) {
            let output = Output::of(node("mcp-client.js").args([url, client])).expect(0);
            assert_eq!(output.stdout.trim(), version, "{client} with {server_kind}");
        }
        let names =
            ["prompt summarize", "resource tasks://{org}/{id}", "tool get_task", "tool refund"];
        assert_eq!(
            require_all_checked(&server, &stack),
            names.map(|name| (name.to_owned(), 3)).into()
        );
    }
}

#[test]
fn the_python_client_signs_in_steps_up_and_survives_denials() {
    let server = Process::start(node("mcp-server.js").arg("stateless"));
    let (stack, _provider) = behind_envoy(&server);
    let modes = [("legacy", "2025-11-25"), ("auto", "2026-07-28")];
    for ((mode, version), url) in modes.into_iter().zip(urls(&stack)) {
        let output = Output::of(python("mcp_client.py", "oauth-validators").args([&url, mode]));
        assert_eq!(output.expect(0).stdout.trim(), version);
    }
    assert_eq!(Vec::from_iter(require_all_checked(&server, &stack).into_values()), [2; 4]);
}

/// A message in which each part is, now and then, spelt in a way that might mislead someone.
fn odd_message(random: &mut fastrand::Rng) -> String {
    let mut pick = |usual: &[&str], odd: &[&str]| {
        let from = if random.u8(..8) == 0 { odd } else { usual };
        one_of(random, from).to_owned()
    };
    let org = pick(
        &["acme"],
        &["globex", "ACME", "acme/../globex", r"gl\u006fbex", "acme%2F..%2Fglobex", "acme@globex"],
    );
    let id = pick(
        &["1", "2", "a%20b", r"\u0031"],
        &["13", "%313", r#"[\"13\"]"#, "../13", "13?", "13#", "1,13", " 13", "null"],
    );
    let id_value = pick(&[r#""ID""#, r#"["ID"]"#], &[r#"["1","ID"]"#, "13", "[]", r#"{"0":"ID"}"#])
        .replace("ID", &id);
    let amount =
        pick(&["5", "100"], &["101", r#""101""#, "1e3", "100.5", "true", r#"" 101""#, "[5]"]);
    let extra = pick(
        &["", r#""note":"x","#],
        &[r#""Org":"globex","#, r#""org":"globex","#, r#""Amount":999,"#],
    );
    let tool = pick(
        &["get_task", "delete_task", "refund"],
        &["drop_database", "Get_Task", r"drop\u005fdatabase", "refund "],
    );
    let other = pick(
        &[""],
        &[
            r#""name":"drop_database","#,
            r#""Name":"drop_database","#,
            r#""uri":"tasks://globex/1","#,
        ],
    );
    let call = format!(
        r#""tools/call","params":{{{other}"name":"{tool}","arguments":{{{extra}"org":"{org}","id":{id_value},"amount":{amount}}}}}"#
    );
    let read = format!(r#""resources/read","params":{{{other}"uri":"tasks://{org}/{id}"}}"#);
    let before = pick(&[""], &[r#""method":"ping","#, r#""result":{},"#, r#""Params":{},"#]);
    let request = pick(&[&call, &call, &read], &[r#""ping""#]);
    format!(r#"{{"jsonrpc":"2.0","id":{},{before}"method":{request}}}"#, random.u32(..))
}

#[test]
fn every_tool_and_resource_that_a_server_runs_was_checked() {
    for mut command in [node("mcp-server.js"), python("mcp_server.py", "oauth-validators")] {
        let server = Process::start(&mut command);
        let workspace = Workspace::with_example("agents");
        workspace.configure_issuer(json!({"mcp_audience": URL}));
        let stack = Stack::before(server.port(), workspace, &buffering());
        let admin = token(&stack, json!({"roles": ["admin"], "scope": "payments"}));
        let random = &mut fastrand::Rng::with_seed(1);
        for number in 0..600 {
            let body = match number % 5 {
                0 => format!("[{},{}]", odd_message(random), odd_message(random)),
                _ => odd_message(random),
            };
            let call = rpc(body).header("accept", "application/json, text/event-stream");
            stack.send_via(number % 2 == 0, &call.bearer(&admin));
        }
        let counts = require_all_checked(&server, &stack);
        assert!(counts.len() == 4 && counts.values().all(|count| *count > 15), "{counts:?}");
    }
}
