use super::*;

pub const API: &str = r#"descriptors: [shop.binpb]
routes:
  - grpc: shop.Shop/Order
    permission: "books:update"
    tenant: message.org
    id: message.book.id
    context:
      amount: message.amount
      due: {from: message.due, optional: true}
      force: {from: message.force, optional: true}
      price: {from: message.price, optional: true}
"#;

pub fn descriptors() -> Vec<u8> {
    let mut compiler = protox::Compiler::new([repository("tests/js")]).unwrap();
    compiler.include_imports(true).open_file("shop.proto").unwrap();
    compiler.encode_file_descriptor_set()
}

pub fn shop(api: &str) -> Workspace {
    let workspace = workspace(api);
    workspace.write("policies/shop.binpb", descriptors());
    workspace
}

/// A length-delimited field.
pub fn field(number: u8, contents: impl AsRef<[u8]>) -> Vec<u8> {
    [&[number << 3 | 2, contents.as_ref().len() as u8][..], contents.as_ref()].concat()
}

pub fn order(org: &str, id: &str, more: &[u8]) -> Vec<u8> {
    [&field(1, org), &field(2, field(1, id)), more].concat()
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

/// As gRPC-Web, whose denials have an HTTP status of their own.
pub fn web(body: Vec<u8>) -> Call {
    post("/shop.Shop/Order").body("application/grpc-web+proto", body)
}

#[test]
fn values_come_from_a_calls_one_message() {
    let client = Client::of(Stack::with_filter(shop(API), &buffering()));
    let with = |more: &[u8]| web(framed(&order("acme", "8", more)));
    let price = |price: f64| [&[7 << 3 | 1][..], &price.to_le_bytes()].concat();
    client.reaches(with(&[3 << 3, 100]), "shop.Shop/Order", "8");
    client.allowed(with(
        &[field(6, []), price(9.5), field(15, "unknown"), field(15, "twice")].concat(),
    ));
    client.allowed(post("/shop.Shop/Order").body("application/proto", order("acme", "8", &[])));
    let both = field(1, format!("{:32}", r#"{"amount":1000}"#));
    client.refused(post("/shop.Shop/Order").body("application/proto", both), 400, "as JSON");
    client.forbidden(web(framed(&order("acme", "7", &[]))), "seven");
    client.forbidden(web(framed(&order("globex", "8", &[]))), "isolation");
    client.forbidden(with(&[3 << 3, 101]), "amount");
    client.forbidden(with(&field(6, [1 << 3, 1])), "force");
    client.forbidden(with(&field(5, [1 << 3, 0x80, 0xa4, 0xa7, 0xda, 0x06])), "due");
    client.forbidden(with(&price(9.75)), "price");
    let least_nanos = [2 << 3, 0x80, 0x80, 0x80, 0x80, 0xf8, 0xff, 0xff, 0xff, 0xff, 0x01];
    client.refused(with(&field(5, least_nanos)), 400, "");

    let whole = framed(&order("acme", "8", &[]));
    for (call, why) in [
        (with(&field(1, "globex")), "is repeated"),
        (with(&field(2, field(1, "7"))), "is repeated"),
        (with(&[3 << 3, 1, 3 << 3, 101]), "is repeated"),
        (with(&[price(1.0), field(8, "free")].concat()), "oneof"),
        (with(&[3 << 3, 0x81, 0x80, 0x80, 0x80, 0x10]), "declared type"),
        (with(&field(3, [101])), "declared type"),
        (with(&[10 << 3 | 3, 10 << 3 | 4]), "group"),
        (with(&[10 << 3 | 2, 5, 0]), "malformed"),
        (web(framed(&field(1, "acme"))), "message.book.id is missing"),
        (web([whole.clone(), whole.clone()].concat()), "exactly one"),
        (web(whole[..whole.len() - 1].to_vec()), "exactly one"),
        (web([&[1], &whole[1..]].concat()), "compressed"),
        (json_to("/shop.Shop/Order", json!({"org": "acme"})), "not a binary protobuf"),
    ] {
        client.refused(call, 400, why);
    }

    let lossy = json!({"with_request_body": {"max_request_bytes": 1000}});
    let lossy = Client::of(Stack::with_sidecar(shop(API), &lossy));
    lossy.refused(with(&[3 << 3, 0xff, 0x01]), 400, "pack_as_bytes");
}

#[test]
fn a_repeated_field_is_read_packed_or_not() {
    let workspace = shop(&API.replace("message.book.id", "message.others"));
    let client = Client::of(Stack::with_filter(workspace, &buffering()));
    let with = |more: &[u8]| web(framed(&order("acme", "x", more)));
    client.reaches(
        with(&[&field(4, [1, 2])[..], &[4 << 3, 3]].concat()),
        "shop.Shop/Order",
        "1 2 3",
    );
    client.forbidden(with(&[&field(4, [1])[..], &field(4, [7])].concat()), "seven");
    client.refused(with(&[]), 400, "is missing");
    client.refused(with(&field(4, [1; 100]).repeat(200)), 400, "20,000 values");
}

#[test]
fn sources_are_checked_against_the_descriptor_set() {
    for (from, to, message) in [
        ("message.org", "message.orgs", "did you mean `org`?"),
        ("message.book.id", "message.book", "is a message"),
        ("message.org", "message.notes.org", "is a map"),
        ("message.org", "body.org", "with message.NAME"),
        ("Shop/Order", "Shop/Upload", "a stream of messages"),
        ("Shop/Order", "Shop/*", "names one method"),
        ("descriptors: [shop.binpb]\n", "", "name a descriptor set"),
        ("[shop.binpb]", "[main.cedar]", "not a complete descriptor set"),
        ("[shop.binpb]", "[other.binpb]", "the bundle has no file"),
    ] {
        assert_contains(&problems(&shop(&API.replace(from, to))), message);
    }
}
