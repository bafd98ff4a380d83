use super::*;

#[test]
fn other_issuers_tokens_are_revoked_by_id_or_by_subject_until_the_entry_expires() {
    let server = Valkey::start("");
    let fleet = Fleet::on(&server);
    let [a, b] = &fleet.0;
    let tasks = |changes| get("/tasks").bearer(&a.token(changes));
    let [one, other] = ["one", "other"].map(|id| tasks(json!({"jti": id})));
    fleet.everywhere(&one, 200);
    a.run("revoke --jti other --issuer https://elsewhere.test/").expect(0);
    a.run("revoke --jti one").expect(0);
    fleet.everywhere(&one, 401);
    b.deny(&one, 401, "token_revoked");
    b.allow(&other);

    let issued = |seconds: Option<i64>| {
        tasks(json!({"sub": "bob", "iat": seconds.map(|seconds| now() + seconds)}))
    };
    a.run("revoke --subject bob").expect(0);
    a.run("revoke --subject bob --issued-until 2020-01-01 --keep-for 1s").expect(0);
    fleet.everywhere(&issued(Some(-60)), 401);
    b.deny(&issued(None), 401, "token_revoked");
    b.allow(&issued(Some(5)));

    a.run("revoke --jti other --keep-for 4s").expect(0);
    b.eventually(&other, 401);
    fleet.everywhere(&other, 200);
    b.deny(&issued(Some(-60)), 401, "token_revoked");
    a.run("revoke").expect(2);
}

#[test]
fn over_the_api_a_tenant_admin_revokes_only_within_that_tenant() {
    let stack = Stack::start(Workspace::example());
    let revoke = |role: &str, subject: &str| {
        let call = post("/revocations").bearer(&stack.token(json!({"roles": [role]})));
        call.body("application/json", json!({"subject": subject}).to_string())
            .send(stack.gate.admin)
            .status
    };
    let reach = |subject: &str| {
        ["acme", "globex"].map(|tenant| {
            stack
                .send(
                    &get("/tasks").bearer(&stack.token(json!({"sub": subject, "tenant": tenant}))),
                )
                .0
                .status
        })
    };
    assert_eq!((revoke("member", "bob"), reach("bob")), (403, [200, 200]));
    assert_eq!((revoke("admin", "bob"), reach("bob")), (201, [401, 200]));
    assert_eq!((revoke("super_admin", "carol"), reach("carol")), (201, [401, 401]));

    let of_both = stack.token(json!({"sub": "bob", "tenant": ["acme", "globex"]}));
    stack.deny(&get("/orgs/acme/tasks").bearer(&of_both), 401, "token_revoked");
    stack.allow(&get("/orgs/globex/tasks").bearer(&of_both));
}
