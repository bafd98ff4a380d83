//! `prove`, `diff` and `matrix`, with the real cvc5.

mod blind_spots;
mod diff;
mod mutation;
mod prove;
mod scope;

use std::sync::LazyLock;

use crate::support::*;

static CVC5: LazyLock<String> = LazyLock::new(|| tool("cvc5"));

const API: &str = "resources:
  folders: {actions: [read]}
  docs: {actions: [read, write], in: [Folder], attributes: {owner: User, size: Long}}
roles: {viewer: {}, editor: {inherits: [viewer]}, super_admin: {}}
principal: {member_of: Folder, attributes: {level: Long}}
routes:
  - {route: 'GET /orgs/{org}/docs/{id}', permission: 'docs:read', tenant: path.org, id: path.id}
  - {route: 'PUT /docs/{id}', permission: 'docs:write', id: path.id}
  - {route: 'GET /folders/{id}', permission: 'folders:read', id: path.id}
  - {route: 'GET /help/**', public: true}
  - {route: 'GET /help/internal', permission: 'folders:read'}
";

const POLICIES: &str = r#"
@id("isolation") forbid (principal, action, resource)
unless { principal has tenant && resource in principal.tenant } unless { principal in Role::"super_admin" };
@id("viewer") permit (principal in Role::"viewer", action == Action::"docs:read", resource);
@id("editor") permit (principal in Role::"editor", action in Action::"docs:*", resource);
"#;

fn small() -> Workspace {
    Workspace::with_bundle(API, POLICIES)
}

pub fn solve(workspace: &Workspace, arguments: &str) -> Output {
    Output::of(workspace.command().env("CVC5", &*CVC5).args(arguments.split_whitespace()))
}

#[test]
fn without_a_solver_each_command_says_how_to_get_one() {
    let workspace = small();
    for arguments in ["prove policies", "diff policies policies", "matrix policies"] {
        let output =
            Output::of(workspace.command().env("CVC5", "./absent").args(arguments.split(' ')));
        assert_contains(&output.expect(2).stderr, "apt-get install cvc5");
    }
}

#[test]
fn a_solver_that_hangs_dies_or_gives_up_proves_nothing() {
    use std::os::unix::fs::PermissionsExt;
    let workspace = small();
    workspace.copy_from(&workspace.path("policies"), "old");
    workspace.edit("policies/main.cedar", "docs:read", "docs:write");
    for behaviour in [
        "exec sleep 60",
        "exit 1",
        "while read -r line; do [ \"$line\" = '(check-sat)' ] && echo unknown; done",
    ] {
        workspace
            .write("solver", format!("#!/bin/sh\n[ \"$1\" = --version ] && exit 0\n{behaviour}\n"));
        std::fs::set_permissions(workspace.path("solver"), PermissionsExt::from_mode(0o755))
            .unwrap();
        for (arguments, expected) in [
            ("prove policies", "UNKNOWN tenants"),
            ("diff old policies", "UNKNOWN  docs:write"),
            ("matrix policies", "unknown"),
        ] {
            let mut command = workspace.command();
            command.env("CVC5", "./solver").args(arguments.split(' ')).args(["--timeout", "20ms"]);
            assert_contains(&Output::of(&mut command).expect(1).stdout, expected);
        }
    }
}

#[test]
fn the_matrix_says_always_never_or_conditional() {
    let workspace = small();
    let owners = r#"permit (principal, action == Action::"docs:write", resource) when { resource has owner && resource.owner == principal };"#;
    workspace.write("policies/owners.cedar", owners);
    let matrix = solve(&workspace, "matrix policies --format json").expect(0).json();
    assert_eq!(
        matrix["docs:read"],
        json!({"viewer": "always", "editor": "always", "super_admin": "never"})
    );
    assert_eq!(
        matrix["docs:write"],
        json!({"viewer": "conditional", "editor": "always", "super_admin": "conditional"})
    );
}
