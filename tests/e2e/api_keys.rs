use crate::support::*;

const VIEWER: &str = "tenant: acme, roles: [viewer]";

fn tasks(key: &str) -> Call {
    get("/tasks").api_key(key)
}

fn start(entries: &str) -> Stack {
    let workspace = Workspace::example();
    workspace.set_keys(entries);
    Stack::start(workspace)
}

#[test]
fn only_the_whole_secret_of_an_active_key_passes() {
    let stack = start(
        &[
            key_entry("007", "with_under_scores", VIEWER),
            key_entry("gone", "s", &format!("{VIEWER}, status: revoked")),
            key_entry("old", "s", &format!("{VIEWER}, expires_at: 2020-01-01T00:00:00Z")),
            key_entry("fresh", "s", &format!("{VIEWER}, status: active, expires_at: 2999-01-01")),
            key_entry("bang", "a!", VIEWER),
        ]
        .concat(),
    );
    assert_eq!(stack.allow(&tasks("apk_007_with_under_scores")).upstream("x-api-key-id"), ["007"]);
    stack.allow(&tasks("apk_fresh_s"));
    stack.deny(&post("/tasks").api_key("apk_fresh_s"), 403, "not_permitted");

    let revoked = stack.deny(&tasks("apk_gone_s"), 401, "api_key_revoked").0;
    assert_eq!(stack.deny(&tasks("apk_old_s"), 401, "api_key_expired").0.body, revoked.body);
    for key in [
        "apk_007_with_under",
        "apk_007_s",
        "apk_7_with_under_scores",
        "apk_fresh_",
        "apk_fresh",
        "fresh_s",
        "apk_bang_a!",
    ] {
        assert_eq!(stack.deny(&tasks(key), 401, "invalid_api_key").0.body, revoked.body);
    }
}

#[test]
fn bcrypt_keys_work_in_each_dialect_until_they_are_revoked() {
    use bcrypt::Version::{TwoA, TwoB, TwoY};
    let entries = [("a", TwoA), ("b", TwoB), ("y", TwoY)].map(|(id, version)| {
        let hash = bcrypt::hash_with_result("secret", 6).unwrap().format_for_version(version);
        format!("  - {{id: {id}, hash: '{hash}', {VIEWER}}}\n")
    });
    let stack = start(&entries.concat());
    for id in ["a", "b", "y"] {
        stack.deny(&tasks(&format!("apk_{id}_guess")), 401, "invalid_api_key");
        stack.allow(&tasks(&format!("apk_{id}_secret")));
        stack.deny(&tasks(&format!("apk_{id}_secret2")), 401, "invalid_api_key");
    }
    stack.edit("keys.yaml", "id: a,", "id: a, status: revoked,");
    stack.eventually(&tasks("apk_a_secret"), 401);
    stack.allow(&tasks("apk_b_secret"));
}

#[test]
fn a_rate_limit_counts_only_the_keys_holder_and_survives_a_reload() {
    let limited =
        key_entry("few", "s", &format!("{VIEWER}, rate_limit: {{per_minute: 60, per_hour: 4}}"));
    let stack = start(&limited);
    for _ in 0..2 {
        stack.deny(&tasks("apk_few_wrong"), 401, "invalid_api_key");
        stack.allow(&tasks("apk_few_s"));
    }
    stack.set_keys(&(limited + &key_entry("other", "s", VIEWER)));
    stack.eventually(&tasks("apk_other_s"), 200);
    let (reply, _) = stack.deny(&tasks("apk_few_s"), 429, "rate_limited");
    assert!((3000..=3660).contains(&reply.header("retry-after").unwrap().parse::<u32>().unwrap()));
}
