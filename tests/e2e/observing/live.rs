use std::io::{BufRead, BufReader, Lines, Write};
use std::net::TcpStream;

use super::*;

struct Viewer(Lines<BufReader<TcpStream>>);

impl Viewer {
    fn open(stack: &Stack, token: &str, query: &str) -> Result<Self, String> {
        let mut socket = TcpStream::connect(("127.0.0.1", stack.gate.admin)).unwrap();
        socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        write!(socket, "GET /decisions{query} HTTP/1.0\r\nauthorization: Bearer {token}\r\n\r\n")
            .unwrap();
        let mut lines = BufReader::new(socket).lines();
        let status = lines.next().unwrap().unwrap();
        if status.contains("200") { Ok(Self(lines)) } else { Err(status) }
    }

    /// The data of the next event.
    fn next(&mut self) -> Value {
        let mut lines = self.0.by_ref().take(200).map(Result::unwrap);
        lines.find_map(|line| Some(line.strip_prefix("data: ")?.parse().unwrap())).unwrap()
    }
}

#[test]
fn each_viewer_gets_their_own_tenants_decisions_and_nothing_of_another() {
    let stack = Stack::start(Workspace::example());
    let [acme, globex, root] = admins(&stack);
    let [mut of_acme, mut of_globex, mut of_all, mut picked] =
        [(&acme, ""), (&globex, ""), (&root, ""), (&root, "?tenant=globex")]
            .map(|(token, query)| Viewer::open(&stack, token, query).unwrap());
    // The task is acme's, which globex must not learn by asking for it.
    let calls = [
        get("/tasks/release-notes").bearer(&globex),
        get("/orgs/acme/tasks"),
        get("/orgs/acme/tasks").bearer(&root),
        get("/tasks").bearer(&globex),
    ];
    let lines = calls.map(|call| send(&stack, call));
    assert_eq!([(); 4].map(|()| of_all.next()), lines);
    assert_eq!(lines[0]["tenant"], "acme");
    for viewer in [&mut of_globex, &mut picked] {
        assert_eq!(
            [viewer.next(), viewer.next()],
            [
                changed(lines[0].clone(), json!({"tenant": null, "policies": null})),
                lines[3].clone()
            ]
        );
    }
    assert_eq!(
        of_acme.next(),
        changed(lines[2].clone(), json!({"caller_tenant": null, "roles": null, "issuer": null}))
    );
}

#[test]
fn the_stream_ends_when_its_credential_does() {
    let stack = Stack::start(Workspace::example());
    let [acme, globex, _] = admins(&stack);
    let [mut revoked, mut staying] =
        [&acme, &globex].map(|token| Viewer::open(&stack, token, "").unwrap());
    let mut expiring = wait_for("a token in time", || {
        Viewer::open(
            &stack,
            &stack.token(json!({"sub": "brief", "roles": ["admin"], "exp": now() + 2})),
            "",
        )
        .ok()
    });
    stack.run("revoke --subject alice").expect(0);
    assert_eq!([expiring.next(), revoked.next()], ["expired", "not_allowed"]);
    send(&stack, get("/tasks").bearer(&globex));
    assert_eq!(staying.next()["subject"], "gail");
    stack.gate.process.signal("TERM");
    assert_eq!(staying.next(), "stopping");
}

#[test]
fn one_tenants_viewers_cannot_take_every_place() {
    let stack = Stack::start(Workspace::example());
    let [acme, globex, _] = admins(&stack);
    let viewers = [(); 8].map(|()| Viewer::open(&stack, &acme, "").unwrap());
    assert_contains(&Viewer::open(&stack, &acme, "").err().unwrap(), "429");
    assert!(Viewer::open(&stack, &globex, "").is_ok());
    drop(viewers);
    wait_for("a free place", || Viewer::open(&stack, &acme, "").ok());
}

#[test]
fn a_tenants_revocation_of_a_member_shows_in_that_tenant_alone() {
    let workspace = Workspace::example();
    workspace.configure_issuer(json!({"claims": {"memberships": "orgs"}}));
    workspace.run("revoke --subject carl --tenant acme").expect(0);
    let stack = Stack::start(workspace);
    let carl =
        stack.token(json!({"sub": "carl", "tenant": "globex", "orgs": {"acme": ["viewer"]}}));
    assert_eq!(send(&stack, get("/orgs/acme/tasks").bearer(&carl))["reason"], "token_revoked");
    let [acme, globex, _] = admins(&stack);
    assert_eq!(
        [acme, globex]
            .map(|admin| ask(&stack, &admin, "/usage").json()["summary"]["denied"].take()),
        [1, 0]
    );
}
