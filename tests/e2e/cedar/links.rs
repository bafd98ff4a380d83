//! Templates and their links.

use super::*;

pub const TEMPLATES: &str = r#"
@id("reader") permit (principal in ?principal, action == Action::"docs:read", resource in ?resource);
@id("ban") @step_up_acr("gold")
forbid (principal == ?principal, action, resource) unless { context has acr && context.acr == "gold" };
"#;

pub fn reader(id: &str, principal: &str, resource: &str) -> Value {
    json!({"template_id": "reader", "link_id": id, "args": {"?principal": principal, "?resource": resource}})
}

pub fn set_links(workspace: &Workspace, links: &[Value]) {
    let lines = Vec::from_iter(links.iter().map(Value::to_string));
    workspace.write("policies/links.json", format!("[{}]", lines.join(",\n")));
}

#[test]
fn a_link_decides_like_a_policy_and_goes_when_it_is_removed() {
    let workspace = bundle(TEMPLATES);
    let team = reader("team-reads", r#"Team::"all""#, r#"Folder::"bobs""#);
    let ban = json!({"template_id": "ban", "link_id": "eve-out", "args": {"?principal": "User::\"eve\""}});
    let others =
        (0..300).map(|n| reader(&format!("l{n}"), &format!("User::\"u{n}\""), r#"Doc::"plan""#));
    let eve = reader("eve-reads", r#"User::"\u{65}ve""#, r#"Doc::"plan""#);
    set_links(&workspace, &Vec::from_iter(others.chain([team.clone(), ban, eve])));
    let explained =
        workspace.run("explain --bundle policies GET /docs/memo --subject carol").expect(0);
    assert_contains(&explained.stdout, "team-reads");
    assert_contains(&explained.stdout, "linked from reader");
    assert!(!explained.stdout.contains("l299"));

    let stack = Stack::start(workspace);
    let read = |name, id| get(&format!("/docs/{id}")).bearer(&user(&stack, name));
    assert_eq!(stack.send(&read("carol", "memo")).1["policies"], json!(["team-reads"]));
    stack.allow(&read("u7", "plan"));
    for (name, id) in [("carol", "plan"), ("u7", "memo"), ("u300", "plan")] {
        stack.deny(&read(name, id), 403, "not_permitted");
    }
    stack.deny(&read("eve", "plan"), 401, "step_up_required");

    set_links(&stack, &[team]);
    stack.eventually(&read("u7", "plan"), 403);
    stack.allow(&read("carol", "memo"));
}

#[test]
fn a_link_that_would_not_apply_is_an_error_at_its_line() {
    let good = reader("good", r#"User::"a""#, r#"Doc::"plan""#);
    let ban = |principal| json!({"template_id": "ban", "link_id": "x", "args": {"?principal": principal}});
    let with = |changes| changed(reader("x", r#"User::"a""#, r#"Doc::"b""#), changes);
    for (link, expected) in [
        (with(json!({"template_id": "raeder"})), "did you mean `reader`"),
        (with(json!({"link_id": "good"})), "the id `good` is taken"),
        (with(json!({"link_id": "ban"})), "taken by a template"),
        (with(json!({"link_id": ""})), "is empty"),
        (with(json!({"until": "2027"})), "unknown field `until`"),
        (with(json!({"args": {"?principal": "User::\"a\""}})), "no value for `?resource`"),
        (with(json!({"template_id": "ban"})), "has no slot `?resource`"),
        (json!(["reader", "x", {}]), "a link is an object"),
        (ban("eve"), "is not an entity"),
        (ban("Usr::\"eve\""), "did you mean `User`"),
        (ban("App::User::\"eve\""), "unknown type `App::User`"),
        (ban("Folder::\"eve\""), "for policy `x`"),
        (reader("x", r#"Role::"viewr""#, r#"Doc::"b""#), "did you mean `viewer`"),
    ] {
        let workspace = bundle(TEMPLATES);
        set_links(&workspace, &[good.clone(), link]);
        let said = errors(&workspace);
        assert_contains(&said, expected);
        assert_contains(&said, "links.json:2");
    }

    let workspace = bundle(TEMPLATES);
    workspace.edit("policies/api.yaml", "links: links.json\n", "");
    assert_contains(&errors(&workspace), "nothing links this template");

    let workspace =
        bundle(&TEMPLATES.replace("?resource);", "?resource) when { resource.size > 1 };"));
    set_links(&workspace, &[good, reader("second", r#"User::"b""#, r#"Doc::"memo""#)]);
    let said = errors(&workspace);
    assert_contains(&said, "main.cedar:2");
    assert_contains(&said, "invalid: 1 error");
}
