use super::*;

pub const API: &str = r#"routes:
  - route: POST /refunds
    permission: "payments:refund"
    tenant: body.org
    context: {amount: body.refund.amount}
  - route: POST /books
    permission: "books:update"
    id: body.items.id
    attributes: {owner: {from: body.items.owner, optional: true}, labels: {from: body.labels, optional: true}}
  - route: POST /typed
    permission: "authors:read"
    context:
      price: {from: body.price, optional: true}
      due: {from: body.due, optional: true}
      term: {from: body.term, optional: true}
      from: {from: body.from, optional: true}
      force: {from: body.force, optional: true}
  - route: GET /typed
    permission: "books:read"
    context: {force: query.force, due: {from: query.due, optional: true}}
  - {route: POST /mixed, permission: "books:cancel", tenant: query.org, id: body.id}
"#;

pub fn refund(org: &str, amount: impl Into<Value>) -> Call {
    json_to("/refunds", json!({"org": org, "refund": {"amount": amount.into()}}))
}

fn multipart(target: &str, fields: &[(&str, &str)]) -> Call {
    let part = |(name, value): &(&str, &str)| {
        format!("--b\r\nContent-Disposition: form-data; name={name}\r\n\r\n{value}\r\n")
    };
    post(target).body(
        "multipart/form-data; boundary=b",
        String::from_iter(fields.iter().map(part)) + "--b--\r\n",
    )
}

#[test]
fn a_tenant_and_an_amount_come_from_json_or_a_form() {
    let client = Client::start(API);
    let upload = |org, amount| {
        multipart(
            "/refunds",
            &[("\"org\"", org), ("\"refund[amount]\"", amount), ("f; filename=a", "x")],
        )
    };
    let each = |org: &'static str, amount: &'static str| {
        [
            refund(org, amount.parse::<i64>().unwrap()),
            refund(org, amount),
            form_to("/refunds", &format!("org={org}&refund%5Bamount%5D={amount}&tag=a&tag=b")),
            form_to("/refunds", &format!("refund.amount={amount}&org={org}")),
            upload(org, amount),
        ]
    };
    for call in each("acme", "100") {
        assert_eq!(
            client.stack.allow(&call.bearer(&client.token)).upstream("x-tenant-id"),
            ["acme"]
        );
    }
    each("acme", "101").into_iter().for_each(|call| client.forbidden(call, "amount"));
    each("globex", "1").into_iter().for_each(|call| client.forbidden(call, "isolation"));
}

#[test]
fn each_item_of_a_list_is_checked_with_its_own_values() {
    let client = Client::start(API);
    let books = |items: Value| json_to("/books", json!({"items": items}));
    client.reaches(
        books(json!([{"id": 1, "owner": "alice"}, {"id": "2"}, {"id": 2}])),
        "POST /books",
        "1 2",
    );
    client.reaches(
        form_to("/books", "items[0][id]=1&items[1][id]=2&labels[]=a"),
        "POST /books",
        "1 2",
    );
    client.forbidden(books(json!([{"id": 1}, {"id": 7}])), "seven");
    client
        .forbidden(books(json!([{"id": 1, "owner": "alice"}, {"id": 1, "owner": "bob"}])), "owner");
    client
        .forbidden(json_to("/books", json!([{"items": {"id": 1}}, {"items": {"id": 7}}])), "seven");
    client.forbidden(form_to("/books", "items[id][]=1&items[id][]=7"), "seven");
    client.forbidden(
        json_to("/books", json!({"items": {"id": 1}, "labels": ["a", "secret"]})),
        "labels",
    );
    client.refused(books(json!([])), 400, "is missing");
    client.refused(books(json!([{"id": 1}, {"id": [], "owner": "bob"}])), 400, "is missing");
    client.refused(
        json_to("/refunds", json!({"org": ["acme", "globex"]})),
        400,
        "more than one tenant",
    );

    let many = |count| books((0..count).map(|n| json!({"id": n + 10})).collect());
    client.allowed(many(1000));
    client.refused(many(1001), 413, "1,000 checks");
    let (ids, owners) = (vec![1; 2000], vec!["alice"; 2000]);
    client.refused(books(json!({"id": ids, "owner": owners})), 400, "too many values");
}

#[test]
fn a_source_can_fix_which_steps_are_lists() {
    let client = Client::start(
        r#"routes: [{route: POST /books, permission: "books:read", id: "body.order.ids[]"}]"#,
    );
    let order = |order: Value| json_to("/books", json!({"order": order}));
    client.reaches(order(json!({"ids": [1, "2"]})), "POST /books", "1 2");
    client.reaches(form_to("/books", "order[ids][]=1"), "POST /books", "1");
    client.forbidden(order(json!({"ids": [1, 7]})), "seven");
    client.refused(order(json!({"ids": "78"})), 400, "no list where one is declared");
    client.refused(order(json!([{"ids": [1]}])), 400, "none is declared");
    client.refused(order(json!({"ids": [[1]]})), 400, "none is declared");
    client.refused(form_to("/books", "order[ids][]=7,8"), 400, "comma");
}

#[test]
fn values_convert_from_their_usual_spellings() {
    let client = Client::start(API);
    for (name, good, bad) in [
        ("price", json!([9.5, 9, "9.50", 0.0001]), json!([9.5001, 10, "10.0"])),
        (
            "due",
            json!(["2026-12-31", "2027-01-01T01:00:00+02:00"]),
            json!(["2027-01-01T00:00:00.001Z"]),
        ),
        ("term", json!(["PT1H", "59m", "3600s"]), json!(["P1D", "1h1ms", "3600.5s"])),
        ("from", json!(["192.0.2.1", "2001:db8::1"]), json!(["10.1.2.3", "::ffff:10.0.0.1"])),
        ("force", json!([false]), json!([true])),
    ] {
        let each = |values: Value| values.as_array().unwrap().clone().into_iter();
        each(good).for_each(|value| client.allowed(json_to("/typed", json!({name: value}))));
        each(bad).for_each(|value| client.forbidden(json_to("/typed", json!({name: value})), name));
    }
    for body in [
        json!({"price": 0.00001}),
        json!({"due": "2026-12-31T23:00:00"}),
        json!({"due": 1_800_000_000}),
        json!({"term": 90}),
        json!({"from": "010.0.0.1"}),
        json!({"force": "false"}),
        json!({"force": 0}),
    ] {
        client.refused(json_to("/typed", body), 400, "is not a");
    }
    for (yes, no) in [("true", "false"), ("True", "False"), ("1", "0")] {
        client.forbidden(get(&format!("/typed?force={yes}")), "force");
        client.forbidden(form_to("/typed", &format!("force={yes}")), "force");
        client.allowed(get(&format!("/typed?force={no}&due=2026-01-01T00:00:00%2B01:00")));
    }
    client.refused(get("/typed?force=maybe"), 400, "is not a Bool");
}

#[test]
fn a_body_with_two_readings_is_refused_and_the_log_says_why() {
    let client = Client::start(API);
    let good = r#""refund":{"amount":1}"#;
    let with = |members: &str| json_to("/refunds", format!("{{{members},{good}}}"));
    let form = |fields: &str| form_to("/refunds", &format!("refund[amount]=1&{fields}"));
    client.allowed(with(r#""org":"acme""#));
    client.allowed(form("org=acme&refund[lines][][sku]=a&_method_note=x"));
    client.allowed(form_to("/typed", "_force=on"));
    client.refused(form_to("/typed", "force=false&_force=true"), 400, "");
    client.allowed(post("/typed").body("application/merge-patch+json", "{}"));
    for (call, why) in [
        (with(r#""org":"acme","org":"globex""#), "repeats a key"),
        (with(r#""org":"acme","\u006frg":"globex""#), "repeats a key"),
        (with(r#""org":"acme","ORG":"globex""#), "look-alike"),
        (with(r#""org":"acme","__proto__":{}"#), "__proto__"),
        (with(r#""org":"acme","_method":"DELETE""#), "overrides"),
        (with(r#""org":{"$ne":""}"#), "not a plain string"),
        (with(r#""org":null"#), "is missing"),
        (json_to("/refunds", format!(r#"{{"org":"acme",{good}}}{{}}"#)), "malformed"),
        (json_to("/refunds", format!(r#"{{"org":"acme",{good}"#)), "malformed"),
        (refund("acme", 1.5), "is not a Long"),
        (refund("acme", "0x10"), "is not a Long"),
        (refund("acme", i64::MIN), "would round"),
        (json_to("/refunds?ORG=globex", json!({"org": "acme"})), "look-alike in the query"),
        (json_to("/refunds?refund[amount]=999", json!({"org": "acme"})), "look-alike in the query"),
        (json_to("/mixed?org=acme", json!({"id": 1, "org": "globex"})), "look-alike in the body"),
        (refund("acme", 1).header("content-encoding", "gzip"), "compressed"),
        (post("/refunds").body("application/json; charset=utf-16", "{}"), "not UTF-8"),
        (post("/refunds").body("text/plain", "{}"), "neither JSON nor a form"),
        (post("/refunds"), "empty"),
        (form("org=acme&org=globex"), "repeated"),
        (form("org=acme&org[]=globex"), "repeated"),
        (form("org=acme&refund.amount=999"), "in two ways"),
        (with(r#""org":"acme","refund.amount":999"#), "look-alike"),
        (
            post("/refunds").body("application/x-www-form-urlencoded+json", "{}"),
            "neither JSON nor a form",
        ),
        (json_to("/typed", json!({"force": [false]})), "is a list"),
        (json_to("/books", json!({"items": {"id": 8, "0": {"id": 7}}})), "pass for a list"),
        (json_to("/books", json!({"items": [{"id": [8]}, {"id": []}]})), "is missing"),
        (form("org=acme&refund[AMOUNT]=999"), "look-alike"),
        (form("org=acme&Org=globex"), "look-alike"),
        (form("org=acme&[org]=globex"), "look-alike"),
        (form("org=acme&+org=globex"), "look-alike"),
        (form("org=acme;x"), "not encoded properly"),
        (form("org=acme&_method=delete"), "overrides"),
        (
            form_to("/refunds", r#"{"org":"globex","x":"&org=acme&refund[amount]=1&"}"#),
            "JSON or XML",
        ),
        (multipart("/refunds", &[("org", "acme"), ("org", "globex")]), "repeated"),
        (multipart("/refunds", &[("org; filename=a", "acme")]), "is a file"),
    ] {
        client.refused(call, 400, why);
    }
    client.refused(form(&("x=1&".repeat(999) + "org=acme")), 413, "1,000 fields");
    client.refused(with(&format!(r#""org":"acme","x":"{}""#, "x".repeat(1 << 20))), 413, "1 MiB");
}

#[test]
fn a_body_that_envoy_hides_cuts_or_garbles_is_refused() {
    let hidden = Client::of(Stack::start(workspace(API)));
    hidden.refused(json_to("/typed", json!({"force": true})), 400, "with_request_body");

    let partial =
        json!({"with_request_body": {"max_request_bytes": 32, "allow_partial_message": true}});
    let client = Client::of(Stack::with_filter(workspace(API), &partial));
    client.allowed(form_to("/typed", "force=0"));
    client.refused(form_to("/typed", &format!("x={}&force=1", "x".repeat(30))), 413, "Envoy cut");
    client.refused(
        post("/books").body("application/json", &b"{\"items\":{\"id\":\"\xff\"}}"[..]),
        400,
        "garbled",
    );
    let chunked = post("/typed").header("content-type", "application/x-www-form-urlencoded");
    client.refused(chunked.untyped_body("force=0").http2(), 400, "content-length");
}

#[test]
fn mistakes_in_sources_and_context_surface_at_load() {
    for (from, to, message) in [
        ("{amount: body", "{amout: body", "unknown field of context `amout`"),
        ("body.org", "body.org[0]", "is not a field of a body"),
        ("body.org", "message.org", "only a `grpc` route"),
        ("body.labels", "query.labels", "cannot supply `labels`"),
        ("id: body.id", "id: []", "the list is empty"),
        ("amount: Long", "amount: Long!", "cannot be required"),
        ("amount: Long", "amount: Long, time: Long", "`time` is a built-in"),
        ("    context: {amount: body.refund.amount}\n", "", "no route fills `context.amount`"),
        ("books:cancel", "payments:refund", "without `context.amount`, which is filled elsewhere"),
    ] {
        let workspace = workspace(API);
        assert!(!problems(&workspace).contains(message));
        workspace.edit("policies/api.yaml", from, to);
        assert_contains(&problems(&workspace), message);
    }
    let workspace = workspace(API);
    workspace.edit(
        "policies/main.cedar",
        "context has force && context.force",
        "context has forse",
    );
    assert_contains(&problems(&workspace), "did you mean `force`?");
}

#[test]
fn a_value_is_refused_where_a_server_would_lose_it_or_find_another() {
    let client = Client::start(
        r#"routes:
  - {route: POST /x, permission: "books:update", id: body.book_id, context: {force: {from: body.book.force, optional: true}}}
  - {route: POST /marked, permission: "books:update", id: "body.ids[]"}
  - {route: "GET /all/{page}", permission: "books:read", tenant: {from: query.org, optional: true}, allow_in_path: [semicolon]}
"#,
    );
    client.reaches(form_to("/x", "book_id=8&book.force=false&_book.force=on"), "POST /x", "8");
    client.refused(form_to("/x", "book_id=8&book.id=7"), 400, "book_id");
    client.refused(form_to("/x", "book_id=8&[_method]=DELETE"), 400, "overrides");
    client.refused(form_to("/x", "book_id=8]=x"), 400, "book_id");
    let part = |kind: &str| {
        let head =
            format!("Content-Disposition: form-data; name=\"book_id\"\r\nContent-Type: {kind}");
        post("/x")
            .body("multipart/form-data; boundary=b", format!("--b\r\n{head}\r\n\r\n8\r\n--b--"))
    };
    client.allowed(part("text/plain"));
    client.refused(part("application/octet-stream"), 400, "is a file");
    client.allowed(json_to("/marked", json!({"ids": [8]})));
    client.refused(json_to("/marked", json!([{"ids": [8]}])), 400, "none is declared");
    client.allowed(get("/all/1;x=1?org=acme"));
    client.refused(get("/all/1;org=globex"), 400, "outside the query");
}
