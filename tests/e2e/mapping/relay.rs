//! GraphQL: values from arguments, Relay's `node`, and mutations that put the noun first.

use base64::prelude::*;

use super::*;

const SDL: &str = "
interface Node { id: ID! }
type Book implements Node { id: ID!, title: String, author: Author }
type Author implements Node { id: ID!, name: String }
type Vault implements Node { id: ID!, code: String }
type Audit implements Node { id: ID!, text: String }
type Query { node(id: ID!): Node, nodes(ids: [ID!]!): [Node], book(id: ID!, org: ID): Book, byPath(owner: String!, name: String!): Book }
type Mutation {
  refund(lines: [Line!]!, force: Boolean = false): Int
  give(id: ID!, to: String!, labels: [String!]): Book
  bookUpdate(input: BookInput!): Book
  bookCancel(bookId: ID, book: BookInput): Book
}
input Line { amount: Int!, price: Float }
input BookInput { id: ID!, org: ID }
";

const API: &str = r#"graphql:
  - path: /graphql
    schema: schema.graphql
    auto: {tenant: args.org}
    relay: RELAY
    types: {Vault: "books:delete"}
    fields:
      Query.byPath: {permission: "books:read", id: [args.owner, args.name]}
      Mutation.refund:
        permission: "payments:refund"
        context: {amount: args.lines.amount, price: {from: args.lines.price, optional: true}, force: args.force}
      Mutation.give:
        permission: "books:update"
        id: args.id
        attributes: {owner: args.to, labels: {from: args.labels, optional: true}}
"#;

pub fn library(relay: &str) -> Workspace {
    let workspace = workspace(&API.replace("RELAY", relay));
    workspace.write("policies/schema.graphql", SDL);
    workspace
}

fn start(relay: &str) -> Client {
    Client::of(Stack::with_filter(library(relay), &buffering()))
}

pub fn query(text: &str) -> Call {
    json_to("/graphql", json!({"query": text}))
}

const ENDPOINT: &str = "GraphQL /graphql";
pub const PLAIN: &str = "{ids: plain, types: {Author: 'authors:read'}}";

#[test]
fn arguments_fill_attributes_and_context() {
    let client = start(PLAIN);
    client.allowed(query("mutation { refund(lines: [{amount: 100, price: 9.5}, {amount: 1}]) }"));
    client.forbidden(query("mutation { refund(lines: [{amount: 1}, {amount: 101}]) }"), "amount");
    client.forbidden(
        query("mutation { a: refund(lines: {amount: 1}) b: refund(lines: {amount: 101}) }"),
        "amount",
    );
    client.forbidden(query("mutation { refund(lines: {amount: 1, price: 9.6}) }"), "price");
    client.forbidden(
        query("mutation ($f: Boolean = true) { refund(lines: {amount: 1}, force: $f) }"),
        "force",
    );
    client.allowed(query(r#"mutation { give(id: 8, to: "alice", labels: ["a"]) { id } }"#));
    client.forbidden(query(r#"mutation { give(id: 8, to: "bob") { id } }"#), "owner");
    client.forbidden(
        query(r#"mutation { give(id: 8, to: "alice", labels: "secret") { id } }"#),
        "labels",
    );
    client.forbidden(query(r#"{ byPath(owner: "a", name: "7") { id } }"#), "seven");
}

#[test]
fn with_plain_ids_node_is_checked_as_each_type_that_is_selected() {
    let client = start(PLAIN);
    client.reaches(query("{ node(id: 8) { id __typename ... on Book { title } } }"), ENDPOINT, "8");
    client.reaches(query("{ nodes(ids: [1, 2]) { ... on Author { name } } }"), ENDPOINT, "1 2");
    client.reaches(query("{ node(id: 7) { id ... on Author { name } } }"), ENDPOINT, "7");
    client.reaches(query("{ node(id: 7) { id ... on Vault { id } } }"), ENDPOINT, "");
    for text in [
        "{ node(id: 7) { ... on Book { title } } }",
        "{ nodes(ids: [8, 7]) { ... on Node { ... on Book { title } } } }",
        "{ a: node(id: 8) { ...F } b: node(id: 7) { ...F } } fragment F on Book { title }",
        "{ node(id: 7) { ... on Book { id: title } } }",
    ] {
        client.forbidden(query(text), "seven");
    }
    client.refused(query("{ node(id: 8) { ... on Vault { code } } }"), 403, "no permit");
    client.refused(query("{ node(id: 8) { ... on Audit { text } } }"), 403, "no rule for the type");
    client.stack.deny(&query("{ node(id: 8) { id } }"), 401, "no_credential");
}

#[test]
fn a_global_id_is_checked_as_its_own_type_on_every_field() {
    let client = start("{ids: global, types: {Author: 'authors:read'}, plain: [args.org]}");
    client.allowed(query(r#"mutation { bookUpdate(input: {id: 8, org: "acme"}) { id } }"#));
    let global = |text: &str| BASE64_STANDARD.encode(text);
    let node = |id: &str| {
        query(&format!(
            r#"{{ node(id: "{id}") {{ id ... on Book {{ title }} ... on Vault {{ code }} }} }}"#
        ))
    };
    let book = |id: &str| query(&format!(r#"{{ book(id: "{id}", org: "acme") {{ title }} }}"#));
    client.reaches(node(&global("Book:8")), ENDPOINT, "8");
    client.reaches(node(&global("Author:7")), ENDPOINT, "7");
    client.reaches(book(&global("Book:8")), ENDPOINT, "8");
    let uri = "gid://shop/Book/7";
    let rails = start("{ids: gid, plain: [args.org]}");
    rails.reaches(node("gid://shop/Book/8"), ENDPOINT, "8");
    for (id, own, other) in [
        (global("Book:7"), &client, &rails),
        (uri.to_owned(), &rails, &client),
        (BASE64_URL_SAFE_NO_PAD.encode(uri), &rails, &client),
    ] {
        for call in [node(&id), book(&id)] {
            own.forbidden(call.clone(), "seven");
            other.refused(call, 400, "not a global id");
        }
    }
    rails.refused(node("gid://shop/Admin::Book/8"), 403, "no rule for the type");
    for id in ["gid://shop/Book/7?x", "gid://shop/Book/%37"] {
        rails.refused(book(id), 400, "not a global id");
    }
    client.forbidden(book("7"), "seven");
    client.forbidden(book(&global("Author:7")), "seven");
    client.refused(node(&global("Vault:1")), 403, "no permit");
    for id in [global("Audit:1"), global("book:7")] {
        client.refused(node(&id), 403, "no rule for the type");
    }
    client.refused(node("7"), 400, "not a global id");
    for id in [
        "Qm9v azo3",
        "Qm9vazo3*",
        "Qm9vazo3A",
        "Qm9vazo3Nzc_",
        &global("Book:7:x"),
        &global("Book:7 "),
    ] {
        client.refused(node(id), 400, "not a global id");
        client.refused(book(id), 400, "not a global id");
    }
}

#[test]
fn a_mutation_may_put_its_noun_first() {
    let client = start(PLAIN);
    client.reaches(query("mutation { bookUpdate(input: {id: 8}) { id } }"), ENDPOINT, "8");
    client.forbidden(query("mutation { bookUpdate(input: {id: 7}) { id } }"), "seven");
    client.forbidden(
        query(r#"mutation { bookUpdate(input: {id: 8, org: "globex"}) { id } }"#),
        "isolation",
    );
    client.forbidden(query("mutation { bookCancel(bookId: 7) { id } }"), "seven");

    client.forbidden(query("mutation { bookCancel(book: {id: 7}) { id } }"), "seven");

    let without_sdl = Client::start("graphql: [{path: /graphql, auto: {tenant: args.org}}]");
    without_sdl.forbidden(
        query(r#"mutation { bookUpdate(id: 8, input: {org: "globex"}) { id } }"#),
        "isolation",
    );
    without_sdl.reaches(query("mutation { bookUpdate(id: 8) { id } }"), ENDPOINT, "8");
    without_sdl.refused(query("mutation { bookDelete(id: 8) { id } }"), 403, "no permit");
    without_sdl.refused(
        query("mutation { bookUpdate(input: {id: 7}) { id } }"),
        400,
        "args.id is missing",
    );
}

#[test]
fn a_field_that_gets_round_a_rule_on_one_object_is_warned_of() {
    let workspace = library(PLAIN);
    let warnings = problems(&workspace);
    assert!(!warnings.contains("get round"), "{warnings}");
    assert_contains(&warnings, "no rule for these types, and denies them: Audit");

    workspace.edit("policies/api.yaml", &format!("    relay: {PLAIN}\n"), "");
    workspace.edit(
        "policies/api.yaml",
        ", id: [args.owner, args.name]}",
        "}\n      Query.node: {authenticated: true}",
    );
    workspace.edit("policies/api.yaml", "        id: args.id\n", "");
    let warnings = problems(&workspace);
    for field in
        ["Query.node (see Query.book)", "Query.byPath (see Query.book)", "Mutation.give (see"]
    {
        assert_contains(&warnings, field);
    }
    assert!(!warnings.contains("Query.nodes (see"), "a field without a rule is denied");
}

#[test]
fn the_automatic_tenant_holds_for_written_rules_wherever_they_come_from() {
    let api = r#"graphql:
  - path: /graphql
    schema: schema.graphql
    auto: {tenant: args.org}
    fields:
      Mutation.bookUpdate: {permission: "books:update", id: args.input.id}
      Mutation.shelve: {permission: "books:update", id: args.input.id}
      Shelf.shelved: "books:read"
      Mutation.bulk: {permission: "books:update", id: args.items.ids}
"#;
    let sdl = "interface Shelf { shelved(org: ID): [Int] }
        type Query implements Shelf { shelved(org: ID): [Int], author(id: ID, org: Filter): Int, book(id: Filter): Int }
        type Mutation { bookUpdate(org: ID, input: Change!): Int, shelve(input: Change): Int, updateBook(input: Upload): Int, bulk(items: [Item]): Int }
        scalar Upload input Change { id: ID!, org: ID } input Filter { eq: ID } input Item { ids: [ID] }";
    let workspace = workspace(api);
    workspace.write("policies/schema.graphql", sdl);
    assert_contains(
        &problems(&workspace),
        "as an input object, so a request that gives it is refused: Query.book, Query.author",
    );
    let listed = workspace.run("validate policies").expect(0).stdout;
    assert_contains(&listed, "id: args.input.id  tenant: args.org");
    assert_contains(&listed, "id: args.input.id  tenant: args.input.org");
    let client = Client::of(Stack::with_filter(workspace, &buffering()));
    for text in [
        "mutation { bookUpdate(input: {id: 8, org: ORG}) }",
        "mutation { bookUpdate(org: ORG, input: {id: 8}) }",
        "mutation { shelve(input: {id: 8, org: ORG}) }",
        "{ shelved(org: ORG) }",
    ] {
        client.allowed(query(&text.replace("ORG", r#""acme""#)));
        client.forbidden(query(&text.replace("ORG", r#""globex""#)), "isolation");
    }
    client.allowed(query("{ author(id: 1) }"));
    client.allowed(query(r#"mutation { updateBook(input: "text") }"#));
    client.refused(query("{ book(id: {eq: 7}) }"), 400, "args.id");
    client.refused(query(r#"{ author(id: 1, org: {eq: "globex"}) }"#), 400, "args.org");

    client.allowed(query("mutation { bulk(items: [{ids: [2]}, {ids: [1]}]) }"));
    client.refused(query("mutation { bulk(items: [{ids: []}, {ids: [1]}]) }"), 400, "is missing");
}

#[test]
fn a_fragment_below_many_nodes_has_its_arguments_read_once() {
    let workspace = library(PLAIN);
    workspace.edit("policies/api.yaml", "    fields:", "    limits: {accesses: 22}\n    fields:");
    let client = Client::of(Stack::with_filter(workspace, &buffering()));
    // Each copy of the fragment's fields would count against the limit, as it would take memory.
    let with = |field: &str| {
        query(&format!(
            "{{ {} }} fragment F on Query {{ {field} }}",
            "node(id: 1) { ...F } ".repeat(20)
        ))
    };
    client.refused(with("node(id: 8) { ... on Vault { code } }"), 403, "");
    client.refused(with("book(id: 7) { id } a: book(id: 8) { id }"), 403, "");
}
