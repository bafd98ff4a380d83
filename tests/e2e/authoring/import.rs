use crate::support::*;

const SPEC: &str = "
openapi: 3.1.0
servers: [{url: 'https://api.test/{version}', variables: {version: {default: v1}}}]
security: [{oauth: []}]
components:
  securitySchemes:
    oauth: {type: oauth2}
    key: {type: apiKey, in: header, name: X-API-Key}
  pathItems:
    health: {get: {security: [], responses: {200: {}}}}
paths:
  /health: {$ref: '#/components/pathItems/health'}
  /orgs/{orgId}/tasks:
    get: {security: [{oauth: ['read:tasks']}]}
    post: {x-required-permission: 'tasks:create', security: [{key: []}]}
  /tasks/{id}:
    get: {security: [{oauth: [tasks.read, 'audit:read']}]}
    delete: {}
    put: {security: [{oauth: ['tasks:write']}, {oauth: ['tasks:admin']}]}
    patch: {security: [{}, {oauth: []}]}
  /tasks/{id}/cancel: {post: {}}
  /stated: {get: {security: [], x-required-permission: 'tasks:read'}}
  /files/{name}: {get: {security: []}}
  /files/{name}.key: {get: {}}
  /remote: {$ref: 'other.yaml#/remote'}
  /scoped: {get: {security: [{oauth: [everything]}]}}
";

#[test]
fn openapi_becomes_a_valid_bundle_in_which_nothing_unmapped_is_public() {
    let workspace = Workspace::empty();
    workspace.write("spec.yaml", SPEC);
    let output = workspace.run("import openapi spec.yaml").expect(0);
    workspace.write("policies/api.yaml", &output.stdout);
    workspace.run("validate policies").expect(0);

    let api: Value = serde_yaml::from_str(&output.stdout).unwrap();
    let jwt = ["jwt"];
    assert_eq!(
        api["routes"],
        json!([
            {"route": "GET /v1/health", "public": true},
            {"route": "GET /v1/orgs/{orgId}/tasks", "permission": ["tasks:read"], "tenant": "path.orgId", "credentials": jwt},
            {"route": "POST /v1/orgs/{orgId}/tasks", "permission": ["tasks:create"], "tenant": "path.orgId", "credentials": ["api_key"]},
            {"route": "GET /v1/tasks/{id}", "permission": ["audit:read", "tasks:read"], "id": "path.id", "credentials": jwt},
            {"route": "DELETE /v1/tasks/{id}", "permission": ["tasks:delete"], "id": "path.id", "credentials": jwt},
            {"route": "POST /v1/tasks/{id}/cancel", "permission": ["tasks:cancel"], "id": "path.id", "credentials": jwt},
            {"route": "GET /v1/stated", "permission": ["tasks:read"]},
        ])
    );
    for listed in [
        "PUT /v1/tasks/{id}: it accepts alternative",
        "PATCH /v1/tasks/{id}: its security is optional",
        "GET /v1/files/{name}: its route would also match GET /v1/files/{name}.key",
        "GET /v1/files/{name}.key: ",
        "ANY /v1/remote: its `$ref`",
        "GET /v1/scoped: `everything`",
    ] {
        assert_contains(&output.stderr, listed);
        assert_contains(&output.stdout, listed);
    }

    let as_json =
        serde_yaml::from_str::<serde_yaml::Value>(&SPEC.replace("3.1.0", "3.0.3")).unwrap();
    workspace
        .write("spec.json", serde_json::to_string_pretty(&as_json).unwrap().replace("  ", "\t"));
    assert_eq!(workspace.run("import openapi spec.json").expect(0).stdout, output.stdout);
    workspace.write("old.yaml", "swagger: '2.0'");
    assert_contains(&workspace.run("import openapi old.yaml").expect(2).stderr, "Swagger 2");
}
