//! `prove` and `diff` over types and links.

use super::links::{TEMPLATES, reader, set_links};
use super::*;
use crate::proofs::solve;

fn diff_after(policies: &str, change: impl FnOnce(&Workspace)) -> String {
    let workspace = bundle(policies);
    workspace.copy_from(&workspace.path("policies"), "old");
    change(&workspace);
    solve(&workspace, "diff old policies").stdout
}

#[test]
fn diff_sees_a_new_link_and_a_new_member_of_an_action_group() {
    let said = diff_after(TEMPLATES, |workspace| {
        set_links(workspace, &[reader("x", r#"User::"eve""#, r#"Doc::"plan""#)]);
    });
    assert_contains(&said, "WIDER    docs:read");
    assert_contains(&said, "eve");
    for policy in [
        r#"permit (principal in Role::"viewer", action in Action::"reading", resource);"#,
        r#"permit (principal in Role::"viewer", action, resource) when { action in [Action::"reading"] };"#,
    ] {
        let said = diff_after(policy, |workspace| {
            workspace.edit("policies/types.cedarschema", "\"notes:read\"", "\"notes:create\"");
        });
        assert_contains(&said, "WIDER    notes:create");
        assert_contains(&said, "narrower notes:read");
    }
}

#[test]
fn diff_sees_what_lets_a_request_past_the_types() {
    let anyone = r#"permit (principal, action in Action::"*", resource);"#;
    for (from, to, expected) in [
        ("{folder: Folder,", "{folder?: Folder,", "WIDER    type Doc: no longer requires `folder`"),
        ("\"high\"]", "\"high\", \"top\"]", "WIDER    type Level"),
        ("\"low\", ", "", "narrower type Level"),
    ] {
        let said =
            diff_after(anyone, |workspace| workspace.edit("policies/types.cedarschema", from, to));
        assert_contains(&said, expected);
    }
    let said = diff_after(anyone, |workspace| {
        let new = entity("Doc:new", json!({"folder": reference("Folder:adas")}), &[]);
        set_entities(workspace, &[entities(), vec![new]].concat());
    });
    assert_contains(&said, "WIDER    entities.json: Doc::\"new\" is now listed");
}

#[test]
fn diff_sees_changes_to_tags_records_and_teams() {
    let forbid = |condition: &str| {
        format!(
            "permit (principal, action, resource); forbid (principal, action, resource is Doc) when {{ {condition} }};"
        )
    };
    for (condition, from, to) in [
        (r#"principal.hasTag("desk")"#, r#"{"desk":"7"}"#, "{}"),
        (r#"resource.hasTag("backup")"#, r#""backup""#, r#""other""#),
        (
            "resource has acl && principal in resource.acl.editors",
            r#""parents":[{"type":"Team","id":"design"}]"#,
            r#""parents":[]"#,
        ),
        (
            "resource has acl && principal in resource.acl.editors",
            r#""editors":{"type":"Team","id":"all"}"#,
            r#""editors":{"type":"Team","id":"none"}"#,
        ),
    ] {
        let said = diff_after(&forbid(condition), |workspace| {
            workspace.edit("policies/entities.json", from, to)
        });
        assert_contains(&said, "WIDER    entities.json");
    }
}

#[test]
fn an_invariant_over_types_is_proved_or_broken_with_the_data_that_it_takes() {
    let invariant = r#"@id("owners-only") forbid (principal, action == Action::"docs:edit", resource)
        unless { resource.folder.owner == principal };"#;
    for (condition, holds) in [
        ("resource.folder.owner == principal", true),
        ("resource has acl && principal in resource.acl.editors", false),
        (r#"resource.hasTag("spare") && resource.getTag("spare").owner == principal"#, false),
        (r#"resource has level && resource.level == Level::"low""#, false),
        (r#"principal.hasTag("pass")"#, false),
    ] {
        let workspace =
            bundle(&format!("permit (principal, action, resource is Doc) when {{ {condition} }};"));
        workspace.write("policies/invariants/owners.cedar", invariant);
        let said = solve(&workspace, "prove policies").expect((!holds).into()).stdout;
        let line = said.lines().find(|line| line.contains("owners-only")).unwrap();
        assert!(line.starts_with(if holds { "proved" } else { "FAILED" }), "{condition}\n{said}");
    }
}

#[test]
fn diff_does_not_lose_a_forbid_that_goes_with_its_field() {
    let forbid = "forbid (principal, action, resource is Doc) when { resource has acl.vault };";
    let workspace = bundle(&format!("permit (principal, action, resource); {forbid}"));
    set_entities(&workspace, &[]);
    workspace.copy_from(&workspace.path("policies"), "old");
    workspace.edit("policies/main.cedar", forbid, "");
    workspace.edit("policies/types.cedarschema", ", vault?: Folder", "");
    assert_contains(
        &solve(&workspace, "diff old policies").expect(1).stdout,
        "UNKNOWN  attribute acl",
    );
}

#[test]
fn diff_sees_that_a_request_may_name_an_unlisted_service() {
    let read =
        "permit (principal, action, resource) when { context has via && context.via.age > 1 };";
    let workspace = bundle(&format!("permit (principal, action, resource); {read}"));
    workspace.edit("policies/api.yaml", "home: Address", "age: Long!");
    workspace.edit("policies/api.yaml", "{to: Address,", "{via: Service, to: Address,");
    set_entities(&workspace, &[]);
    workspace.copy_from(&workspace.path("policies"), "old");
    workspace.edit("policies/main.cedar", read, "");
    assert_contains(&solve(&workspace, "diff old policies").stdout, "WIDER    type User");
}

#[test]
fn nothing_is_proved_from_being_in_the_tenant_of_a_parent() {
    let prove = |permit: &str, never_unless: &str| {
        let policy = |effect, word, condition| {
            format!(
                "{effect} (principal, action == Action::\"notes:create\", resource) {word} {{ {condition} }};"
            )
        };
        let workspace = bundle(&policy(
            "permit",
            "when",
            format!("context has org && context has team && {permit}"),
        ));
        workspace.edit(
            "policies/api.yaml",
            "{to: Address,",
            "{org: Tenant, by: User, to: Address,",
        );
        workspace.edit("policies/api.yaml", "create], ", "create], in: [Team], ");
        let invariant = policy("forbid", "unless", format!("context has org && {never_unless}"));
        workspace.write("policies/invariants/one.cedar", format!("@id(\"one\") {invariant}"));
        solve(&workspace, "prove policies")
    };
    let is_proved = |output: Output| {
        output.stdout.lines().any(|l| l.starts_with("proved") && l.contains("`one`"))
    };
    assert!(is_proved(prove(
        "principal has tenant && principal.tenant == context.org",
        "principal in context.org"
    )));
    for member in ["principal", "resource"] {
        for tenants in ["context.org", r#"[context.org, Tenant::"shared"]"#] {
            let by_team = format!("{member} in context.team && context.team in {tenants}");
            let output = prove(&by_team, &format!("{member} in {tenants}")).expect(1);
            assert!(!is_proved(output), "{member} in {tenants}");
        }
    }
    let refused = prove("context has by && context.by in context.org", "true").expect(1);
    assert_contains(&refused.stderr, "proofs do not support");
}

#[test]
fn diff_sees_that_a_permit_by_name_opens_authzens_searches() {
    let by_name = r#"permit (principal in Role::"viewer", action == Action::"cedargate.decisions:evaluate", resource);"#;
    let said =
        diff_after(r#"permit (principal in Role::"viewer", action, resource);"#, |workspace| {
            workspace.write("policies/more.cedar", by_name);
        });
    assert_contains(&said, "WIDER    cedargate.decisions:evaluate");
}

#[test]
fn diff_does_not_lose_an_overflow_in_a_set_that_in_need_not_finish() {
    let policy = |last: &str| {
        format!(
            "permit (principal, action == Action::\"notes:create\", resource)
             when {{ context has size && principal in [Role::\"viewer\", {last}] }};"
        )
    };
    let overflows = policy(r#"if context.size + 1 > 0 then Role::"viewer" else Role::"viewer""#);
    let workspace = bundle(&overflows);
    workspace.edit("policies/api.yaml", "{to: Address,", "{size: Long, to: Address,");
    workspace.copy_from(&workspace.path("policies"), "old");
    workspace.write("policies/main.cedar", policy(r#"Role::"viewer""#));
    assert_contains(&solve(&workspace, "diff old policies").stdout, "WIDER    notes:create");
}
