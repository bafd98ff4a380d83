use crate::commands::{assert_findings, findings};
use crate::support::*;

const API: &str = "
resources: {tasks: {actions: [read, delete]}}
roles: {viewer: {}}
routes:
  - {route: 'GET /tasks/{id}', permission: 'tasks:read', id: path.id}
  - {route: 'DELETE /tasks/{id}', permission: 'tasks:delete'}
";

const POLICIES: &str = r#"@id("weekdays") permit (principal in Role::"viewer", action == Action::"tasks:read", resource)
when { context.weekday <= 5 };
@id("unused") permit (principal == User::"root", action, resource);"#;

fn with_tests(tests: &str) -> Workspace {
    let workspace = Workspace::with_bundle(API, POLICIES);
    workspace.write(
        "policies/tests/a.yml",
        format!("version: 1\ncallers: {{vi: {{roles: viewer}}}}\n{tests}"),
    );
    workspace
}

#[test]
fn every_example_bundle_is_clean_and_fully_tested() {
    for bundle in std::fs::read_dir(repository("policies")).unwrap() {
        let bundle = bundle.unwrap().path();
        let run = |arguments: &[&str]| {
            Output::of(Workspace::empty().command().current_dir("/").args(arguments).arg(&bundle))
        };
        run(&["validate", "--strict"]).expect(0);
        run(&["test", "--min-coverage", "100"]).expect(0);
    }
}

#[test]
fn each_kind_of_expectation_can_fail_and_says_where() {
    let workspace = with_tests(
        "cases:
  - {caller: vi, request: get /tasks/1, expect: {status: allow, policy: weekdays, headers: {X-User-Id: vi}}}
  - {caller: vi, request: GET /tasks/1, time: 2026-01-10, expect: deny}
  - {name: '<status> & co', request: GET /tasks/1, expect: 403}
  - {caller: vi, request: GET /other, expect: {status: 403, reason: not_permitted}}
  - {caller: vi, request: GET /tasks/1, expect: {status: 200, policy: unused}}
  - {caller: vi, request: GET /tasks/1, expect: {status: 200, headers: {x-user-id: ''}}}
matrix: {callers: [anonymous, viewer], requests: {GET /tasks/1: [deny, deny]}}",
    );
    let output = workspace.run("test policies --junit results.xml").expect(1);
    assert_findings(
        &Vec::from_iter(
            output.stdout.lines().filter(|line| line.starts_with("FAILED")).map(str::to_owned),
        ),
        &[
            "a.yml:10:51: GET /tasks/1 as viewer: expected a denial, got 200 permitted (weekdays)",
            "a.yml:6:5: <status> & co: expected 403, got 401 no_credential",
            "expected not_permitted, got 403 no_route",
            "expected policy `unused` to decide",
            "expected x-user-id to be \"\", got \"vi\"",
        ],
    );
    assert_contains(&output.stdout, "cases: 3 passed, 5 failed");
    let script = "import xml.etree.ElementTree as x; r = x.parse('results.xml').getroot(); \
        print(r.get('tests'), r.get('failures'), r.findall('.//testcase[failure]')[1].get('name'))";
    let parsed = Output::of(
        std::process::Command::new("python3").args(["-c", script]).current_dir(workspace.path("")),
    );
    assert_eq!(parsed.expect(0).stdout, "8 5 <status> & co\n");
}

#[test]
fn coverage_names_what_is_missing_and_can_be_required() {
    let workspace = with_tests("cases: [{caller: vi, request: GET /tasks/1, expect: 200}]");
    let coverage =
        workspace.run("test policies --min-coverage 50 --json").expect(0).json()["coverage"].take();
    assert_eq!(coverage["policies"], json!({"percent": 50, "missing": ["unused"]}));
    assert_eq!(coverage["routes"], json!({"percent": 50, "missing": ["DELETE /tasks/{id}"]}));
    assert_contains(
        &workspace.run("test policies --min-coverage 51").expect(1).stderr,
        "coverage is below 51%",
    );
    assert_contains(
        &Workspace::with_bundle(API, POLICIES).run("test policies").expect(1).stderr,
        "has no tests",
    );
}

#[test]
fn a_slip_that_would_make_a_case_pass_for_nothing_is_an_error() {
    let workspace = with_tests(
        "cases:
  - {caller: vy, request: GET /tasks/1, expect: deny}
  - {request: GET /tasks/1, expect: {status: 401, policy: weekday, headers: {x-userid: ''}}}
  - {request: GET /tasks/1, expected: 401}
matrix: {callers: [viewer], requests: {GET /tasks/1: [200, 403]}}",
    );
    workspace.edit("policies/tests/a.yml", "{roles: viewer}", "{roles: veiwer}");
    workspace.run("test policies").expect(1);
    assert_findings(
        &findings(&workspace.run("validate policies --json").expect(1), "error"),
        &[
            "unknown role `veiwer`",
            "unknown caller `vy`",
            "unknown policy `weekday`",
            "`x-userid`",
            "`expect` is missing",
            "unknown key `expected`",
            "2 statuses for 1 callers",
        ],
    );
}

#[test]
fn validate_warns_of_what_nothing_uses() {
    let api = "
resources: {tasks: {actions: [read, list, purge]}}
roles: {viewer: {}, member: {inherits: viewer}, idle: {}}
routes:
  - {route: 'GET /{org}/tasks', permission: 'tasks:list', tenant: path.org}
  - {route: 'GET /{org}/task', permission: 'tasks:read', tenant: path.org}
";
    let policies = r#"permit (principal in Role::"viewer", action, resource);
        forbid (principal, action == Action::"tasks:read", resource) unless { principal has tenant && resource in principal.tenant };"#;
    let workspace = Workspace::with_bundle(api, policies);
    assert_findings(
        &findings(&workspace.run("validate policies --json").expect(0), "warning"),
        &[
            "api.yaml:3 no route reaches `tasks:purge`",
            "api.yaml:4 no policy uses the role `idle`",
            "api.yaml:6 this names a tenant, but no policy for `tasks:list`",
        ],
    );
    workspace.run("validate policies --strict").expect(1);
}

#[test]
fn files_saved_on_windows_load_like_clean_ones() {
    let workspace = Workspace::example();
    let clean = workspace.run("test policies").expect(0).stdout;
    for name in ["api.yaml", "roles.cedar", "entities.json", "schema.graphql", "tests/roles.yaml"] {
        let name = format!("policies/{name}");
        let text = format!("\u{FEFF}{}", workspace.read(&name).replace('\n', "\r\n"));
        workspace.write(&name, &text);
        assert_eq!(workspace.run("test policies").expect(0).stdout, clean);
        workspace.write(&name, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    }
    std::fs::rename(workspace.path("policies/api.yaml"), workspace.path("policies/api.yml"))
        .unwrap();
    assert_eq!(workspace.run("test policies").expect(0).stdout, clean);
}
