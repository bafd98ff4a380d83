//! GraphQL: a type that is only named like a root.

use super::relay::query;
use super::*;

#[test]
fn a_type_named_subscription_is_a_root_only_if_the_schema_can_mean_that() {
    let types = "type Query { plan: Subscription } type Subscription { name: String }";
    for (schema, expected) in
        [("schema { query: Query }", 200), ("", 403), ("extend schema @link", 403)]
    {
        let workspace = workspace(
            "graphql: [{path: /graphql, schema: s.graphql, fields: {Query.plan: 'books:read'}}]",
        );
        workspace.write("policies/s.graphql", format!("{types} {schema}"));
        let client = Client::of(Stack::with_filter(workspace, &buffering()));
        assert_eq!(client.decide(query("{ plan { name } }"))["status"], expected, "{schema}");
        client.refused(query("subscription { name }"), 403, "has no rule");
    }
}

#[test]
fn an_ordinary_type_named_subscription_keeps_its_rules_in_federation_and_in_diff() {
    let rule = ", Subscription.card: 'books:delete'";
    let workspace = workspace(&format!(
        "graphql: [{{path: /graphql, schema: s.graphql, fields: {{Query._entities: 'books:read'{rule}}}}}]"
    ));
    let sdl = "schema { query: Query } type Query { plan: Subscription } interface Billed { card: ID }
        type Invoice implements Billed { card: ID } type Subscription implements Billed { card: ID }";
    workspace.write("policies/s.graphql", sdl);
    workspace.copy_from(&workspace.path("policies"), "new");
    workspace.edit("new/api.yaml", rule, "");
    let said = crate::proofs::solve(&workspace, "diff policies new --fail-on wider").expect(1);
    assert_contains(&said.stdout, "Subscription.card");

    let client = Client::of(Stack::with_filter(workspace, &buffering()));
    let card = |of: &str| {
        query(&format!("{{ _entities(representations: []) {{ ... on {of} {{ card }} }} }}"))
    };
    client.allowed(card("Invoice"));
    client.refused(card("Billed"), 403, "no permit");
}
