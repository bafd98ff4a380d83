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
    assert_contains(
        &a.run("revoke --subject bob --issued-until 2999-01-01").expect(2).stderr,
        "ahead",
    );
}

#[test]
fn over_the_api_a_tenant_admin_revokes_only_within_that_tenant() {
    let stack = Stack::start(Workspace::example());
    let revoke_by = |claims: Value, body: Value| {
        let call = post("/revocations").bearer(&stack.token(claims));
        call.body("application/json", body.to_string()).send(stack.gate.admin).status
    };
    let revoke = |role: &str, subject: &str| {
        revoke_by(json!({"roles": [role]}), json!({"subject": subject}))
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
    assert_eq!((revoke("super_admin", "carol"), reach("carol")), (201, [401, 200]));
    let everywhere = |role: &str, permission: &str| {
        let claims = json!({"roles": [role], "permissions": [permission]});
        (revoke_by(claims, json!({"subject": "dave", "all_tenants": true})), reach("dave"))
    };
    assert_eq!(everywhere("super_admin", "*"), (403, [200, 200]));
    assert_eq!(everywhere("admin", "cedargate.revocations:all_tenants"), (403, [200, 200]));
    assert_eq!(everywhere("super_admin", "cedargate.revocations:all_tenants"), (201, [401, 401]));

    let of_both = stack.token(json!({"sub": "bob", "tenant": ["acme", "globex"]}));
    stack.deny(&get("/orgs/acme/tasks").bearer(&of_both), 401, "token_revoked");
    stack.allow(&get("/orgs/globex/tasks").bearer(&of_both));
}
