//! What Cedar's own users expect: types, templates, the cookbook and the standard tools.

mod cookbook;
mod links;
mod proofs;
mod tools;
mod types;

use crate::support::*;

const API: &str = "types: types.cedarschema
links: links.json
resources:
  docs: {type: Doc, actions: [read, edit]}
  notes: {actions: [read, create], attributes: {folder: Folder}}
roles: {viewer: {}}
principal: {in: [Team], attributes: {home: Address}, tags: String}
context: {to: Address, team: Team, level: Level, stops: Set<Address>}
routes:
  - {route: 'GET /docs/{id}', permission: 'docs:read', id: path.id}
  - {route: 'PUT /docs/{id}', permission: 'docs:edit', id: path.id}
  - {route: 'GET /folders/{folder}/notes', permission: 'notes:read', attributes: {folder: path.folder}}
  - route: POST /notes
    permission: notes:create
    context:
      to: {from: body.to, optional: true}
      team: {from: body.team, optional: true}
      level: {from: body.level, optional: true}
      stops: {from: body.stops, optional: true}
";

const TYPES: &str = r#"
type Address = {country: String, lines?: Set<String>, depot?: Folder};
entity Level enum ["low", "high"];
entity Team in [Team] {open?: Bool};
entity Folder {owner: User};
entity Doc in [Folder] {folder: Folder, acl?: {editors: Team, vault?: Folder}, level?: Level} tags Folder;
action reading;
action "docs:read", "notes:read" in [reading];
"#;

fn entity(uid: &str, attributes: Value, parents: &[&str]) -> Value {
    let parents = Vec::from_iter(parents.iter().map(|parent| reference(parent)));
    json!({"uid": reference(uid), "attrs": attributes, "parents": parents})
}

/// From `TYPE:ID`.
fn reference(uid: &str) -> Value {
    let (kind, id) = uid.split_once(':').unwrap();
    json!({"type": kind, "id": id})
}

fn entities() -> Vec<Value> {
    let acl = json!({"editors": reference("Team:all"), "vault": reference("Folder:bobs")});
    let plan = entity("Doc:plan", json!({"folder": reference("Folder:adas"), "acl": acl}), &[]);
    vec![
        entity("Team:all", json!({"open": true}), &[]),
        entity("Team:design", json!({}), &["Team:all"]),
        changed(entity("User:carol", json!({}), &["Team:design"]), json!({"tags": {"desk": "7"}})),
        entity("Folder:adas", json!({"owner": reference("User:ada")}), &[]),
        entity("Folder:bobs", json!({"owner": reference("User:bob")}), &[]),
        changed(plan, json!({"tags": {"backup": reference("Folder:bobs")}})),
        entity("Doc:memo", json!({"folder": reference("Folder:bobs")}), &["Folder:bobs"]),
    ]
}

fn bundle(policies: &str) -> Workspace {
    let workspace = Workspace::with_bundle(API, policies);
    workspace.write("policies/types.cedarschema", TYPES);
    workspace.write("policies/links.json", "[]");
    set_entities(&workspace, &entities());
    workspace
}

fn set_entities(workspace: &Workspace, entities: &[Value]) {
    let lines = Vec::from_iter(entities.iter().map(Value::to_string));
    workspace.write("policies/entities.json", format!("[{}]", lines.join(",\n")));
}

fn errors(workspace: &Workspace) -> String {
    workspace.run("validate policies").expect(1).stderr
}

fn user(stack: &Stack, name: &str) -> String {
    stack.token(json!({"sub": name}))
}
