mod discovery;
mod evaluation;
mod members;
mod routes;
mod search;

use crate::support::*;

const APP_ASKS: &str = r#"
permit (principal == ApiKey::"app", action == Action::"cedargate.decisions:evaluate", resource);"#;

struct Api {
    gate: Gate,
    workspace: Workspace,
}

impl Api {
    /// The key `apk_app_s` may ask about anyone. Audit mode is on, and must change nothing.
    fn start() -> Self {
        let workspace = Workspace::example();
        let more =
            key_entry("app", "s", "tenant: platform, permissions: 'cedargate.decisions:evaluate'")
                + &key_entry("old", "s", "tenant: acme, roles: viewer, status: revoked");
        workspace.write("keys.yaml", workspace.read("keys.yaml") + &more);
        workspace.write("policies/hosts.cedar", r#"forbid (principal, action == Action::"tasks:update", resource) when { context.host == "readonly.test" };"#);
        Self::serving(workspace)
    }

    /// As [`Self::start`], with another bundle.
    fn with_bundle(api: &str, policies: &str, entities: Value) -> Self {
        let workspace = Workspace::with_bundle(api, &format!("{policies}{APP_ASKS}"));
        workspace.write("policies/entities.json", entities.to_string());
        workspace.set_keys(&key_entry("app", "s", "tenant: platform"));
        Self::serving(workspace)
    }

    fn serving(workspace: Workspace) -> Self {
        workspace.configure(|config| {
            config["listen"]["http"] = "127.0.0.1:0".into();
            config["mode"] = "audit_all".into();
        });
        Self { gate: Gate::start(&workspace), workspace }
    }

    /// For `alice` of `acme`, with these claims changed.
    fn token(&self, claims: Value) -> String {
        self.workspace.signer().token(claims)
    }

    fn send(&self, call: Call, body: &Value) -> Reply {
        call.body("application/json", body.to_string()).send(self.gate.port_of("http"))
    }

    /// The decision, or else the status.
    fn outcome(&self, call: Call, body: &Value) -> Value {
        let reply = self.send(call, body);
        if reply.status == 200 { reply.json()["decision"].take() } else { reply.status.into() }
    }
}

fn single() -> Call {
    post("/access/v1/evaluation")
}

fn user(id: &str) -> Value {
    json!({"type": "user", "id": id})
}
