//! Tokens that work only for the holder of a key (DPoP) or of a certificate.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::*;

fn thumbprint(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes.as_ref()))
}

/// A client with a key, and a token that is bound to it.
struct Holder {
    key: Signer,
    token: String,
}

impl Holder {
    fn new(workspace: &Workspace, algorithm: &str) -> Self {
        let key = Signer::generate(workspace, &format!("client-{algorithm}"), algorithm);
        // `keygen` uses the key's thumbprint as its id.
        let token = workspace.signer().token(json!({"cnf": {"jkt": key.jwk["kid"]}}));
        Self { key, token }
    }

    /// A proof for `GET /tasks`, with changes to its header and its claims.
    fn proof(&self, header: Value, claims: Value) -> String {
        let usual_header =
            json!({"typ": "dpop+jwt", "alg": self.key.algorithm, "jwk": self.key.jwk});
        let usual = json!({"jti": fastrand::u64(..).to_string(), "htm": "GET", "htu": "https://api.test/tasks", "iat": now(), "ath": thumbprint(&self.token)});
        self.key.sign(&changed(usual_header, header), &changed(usual, claims))
    }

    fn with(&self, proof: &str) -> Call {
        get("/tasks?page=2")
            .header("authorization", format!("DPoP {}", self.token))
            .header("dpop", proof)
    }
}

#[test]
fn a_proof_holds_for_one_key_token_method_and_url_once() {
    let stack = with_issuer(json!({"dpop": true}));
    let [holder, thief] = ["ES256", "RS256"].map(|algorithm| Holder::new(&stack, algorithm));
    for client in [&holder, &thief] {
        let call =
            client.with(&client.proof(
                json!({}),
                json!({"htu": "HTTP://API.test:80/tasks?other", "iat": now() + 30}),
            ));
        assert_eq!(stack.send_via(false, &call).0.upstream("x-user-id"), ["alice"]);
        let (reply, line) = stack.deny(&call, 401, "invalid_dpop_proof");
        assert_eq!(line["detail"], "the proof has been used before");
        assert_eq!(
            reply.header("www-authenticate"),
            Some(r#"DPoP realm="api", error="invalid_dpop_proof""#)
        );
    }
    let refused = |call: Call, why: &str| {
        let (_, line) = stack.deny(&call, 401, "invalid_dpop_proof");
        assert_contains(line["detail"].as_str().unwrap(), why);
    };
    for (claims, why) in [
        (json!({"htm": "POST"}), "another method"),
        (json!({"htu": "https://api.test/tasks/1"}), "another URL"),
        (json!({"htu": "https://other.test/tasks"}), "another URL"),
        (json!({"htu": "https://api.test:8443/tasks"}), "another URL"),
        (json!({"ath": thumbprint(&thief.token)}), "another token"),
        (json!({"ath": null}), "another token"),
        (json!({"jti": null}), "no `jti`"),
        (json!({"iat": now() - 70}), "`iat`"),
        (json!({"iat": now() + 600}), "`iat`"),
        (json!({"pad": "p".repeat(8 << 10)}), "8 KiB"),
    ] {
        refused(holder.with(&holder.proof(json!({}), claims)), why);
    }
    let for_holder = json!({"ath": thumbprint(&holder.token)});
    refused(holder.with(&thief.proof(json!({}), for_holder.clone())), "another key");
    refused(holder.with(&thief.proof(json!({"jwk": holder.key.jwk}), for_holder)), "signature");
    refused(holder.with(&holder.proof(json!({"typ": "JWT"}), json!({}))), "`typ`");
    let private = changed(holder.key.jwk.clone(), json!({"d": "AQAB"}));
    refused(holder.with(&holder.proof(json!({"jwk": private}), json!({}))), "no public key");
    let good = holder.proof(json!({}), json!({}));
    refused(holder.with(&good).header("dpop", &good), "one `DPoP` header");
    refused(get("/tasks").bearer(&holder.token).header("dpop", &good), "must be sent as `DPoP`");

    let unbound = stack.token(json!({}));
    stack.allow(&get("/tasks").bearer(&unbound));
    refused(get("/tasks").header("authorization", format!("DPoP {unbound}")), "not bound");
    let doubly_bound = stack.token(json!({"cnf": {"jkt": holder.key.jwk["kid"], "kid": "other"}}));
    stack.deny(&get("/tasks").bearer(&doubly_bound), 401, "bad_claim");
}

#[test]
fn keycloaks_bound_token_needs_its_proof_even_where_other_bindings_are_waived() {
    for waives in [false, true] {
        let stack = with_issuer(json!({"dpop": true, "insecure_accept_bound_tokens": waives}));
        let mut holder = Holder::new(&stack, "ES256");
        let confirmation = json!({"jkt": holder.key.jwk["kid"], "kc-jkt-type": "DPoP"});
        holder.token = stack.token(json!({"typ": "DPoP", "cnf": confirmation}));
        let proved = holder.with(&holder.proof(json!({}), json!({})));
        assert_eq!(stack.send_via(false, &proved).0.status, 200);
        let with_more = changed(confirmation, json!({"kid": "other"}));
        let others =
            [with_more, json!({"jkt": "short"})].map(|cnf| stack.token(json!({"cnf": cnf})));
        for token in others.iter().chain([&holder.token]) {
            assert_eq!(stack.send(&get("/tasks").bearer(token)).0.status, 401);
        }
    }
}

#[test]
fn a_proof_works_once_across_a_fleet_and_not_at_all_while_redis_is_down() {
    let server = Valkey::start("");
    let [first, second] = [(); 2]
        .map(|()| configured(json!({"store": {"url": server.url(), "rate_limit_timeout": "20s"}})));
    second.copy_from(&first.path("keys"), "keys");
    let holder = Holder::new(&first, "ES256");
    let fleet = [first, second].map(|workspace| {
        workspace.configure_issuer(json!({"dpop": true}));
        Stack::start(workspace)
    });
    let fresh = || holder.with(&holder.proof(json!({}), json!({})));
    for stack in &fleet {
        stack.eventually(&get("/tasks").bearer(&fleet[0].token(json!({}))), 200);
    }
    let call = fresh();
    assert_eq!(fleet.each_ref().map(|stack| call.send(stack.envoy.ports[0]).status), [200, 401]);
    assert_eq!(fresh().send(fleet[1].envoy.ports[0]).status, 200);
    drop(server);
    assert_eq!(fleet[0].send_via(false, &fresh()).1["reason"], "store_unavailable");
}

#[test]
fn a_certificate_bound_token_needs_the_certificate_that_envoy_saw() {
    let mut workspace = Workspace::example();
    let authority = Authority::create(&workspace, "ca");
    for name in ["server", "holder", "thief"] {
        authority.issue(&workspace, name, None);
    }
    let certificate = pem::parse(workspace.read("holder.pem")).unwrap();
    let token =
        workspace.signer().token(json!({"cnf": {"x5t#S256": thumbprint(certificate.contents())}}));
    // The module needs no setting to see the certificate.
    let if_unreported = if *HOST == Host::Module { 200 } else { 401 };
    for (is_reported, holder) in [(true, 200), (false, if_unreported)] {
        let stack = Stack::with_tls(workspace, &json!({"include_peer_certificate": is_reported}));
        let url = format!("https://127.0.0.1:{}/tasks", stack.envoy.ports[0]);
        let status = |name| send(tls_client(&stack, name).get(&url).bearer_auth(&token)).status;
        assert_eq!([Some("holder"), Some("thief"), None].map(status), [holder, 401, 401]);
        workspace = stack.workspace;
    }
    let explain = |name: &str| {
        workspace.run(&format!("explain /tasks --token {token} --peer-certificate @{name}.pem"))
    };
    explain("holder").expect(0);
    assert_contains(&explain("thief").expect(1).stdout, "wrong_certificate");
}

#[test]
fn a_method_override_in_audit_mode_spends_one_proof_and_keeps_one_caller() {
    let api = "method_override: true\nresources: {tasks: {actions: [list]}}\nroutes:\n  \
        - {route: POST /tasks, permission: 'tasks:list', mode: audit}\n  \
        - {route: PUT /tasks, authenticated: true}\n  \
        - {route: DELETE /tasks, authenticated: true, credentials: api_key}\n";
    let workspace = Workspace::with_bundle(api, "");
    workspace.configure_issuer(json!({"dpop": true}));
    let stack = Stack::start(workspace);
    let holder = Holder::new(&stack, "ES256");
    let status = |method: &str| {
        let call = post("/tasks")
            .header("authorization", format!("DPoP {}", holder.token))
            .api_key("apk_ci7_secret");
        let call = call.header("dpop", holder.proof(json!({}), json!({"htm": "POST"})));
        call.header("x-http-method-override", method).send(stack.envoy.ports[0]).status
    };
    assert_eq!([status("PUT"), status("DELETE")], [200, 401]);
}
