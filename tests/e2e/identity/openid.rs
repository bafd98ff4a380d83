//! Against oidc-provider, over https with a private authority.

use super::*;

struct OpenId {
    stack: Stack,
    server: Process,
    issuer: String,
}

impl OpenId {
    fn start(configure: impl FnOnce(&mut Value, &str)) -> Self {
        let workspace = Workspace::example();
        Authority::create(&workspace, "ca").issue(&workspace, "op/server", None);
        for name in ["old", "new"] {
            workspace.run(&format!("keygen op/{name}")).expect(0);
        }
        workspace.write("op/keys", "old");
        workspace.write("client-secret", "a secret: with+odd&characters\n");
        let server = Process::start(node("openid-provider.js").arg(workspace.path("op")));
        let issuer = format!("https://127.0.0.1:{}", server.port());
        workspace.configure(|config| configure(config, &issuer));
        Self { stack: Stack::start(workspace), server, issuer }
    }

    fn post(&self, path: &str, form: String) -> Reply {
        let request = tls_client(&self.stack, None)
            .post(format!("{}{path}", self.issuer))
            .basic_auth("worker", Some("worker-secret"));
        send(request.header("content-type", "application/x-www-form-urlencoded").body(form))
    }

    fn token(&self, audience: &str, format: &str) -> String {
        let form = format!(
            "grant_type=client_credentials&scope=tasks:list&resource=urn:{audience}:{format}"
        );
        self.post("/token", form).json()["access_token"].as_str().unwrap().to_owned()
    }
}

fn discovered(issuer: &str, fetch: Value) -> Value {
    json!([{"name": "op", "issuer": issuer, "audience": AUDIENCE, "claims": {"permissions": "scope"}, "fetch": fetch}])
}

#[test]
fn discovery_client_credentials_rotation_and_an_outage() {
    let op = OpenId::start(|config, issuer| {
        config["jwt"] = discovered(issuer, json!({"ca_file": "ca.pem", "refresh": "2s"}))
    });
    let stack = &op.stack;
    let tasks = || get("/tasks").bearer(&op.token(AUDIENCE, "jwt"));
    let by_old_key = tasks();
    stack.eventually(&by_old_key, 200);
    assert_eq!(stack.allow(&by_old_key).upstream("x-user-id"), ["worker"]);
    stack.deny(&post("/tasks").bearer(&op.token(AUDIENCE, "jwt")), 403, "not_permitted");
    stack.deny(&get("/tasks").bearer(&op.token("billing", "jwt")), 401, "wrong_audience");

    stack.during(&[(by_old_key.clone(), 200)], || {
        stack.write("op/keys", "new old");
        stack.eventually(&tasks(), 200);
    });
    stack.write("op/keys", "new");
    stack.eventually(&by_old_key, 401);

    let unseen = tasks();
    stack.write("op/outage", "");
    stack.gate.process.wait_for_log("cannot fetch signing keys");
    stack.allow(&unseen);
    stack.deny(&by_old_key, 503, "keys_unavailable");
    std::fs::remove_file(stack.path("op/outage")).unwrap();
    stack.eventually(&by_old_key, 401);
}

#[test]
fn keys_are_not_taken_from_an_untrusted_server_or_for_another_issuer() {
    let op = OpenId::start(|config, issuer| config["jwt"] = discovered(issuer, json!({})));
    let tasks = get("/tasks").bearer(&op.token(AUDIENCE, "jwt"));
    op.stack.gate.process.wait_for_log("cannot fetch signing keys");
    op.stack.deny(&tasks, 503, "keys_unavailable");
    op.stack.configure(|config| {
        config["jwt"] = discovered(&format!("{}/", op.issuer), json!({"ca_file": "ca.pem"}))
    });
    op.stack.gate.process.wait_for_log("discovery names the issuer");
}

#[test]
fn opaque_tokens_are_introspected_cached_and_revoked() {
    let op = OpenId::start(|config, issuer| {
        config["jwt"][0]["population"] = "op".into();
        config["introspection"] = json!([{
            "name": "op", "url": format!("{issuer}/token/introspection"), "audience": AUDIENCE,
            "client_id": "cedargate", "client_secret_file": "client-secret", "claims": {"permissions": "scope"},
            "call": {"ca_file": "ca.pem", "cache": "5m", "timeout": "20s"},
        }]);
    });
    let (stack, token) = (&op.stack, op.token(AUDIENCE, "opaque"));
    let tasks = get("/tasks").bearer(&token);
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| assert_eq!(tasks.send(stack.envoy.ports[0]).status, 200));
        }
    });
    let reply = stack.allow(&tasks);
    assert_eq!(
        ["x-user-id", "x-auth-method", "x-tenant-id"].map(|name| reply.upstream(name).concat()),
        ["client:worker", "opaque_token", "acme"]
    );
    stack.deny(&post("/tasks").bearer(&token), 403, "not_permitted");
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"iss": "elsewhere"}))),
        401,
        "unknown_issuer",
    );
    let (other_audience, unseen) = (op.token("billing", "opaque"), op.token(AUDIENCE, "opaque"));
    assert_eq!(op.server.stdout().matches("/token/introspection").count(), 1);
    stack.deny(&get("/tasks").bearer(&other_audience), 401, "wrong_audience");
    stack.deny(&get("/tasks").bearer("made-up&client_id=x"), 401, "inactive_credential");

    stack.write("op/outage", "");
    stack.allow(&tasks);
    stack.deny(&get("/tasks").bearer(&unseen), 503, "provider_unavailable");
    stack.allow(&get("/tasks").bearer(&stack.token(json!({}))));
    std::fs::remove_file(stack.path("op/outage")).unwrap();

    stack.configure(|config| config["introspection"][0]["call"]["cache"] = "1s".into());
    stack.gate.process.wait_for_log("reloaded the providers");
    stack.allow(&tasks);
    assert_eq!(op.post("/token/revocation", format!("token={token}")).status, 200);
    stack.eventually(&tasks, 401);

    stack.write("client-secret", "wrong");
    stack.eventually(&get("/tasks").bearer(&unseen), 503);
}
