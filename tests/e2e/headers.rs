use crate::support::*;

const OWNED: [&str; 7] = [
    "x-user-id",
    "x-user-email",
    "x-tenant-id",
    "x-user-roles",
    "x-auth-method",
    "x-auth-issuer",
    "x-api-key-id",
];

fn forging(call: Call) -> Call {
    let spellings = |name: &str| {
        [name.to_owned(), name.to_uppercase(), name.replace('-', "_"), name.replace('-', ".")]
    };
    OWNED.into_iter().flat_map(spellings).fold(call, |call, name| call.header(&name, "forged"))
}

fn identity(reply: &Reply) -> [String; 7] {
    assert!(!reply.body.contains("forged"), "{}", reply.body);
    OWNED.map(|name| reply.upstream(name).join("|"))
}

#[test]
fn the_application_sees_our_identity_and_nothing_of_the_clients() {
    let stack = Stack::start(Workspace::example());
    let token =
        stack.token(json!({"email": "a@acme.test", "roles": ["member", "undeclared", "viewer"]}));
    let user = stack.allow(&forging(get("/tasks").bearer(&token)));
    assert_eq!(
        identity(&user),
        ["alice", "a@acme.test", "acme", "member,viewer", "jwt", ISSUER, ""]
    );
    assert_eq!(user.upstream("authorization"), [format!("Bearer {token}")]);

    let machine = stack.allow(&forging(get("/tasks").api_key("apk_ci7_secret")));
    assert_eq!(identity(&machine), ["", "", "acme", "viewer", "api_key", "", "ci7"]);
    assert!(!machine.body.contains("apk_"));

    for call in [
        get("/health"),
        get("/health").bearer(&token),
        get("/health/live").bearer("junk").api_key("apk_a_b"),
    ] {
        let public = stack.allow(&forging(call));
        assert_eq!(identity(&public), [""; 7]);
        assert!(!public.body.contains("apk_"));
    }
}

#[test]
fn headers_that_envoy_hides_from_the_check_are_removed_too() {
    let visible = json!({"allowed_headers": {"patterns": [{"exact": "authorization"}, {"exact": "x-request-id"}]}});
    let stack = Stack::with_filter(Workspace::example(), &visible);
    let call = OWNED.into_iter().fold(get("/health"), |call, name| call.header(name, "forged"));
    assert_eq!(identity(&stack.allow(&call)), [""; 7]);
}

#[test]
fn values_are_encoded_so_that_two_identities_never_become_one() {
    let stack = Stack::start(Workspace::example());
    for (subject, sent) in [
        ("auth0|7", "auth0|7"),
        ("josé", "jos%C3%A9"),
        ("jos%C3%A9", "jos%25C3%25A9"),
        (" alice ", "%20alice%20"),
        ("a,b", "a%2Cb"),
        ("a\r\nx-tenant-id: b\0\u{7f}", "a%0D%0Ax-tenant-id:%20b%00%7F"),
    ] {
        let reply = stack.allow(&get("/tasks").bearer(&stack.token(json!({"sub": subject}))));
        assert_eq!(reply.upstream("x-user-id"), [sent]);
    }
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"sub": "a".repeat(1025)}))),
        401,
        "bad_claim",
    );
}

#[test]
fn operators_rename_add_and_remove_headers() {
    let workspace = Workspace::example();
    workspace.configure(|config| {
        config["headers"] = json!({
            "rename": {"x-user-id": "X-Acme-User"},
            "add": {"x-acme-scopes": "scopes"},
            "remove": ["x-internal-*"],
            "forward_bearer_token": false,
        });
    });
    let stack = Stack::start(workspace);
    let names =
        ["x-acme-user", "x_acme_user", "x-acme-scopes", "x-internal-debug", "x_internal_role"];
    let forged =
        names.into_iter().fold(forging(get("/tasks")), |call, name| call.header(name, "forged"));
    let reply = stack.allow(
        &forged.clone().header("x-other", "kept").bearer(&stack.token(json!({"scope": "a b"}))),
    );
    assert_eq!(identity(&reply)[0], "");
    let seen = ["x-acme-user", "x-acme-scopes", "authorization", "x-other"]
        .map(|name| reply.upstream(name).join("|"));
    assert_eq!(seen, ["alice", "a,b", "", "kept"]);
    assert!(!stack.allow(&forged.clone().api_key("apk_ci7_secret")).body.contains("forged"));

    let scopes = Vec::from_iter((0..400).map(|n| format!("{n}{}", "é".repeat(10))));
    stack.deny(&forged.bearer(&stack.token(json!({"scope": scopes}))), 413, "too_large");
}

#[test]
fn an_upgrade_cannot_mark_an_identity_header_as_hop_by_hop() {
    let stack = Stack::start(Workspace::example());
    let upgrade = |connection: &str| {
        let call = get("/tasks").bearer(&stack.token(json!({})));
        call.header("upgrade", "websocket").header("connection", connection)
    };
    stack.deny(&upgrade("upgrade, X-Tenant-Id"), 400, "ambiguous_request");
    assert_eq!(stack.send(&upgrade("upgrade")).1["outcome"], "allow");
}
