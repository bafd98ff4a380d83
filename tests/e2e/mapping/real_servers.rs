//! Whenever cedargate allows a request, a real server must read the same route, id and tenant.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::messages::{field, shop};
use super::*;

const ROUTES: [(&str, &str, &str); 7] = [
    ("cancel", "/o/{org}/books/{id}:cancel", "tenant: path.org, id: path.id"),
    ("json", "/o/{org}/books/{id}.json", "tenant: path.org, id: path.id"),
    ("book", "/o/{org}/books/{id}", "tenant: path.org, id: path.id"),
    ("compare", "/compare/{org}...{id}", "tenant: path.org, id: path.id"),
    ("manifest", "/v2/{id=**}/manifests/{org}", "tenant: path.org, id: path.id"),
    ("order", "/orders", "tenant: body.org, id: body.id"),
    ("nested", "/nested", "tenant: body.org, id: body.book.id"),
];

const PATH_PIECES: &str = "7 8 acme acme a . ... : :cancel :CANCEL %3Acancel .json .JSON %2Ejson %2E %20 %37 \
    %2537 + /manifests/ /Manifests/ / %2F ; %3B %C3%A9";
const FORM_FIELDS: &str = "org=globex ORG=globex org[]=globex [org]=globex org[x]=globex o%72g=globex org \
    id=7 id[]=7 id%00=7 book[id]=7 book.id=7 book=7 [book][id]=7 book[id]x=7 book[id][]=7 x=1 x=2 x=1;org=globex";
const JSON_MEMBERS: &str = r#""org":"globex" "Org":"globex" "\u006frg":"globex" "id":7 "id":7.0 "ID":7 "x":[1,{"org":1}] "book":{"id":7} "book.id":7 "y":null"#;

fn permissive(workspace: Workspace) -> Workspace {
    workspace.write("policies/main.cedar", "permit (principal, action, resource);");
    workspace.configure(|config| config["decision_log"] = json!({"personal_data": true}));
    workspace
}

fn random_call(random: &mut Rng) -> Call {
    let some = |random: &mut Rng, all: &'static str, most| {
        let all = Vec::from_iter(all.split_whitespace());
        Vec::from_iter((0..random.usize(..=most)).map(|_| one_of(random, &all)))
    };
    let (_, path, _) = one_of(random, &ROUTES);
    if path.contains('{') {
        let mut value = |usual: &str| [vec![usual], some(random, PATH_PIECES, 2)].concat().concat();
        let (org, id) = (value("acme"), value("8"));
        return post(&path.replace("{org}", &org).replace("{id}", &id).replace("{id=**}", &id));
    }
    let is_json = random.bool();
    let mut members = match is_json {
        true => [
            vec![r#""org":"acme""#, r#""id":8"#, r#""book":{"id":"a b"}"#],
            some(random, JSON_MEMBERS, 1),
        ],
        false => [vec!["org=acme", "id=a+%2B8", "book%5Bid%5D=8"], some(random, FORM_FIELDS, 1)],
    }
    .concat();
    random.shuffle(&mut members);
    if is_json {
        json_to(path, format!("{{{}}}", members.join(",")))
    } else {
        form_to(path, &members.join("&"))
    }
}

/// Returns how many requests each of the server's routes ran.
fn compare_with(server: &Process) -> BTreeMap<String, usize> {
    let routes = ROUTES.map(|(_, path, reads)| {
        format!("  - {{route: 'POST {path}', permission: 'books:read', {reads}}}\n")
    });
    let workspace = permissive(workspace(&format!("routes:\n{}", routes.concat())));
    let client = Client::of(Stack::before(server.port(), workspace, &buffering()));
    let (random, mut ran) = (&mut Rng::with_seed(1), BTreeMap::new());
    let send = |number: usize| {
        let call =
            random_call(random).bearer(&client.token).header("x-request-id", number.to_string());
        (call.send(client.stack.envoy.ports[number % 2]), call)
    };
    let sent = Vec::from_iter((0..1500).map(send));
    let lines = wait_for("every line", || {
        Some(client.stack.gate.decisions()).filter(|all| all.len() == sent.len())
    });
    for line in lines {
        let (reply, call) = &sent[line["request_id"].as_str().unwrap().parse::<usize>().unwrap()];
        if reply.status != 200 {
            continue;
        }
        let seen = reply.json();
        let (name, path, _) = ROUTES.into_iter().find(|(name, ..)| seen["route"] == *name).unwrap();
        let id = seen["id"].as_str().map_or(seen["id"].to_string(), str::to_owned);
        assert_eq!(
            (&line["route"], ids(&line), &line["tenant"]),
            (&json!(format!("POST {path}")), id, &seen["tenant"]),
            "{call:?}"
        );
        *ran.entry(name.to_owned()).or_default() += 1;
    }
    ran
}

#[test]
fn express_reads_what_was_checked() {
    let ran = compare_with(&Process::start(&mut node("express-server.js")));
    assert!(ran.len() == 7 && ran.values().all(|count| *count > 30), "{ran:?}");
}

#[test]
fn fastapi_reads_what_was_checked() {
    let ran = compare_with(&Process::start(&mut python("fastapi_server.py", "uvicorn")));
    assert!(ran.len() == 6 && ran.values().all(|count| *count > 30), "{ran:?}");
}

#[test]
fn a_grpc_server_reads_what_was_checked() {
    let random = &mut Rng::with_seed(1);
    let extras = [
        field(1, "globex"),
        field(2, field(1, "7")),
        field(2, []),
        field(12, field(1, "globex")),
        field(4, [1, 2]),
        vec![3 << 3, 5],
        vec![3 << 3, 0x85, 0x00],
        vec![3 << 3, 0x85, 0x80, 0x80, 0x80, 0x10],
        [&[0x8a, 0x00, 6][..], b"globex"].concat(),
        [&[0x8a, 0x80, 0x80, 0x80, 0x10, 6][..], b"globex"].concat(),
        [&[12 << 3 | 3][..], &field(1, "globex"), &[12 << 3 | 4]].concat(),
        [&[4 << 3 | 5][..], &field(1, "zz")].concat(),
        [&[8 << 3, 0][..], &field(12, field(1, "globex"))].concat(),
        field(5, [9 << 3 | 2, 6]),
        [
            &field(6, [1 << 3, 0x81, 0x80, 0x80, 0x80, 0x80, 0])[..],
            &field(12, [&[0; 2][..], &field(1, "zz")].concat()),
        ]
        .concat(),
        [&[7 << 3 | 2, 11][..], &[0; 7], &field(1, "zz")].concat(),
    ];
    let message = |_| {
        let mut fields = vec![field(1, "acme"), field(2, field(1, "8"))];
        fields.extend((0..random.usize(..3)).map(|_| one_of(random, &extras)));
        random.shuffle(&mut fields);
        hex::encode(fields.concat())
    };
    let api = messages::API.split("      due:").next().unwrap();
    let workspace = permissive(shop(api));
    workspace.write("messages", Vec::from_iter((0..400).map(message)).join("\n"));
    let server = Process::start(&mut node("grpc-server.js"));
    let Client { stack, token } = Client::of(Stack::before(server.port(), workspace, &buffering()));
    let mut client = node("grpc-client.js");
    client
        .arg(format!("127.0.0.1:{}", stack.envoy.ports[0]))
        .arg(token)
        .arg(stack.path("messages"));
    let answers = Output::of(&mut client).expect(0).stdout;
    let mut ran = Vec::new();
    for (number, answer) in answers.lines().enumerate() {
        let seen: Value = serde_json::from_str(answer).unwrap();
        if seen["status"].is_null() {
            let line = stack.gate.decision(&format!("call-{number}"));
            let amount = &line["accesses"][0]["values"]["message.amount"];
            assert_eq!(
                json!({"id": ids(&line), "tenant": line["tenant"], "amount": amount}),
                seen,
                "call {number}"
            );
            ran.push(number);
        }
    }
    assert!(ran[0] == 0 && (80..350).contains(&ran.len()), "{ran:?}");
}
