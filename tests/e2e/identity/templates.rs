//! One entry of `jwt` for an issuer in each tenant.

use super::*;

/// Adds a template after the usual issuer.
fn with_template(workspace: &Workspace, settings: Value) {
    let entry =
        changed(json!({"name": "sso", "population": "sso", "audience": AUDIENCE}), settings);
    workspace.configure(|config| {
        config["home_population"] = "main".into();
        config["jwt"] = json!([config["jwt"][0], entry]);
    });
}

fn tasks(tenant: &str, token: &str) -> Call {
    get(&format!("/orgs/{tenant}/tasks")).bearer(token)
}

#[test]
fn each_realm_speaks_for_its_own_tenant_and_subjects_alone() {
    let (workspace, realms) = (Workspace::example(), Realms::start());
    let [acme, globex] = ["acme", "globex"].map(|name| realms.add(&workspace, name));
    with_template(
        &workspace,
        json!({"issuer": realms.issuer("{tenant}"), "allowed_roles": ["viewer", "super_admin"]}),
    );
    let stack = Stack::start(workspace);
    for (realm, tenant) in [(&acme, "acme"), (&globex, "globex")] {
        let call = get("/tasks").bearer(&realm.token(json!({})));
        stack.eventually(&call, 200);
        assert_eq!(identity(&stack.allow(&call)), [&format!("sso/{tenant}::alice"), tenant]);
    }
    stack.deny(
        &tasks("globex", &acme.token(json!({"roles": ["viewer", "super_admin"]}))),
        403,
        "forbidden_by_policy",
    );
    stack.deny(&tasks("globex", &acme.token(json!({"tenant": "globex"}))), 401, "bad_claim");
    stack.deny(
        &tasks("globex", &acme.token(json!({"iss": globex.issuer}))),
        401,
        "unknown_signing_key",
    );
    for name in ["globex/../acme", "acme/", "acme%2F", "absent"] {
        let call = tasks("acme", &acme.token(json!({"iss": realms.issuer(name)})));
        stack.eventually(&call, 401);
        assert_eq!(stack.send_via(false, &call).1["reason"], "unknown_issuer", "{name}");
    }
    stack.deny(
        &get("/tasks").bearer(&stack.token(json!({"sub": "sso/acme::alice"}))),
        401,
        "bad_claim",
    );

    stack.configure(|config| config["jwt"][1]["name"] = "renamed".into());
    stack.gate.process.wait_for_log("would get other ids");
    stack.configure(|config| config["jwt"][1]["name"] = "sso".into());

    realms.lose_everything();
    stack.configure(|config| config["jwt"][1]["tenants"] = json!(["acme"]));
    stack.eventually(&tasks("globex", &globex.token(json!({}))), 401);
    stack.allow(&tasks("acme", &acme.token(json!({"sub": "bob"}))));
}

#[test]
fn made_up_realms_cause_few_fetches_and_lock_no_known_tenant_out() {
    let (workspace, realms) = (Workspace::example(), Realms::start());
    let [acme, late] = ["acme", "late"].map(|name| realms.add(&workspace, name));
    with_template(&workspace, json!({"issuer": realms.issuer("{tenant}")}));
    let stack = Stack::start(workspace);
    stack.eventually(&tasks("acme", &acme.token(json!({}))), 200);
    let (before, started) = (realms.requests(), std::time::Instant::now());
    for n in 0..400 {
        let made_up = acme.token(json!({"iss": realms.issuer(&format!("made-up-{n}"))}));
        assert!(matches!(tasks("acme", &made_up).send(stack.envoy.ports[0]).status, 401 | 503));
    }
    let periods = started.elapsed().as_secs() as usize / 5 + 1;
    assert!((15..=16 * periods).contains(&(realms.requests() - before)), "{}", realms.requests());
    stack.allow(&tasks("acme", &acme.token(json!({"sub": "bob"}))));
    stack.eventually(&tasks("late", &late.token(json!({}))), 200);
}

#[test]
fn a_realm_cannot_send_the_fetch_of_its_keys_to_another_host() {
    let (workspace, realms, elsewhere) = (Workspace::example(), Realms::start(), Realms::start());
    let acme = realms.add(&workspace, "acme");
    realms.discover("acme", &acme.issuer, &elsewhere.issuer("acme/certs"));
    with_template(&workspace, json!({"issuer": realms.issuer("{tenant}")}));
    let stack = Stack::start(workspace);
    stack.deny(&tasks("acme", &acme.token(json!({}))), 503, "keys_unavailable");
    stack.gate.process.wait_for_log("a host that this provider may not use");
    assert_eq!(elsewhere.requests(), 0);
}

#[test]
fn a_tenants_name_must_fit_a_host_if_any_issuer_of_the_template_has_it_there() {
    let (workspace, realms) = (Workspace::example(), Realms::start());
    let [lower, upper] = ["acme", "ACME"].map(|name| realms.add(&workspace, name));
    let issuers = [realms.issuer("{tenant}"), "https://{tenant}.sso.test".to_owned()];
    with_template(&workspace, json!({"issuer": issuers}));
    let stack = Stack::start(workspace);
    stack.eventually(&get("/tasks").bearer(&lower.token(json!({}))), 200);
    stack.deny(&get("/tasks").bearer(&upper.token(json!({}))), 401, "unknown_issuer");
}

#[test]
fn entra_directories_share_one_key_set() {
    let (workspace, realms) = (Workspace::example(), Realms::start());
    let common = realms.add(&workspace, "common");
    let v2 = |tenant: &str| format!("https://login.microsoftonline.com/{tenant}/v2.0");
    realms.discover("common", &v2("{tenantid}"), &realms.issuer("common/certs"));
    let key = changed(common.signer.jwk.clone(), json!({"issuer": v2("{tenantid}")}));
    realms.publish("/realms/common/certs", json!({"keys": [key]}));
    with_template(
        &workspace,
        json!({
            "issuer": [v2("{tenant}"), "https://sts.windows.net/{tenant}/"],
            "discovery_url": realms.issuer("common/.well-known/openid-configuration"),
            "claims": {"tenant": "tid"},
        }),
    );
    let stack = Stack::start(workspace);
    stack.gate.process.wait_for_log("fetched signing keys");
    let directories =
        Vec::from_iter((0..50).map(|n| format!("{n:08}-2222-3333-4444-555555555555")));
    for id in &directories {
        for iss in [v2(id), format!("https://sts.windows.net/{id}/")] {
            let reply = get("/tasks")
                .bearer(&common.token(json!({"iss": iss, "tid": id})))
                .send(stack.envoy.ports[0]);
            assert_eq!(identity(&reply), [format!("sso/{id}::alice"), id.clone()]);
        }
    }
    let mismatched = common.token(json!({"iss": v2(&directories[0]), "tid": directories[1]}));
    stack.deny(&get("/tasks").bearer(&mismatched), 401, "bad_claim");
    assert_eq!(realms.requests(), 2);
}

#[test]
fn a_misplaced_placeholder_or_list_is_reported() {
    for (settings, code, problem) in [
        (json!({"issuer": "https://sso.test/realm-{tenant}"}), 0, "taken as plain text"),
        (
            json!({"issuer": "https://sso.test/{tenant}", "tenant": "acme"}),
            0,
            "cannot go with `tenant`",
        ),
        (json!({"issuer": "https://sso.test/acme", "tenants": "acme"}), 1, "needs an issuer with"),
        (
            json!({"issuer": "https://{tenant}.sso.test", "tenants": "Acme"}),
            1,
            "`Acme` cannot stand for",
        ),
        (json!({"issuer": "http://sso.test/{tenant}"}), 1, "http"),
        (json!({"issuer": "https://{tenant}.sso.test"}), 0, "list the tenants"),
        (
            json!({"issuer": "https://{tenant}.sso.test", "fetch": {"bearer_token_file": "keys.yaml"}}),
            1,
            "set `tenants`",
        ),
    ] {
        let workspace = Workspace::example();
        with_template(&workspace, settings);
        assert_contains(&problems(&workspace, code), problem);
    }
}
