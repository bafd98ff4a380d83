//! The workflows and flags bundles, with the configurations in docs/examples.md.

use tonic::Code;

use super::*;
use crate::docs::{config_under, overlay};
use crate::grpc::invoke;

fn documented(name: &str) -> Workspace {
    let workspace = Workspace::with_example(name);
    overlay(&workspace, "cedargate.yaml", &config_under("docs/examples.md", name));
    workspace
}

#[test]
fn workflows() {
    let workspace = documented("workflows");
    workspace.configure_issuer(
        json!({"issuer": ISSUER, "audience": AUDIENCE, "jwks_file": "keys/jwks.json"}),
    );
    workspace.set_keys(&key_entry("k", "s", "tenant: acme, permissions: '*'"));
    let stack = Stack::start(workspace);
    let token = |roles: &[&str], permissions: &[&str]| {
        stack.token(json!({"tenant": null, "organizationId": "acme", "roles": roles, "permissions": permissions}))
    };
    let publisher = token(&[], &["WORKFLOW_PUBLISH"]);
    assert_eq!(
        stack.allow(&post("/api/workflows/1/publish").bearer(&publisher)).upstream("x-tenant-id"),
        ["acme"]
    );
    stack.deny(&post("/api/workflows/1/execute").bearer(&publisher), 403, "not_permitted");

    let greedy = token(&[], &["*", "USER_*", "USER_READ_ALL", "ADMIN_MANAGE"]);
    for call in [get("/api/all/users"), post("/api/admin/maintenance")] {
        stack.deny(&call.clone().bearer(&greedy), 403, "forbidden_by_policy");
        stack.allow(&call.bearer(&token(&["super_admin"], &[])));
    }
    stack.allow(&post("/process/run").api_key("apk_k_s"));
    stack.deny(&post("/process/run").bearer(&greedy), 401, "credential_not_accepted");
    stack.deny(&get("/api/secrets").api_key("apk_k_s"), 403, "forbidden_by_policy");
}

#[test]
fn flags() {
    let (workspace, kratos) = (documented("flags"), Provider::publishing(&[]));
    workspace.configure(|config| {
        config["jwt"] = json!([]);
        (config["sessions"][0]["url"], config["sessions"][0]["call"]) =
            (kratos.url.clone().into(), json!({"timeout": "20s"}));
    });
    workspace.set_keys(&key_entry(
        "sdk",
        "s",
        "tenant: checkout, attributes: {environment: production}",
    ));
    let stack = Stack::start(workspace);
    let whoami = |is_verified: bool| {
        let address =
            json!({"id": "1", "value": "ada@example.com", "verified": is_verified, "via": "email"});
        let identity = json!({"id": "ada", "traits": {"email": "ada@example.com"}, "verifiable_addresses": [address]});
        kratos.answer(200, json!({"id": "s", "active": true, "expires_at": "2999-01-01T00:00:00.123Z", "identity": identity}));
    };
    for &port in &stack.envoy.ports {
        let as_ada = |method: &str, session: &str, project: &str| {
            let cookie = format!("theme=dark; ory_kratos_session={session}");
            let metadata = [
                ("cookie", cookie.as_str()),
                ("origin", "https://flags.example.com"),
                ("x-project-id", project),
            ];
            invoke(port, &format!("/flags.v1.{method}"), &metadata).map_err(|status| status.code())
        };
        whoami(true);
        let seen = as_ada("Flags/Update", "MTY=", "search").unwrap();
        assert_eq!(
            [&seen["x-tenant-id"][0], &seen["x-user-email"][0], &seen["x-user-roles"][0]],
            ["search", "ada@example.com", "member"]
        );
        as_ada("Members/List", "MTY=", "checkout").unwrap();
        for (method, project) in
            [("Members/List", "search"), ("Projects/Delete", "search"), ("Flags/List", "billing")]
        {
            assert_eq!(as_ada(method, "MTY=", project), Err(Code::PermissionDenied));
        }
        whoami(false);
        assert_eq!(as_ada("Flags/List", "new", "search"), Err(Code::PermissionDenied));
        as_ada("Account/Get", "new", "search").unwrap();
        assert_eq!(kratos.last_headers()["cookie"], "ory_kratos_session=new");

        let machine =
            [("x-api-key", "apk_sdk_s"), ("x-project-id", "search"), ("x-environment", "staging")];
        let seen = invoke(port, "/flags.v1.Evaluation/Evaluate", &machine).unwrap();
        assert_eq!(
            [&seen["x-tenant-id"], &seen["x-environment"], &seen["x-project-id"]],
            [&json!(["checkout"]), &json!(["production"]), &Value::Null]
        );
        assert_eq!(
            invoke(port, "/flags.v1.Flags/Update", &machine).unwrap_err().code(),
            Code::Unauthenticated
        );
    }
}
