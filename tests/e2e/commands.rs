use std::os::unix::fs::PermissionsExt;

use crate::support::*;

/// Each error of `validate --json` as `FILE:LINE MESSAGE HELP`.
pub fn findings(output: &Output, severity: &str) -> Vec<String> {
    let problems = output.json()["problems"].take();
    let chosen =
        problems.as_array().unwrap().iter().filter(|problem| problem["severity"] == severity);
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    chosen
        .map(|p| {
            format!(
                "{}:{} {} {}",
                text(&p["file"]),
                p["line"],
                text(&p["message"]),
                text(&p["help"])
            )
        })
        .collect()
}

#[track_caller]
pub fn assert_findings(found: &[String], expected: &[&str]) {
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    found.iter().zip(expected).for_each(|(found, expected)| assert_contains(found, expected));
}

#[test]
fn validate_reports_every_mistake_in_one_pass() {
    let api = "resources:
  tasks: {actions: [read], atributes: {}}
  users: {type: User}
roles:
  member: {inherits: [veiwer]}
  viewer: {}
  loop: {inherits: [loop]}
routes:
  - {route: GET /a, permission: 'tasks:raed'}
  - {route: 'GET /b/{id}', permission: 'tasks:read', tenant: path.org}
  - {route: 'GET /b/{key}', public: true}
  - {route: GET /c, public: maybe, permission: 'tasks:read'}
  - {route: GET /d}
";
    let policies = r#"permit (principal in Role::"vewer", action, resource);
permit (principal, action == Action::"task:read", resource);
permit (principal, action, resource) when { principal.email == "a" };
@id("a") permit (principal, action, resource);
@id("a") permit (principal, action, resource);
"#;
    let workspace = Workspace::with_bundle(api, policies);
    workspace.write("policies/syntax.cedar", "permit (principal, action, resource)\nwhen { 1 + };");
    let entity = |kind: &str, attrs| json!({"uid": {"type": kind, "id": "1"}, "attrs": attrs, "parents": []});
    workspace.write(
        "policies/entities.json",
        format!("[\n{},\n{}]", entity("Task", json!({"colour": 1})), entity("Role", json!({}))),
    );
    assert_findings(
        &findings(&workspace.run("validate policies --json").expect(1), "error"),
        &[
            "api.yaml:3 unknown key `atributes` did you mean `attributes`?",
            "api.yaml:4 `User` is a built-in type",
            "api.yaml:6 unknown role `veiwer` did you mean `viewer`?",
            "api.yaml:8 role `loop` inherits from itself",
            "api.yaml:10 unknown permission `tasks:raed` did you mean `tasks:read`?",
            "api.yaml:11 the route's path has no `{org}`",
            "api.yaml:12 `GET /b/{key}` matches the same requests",
            "api.yaml:13 expected true or false",
            "api.yaml:14 a route needs a `permission`",
            "syntax.cedar:2 unexpected token",
            "main.cedar:1 unknown role `vewer`",
            "main.cedar:2 unknown permission `task:read`",
            "main.cedar:5 the id `a` is taken",
            "optional attribute `email`",
            "entities.json:2 attribute `colour`",
            "entities.json:3 `Role::\"1\"` is a role",
        ],
    );
    let shown = workspace.run("validate policies").expect(1);
    assert_contains(&shown.stderr, "10 │   - {route: GET /a, permission: 'tasks:raed'}");
    assert_contains(&shown.stderr, "invalid: 16 errors");
}

#[test]
fn validate_tells_invalid_from_unable_to_run() {
    let workspace = Workspace::example();
    assert_contains(&workspace.run("validate policies").expect(0).stdout, "valid: ");
    assert_contains(&workspace.run("validate absent").expect(2).stderr, "absent: cannot read it");
    assert_contains(
        &workspace.run("validate .").expect(1).stderr,
        "did you mean its folder `policies`?",
    );
    workspace.write("policies/data/Entities.json", "[]");
    assert_contains(&workspace.run("validate policies").expect(1).stderr, "would be ignored");
    workspace.write(
        "policies/deep.cedar",
        format!(
            "permit (principal, action, resource) when {{ {}true{} }};",
            "(".repeat(50_000),
            ")".repeat(50_000)
        ),
    );
    assert_contains(&workspace.run("validate policies").expect(1).stderr, "deep.cedar");
    workspace.edit("policies/api.yaml", "version: 1", "version: 2");
    assert_contains(
        &workspace.run("validate policies").expect(1).stderr,
        "reads format version 1, not 2",
    );
}

#[test]
fn validate_checks_a_configuration_and_what_it_names() {
    let workspace = Workspace::example();
    workspace.write("short.txt", "31 bytes are one too few for it\n");
    let config = "version: 1
policies: {path: policies}
listen: {grpc: 9191}
headers: {rename: {x-user-id: host}}
jwt:
  - {name: a, issuer: a, audience: api, secret_file: short.txt}
  - {name: b, issuer: b, audience: api, secret_file: keys/public.pem}
  - {name: c, issuer: c, audience: api, public_key_file: keys/private.pem}
  - {name: d, issuer: d, audience: api, jwks_url: 'http://idp.test/keys'}
  - {name: e, issuer: e, jwks_file: keys/jwks.json}
";
    workspace.write("bad.yaml", config);
    assert_findings(
        &findings(&workspace.run("validate --config bad.yaml --json").expect(1), "error"),
        &[
            "bad.yaml:3 `9191` is not an address",
            "bad.yaml:4 `host` has a meaning of its own",
            "bad.yaml:10 `audience` is missing",
            "bad.yaml:6 short.txt: an HMAC secret must have at least 32 bytes",
            "bad.yaml:7 keys/public.pem: this is a key file",
            "bad.yaml:8 keys/private.pem: this is a private key",
            "bad.yaml:9 plain http is accepted on loopback only",
        ],
    );
    workspace.set_keys(&key_entry("a", "s", "roles: [veiwer]"));
    let output = workspace.run("validate --config cedargate.yaml --json").expect(0);
    assert_findings(
        &findings(&output, "warning"),
        &["keys.yaml:3 the bundle does not declare `veiwer`"],
    );
}

#[test]
fn the_printed_schema_validates_the_example_in_plain_cedar() {
    use cedar_policy::{PolicySet, Schema, ValidationMode, Validator};
    let workspace = Workspace::example();
    let schema: Schema = workspace.run("schema policies").expect(0).stdout.parse().unwrap();
    let passes = |text: &str| {
        let policies: PolicySet = text.parse().unwrap();
        Validator::new(schema.clone())
            .validate(&policies, ValidationMode::Strict)
            .validation_passed()
    };
    assert!(passes(
        &(workspace.read("policies/roles.cedar") + &workspace.read("policies/tenants.cedar"))
    ));
    assert!(!passes(r#"permit (principal, action == Action::"tasks:fly", resource);"#));
}

#[test]
fn keygen_keeps_private_keys_private_and_overwrites_nothing() {
    let workspace = Workspace::empty();
    workspace.run("keygen keys").expect(0);
    let private = workspace.read("keys/private.pem");
    assert_eq!(
        workspace.path("keys/private.pem").metadata().unwrap().permissions().mode() & 0o077,
        0
    );
    assert_contains(&workspace.run("keygen keys").expect(2).stderr, "exists already");
    assert_eq!(workspace.read("keys/private.pem"), private);
    let with_public_key =
        workspace.run("token --key keys/public.pem --iss i --aud a --sub s").expect(2);
    assert_contains(&with_public_key.stderr, "private key");
}
