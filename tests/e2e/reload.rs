use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;

use crate::support::*;

const FREEZE: &str = r#"forbid (principal, action == Action::"tasks:create", resource);"#;

/// A call that `FREEZE` denies, and two whose answers no change in these tests may disturb.
fn calls(stack: &Stack) -> (Call, [(Call, u16); 2]) {
    let token = stack.token(json!({"roles": ["member"]}));
    let steady =
        [(get("/tasks").bearer(&token), 200), (get("/orgs/globex/tasks").bearer(&token), 403)];
    (post("/tasks").bearer(&token), steady)
}

fn relink(workspace: &Workspace, name: &str, target: &str) {
    symlink(target, workspace.path(".link")).unwrap();
    fs::rename(workspace.path(".link"), workspace.path(name)).unwrap();
}

#[test]
fn edits_go_live_and_bad_ones_do_not_while_no_request_fails() {
    let stack = Stack::start(Workspace::example());
    let (create, steady) = calls(&stack);
    stack.during(&steady, || {
        stack.write("policies/more/freeze.cedar", FREEZE);
        stack.eventually(&create, 403);

        stack.write(
            "policies/more/freeze.cedar",
            "\nforbid (principal in Role::\"membr\", action, resource);",
        );
        let logged = stack.gate.process.wait_for_log("refused the new bundle");
        assert_contains(
            &logged,
            "freeze.cedar:2:22: unknown role `membr` (did you mean `member`?)",
        );
        stack.deny(&create, 403, "forbidden_by_policy");
        assert_eq!(get("/readyz").send(stack.gate.admin).status, 200);

        fs::remove_file(stack.path("policies/more/freeze.cedar")).unwrap();
        stack.eventually(&create, 200);

        fs::rename(stack.path("policies"), stack.path("moved")).unwrap();
        stack.gate.process.wait_for_log("policies: cannot read it");
        stack.write("moved/freeze.cedar", FREEZE);
        fs::rename(stack.path("moved"), stack.path("policies")).unwrap();
        stack.eventually(&create, 403);
    });
}

#[test]
fn a_broken_file_holds_up_no_other() {
    let stack = Stack::start(Workspace::example());
    let (create, _) = calls(&stack);
    let with_key = get("/tasks").api_key("apk_ci7_secret");
    stack.write("policies/freeze.cedar", "nonsense");
    stack.configure(|config| config["jwks"] = json!([]));
    stack.gate.process.wait_for_log("refused the new configuration");
    stack.gate.process.wait_for_log("refused the new bundle");
    stack.edit("keys.yaml", "id: ci7,", "id: ci7, status: revoked,");
    stack.eventually(&with_key, 401);

    stack.write("keys.yaml", "version: 1\nkeys: [{id: ci7}]");
    assert_contains(
        &stack.gate.process.wait_for_log("refused the new key file"),
        "`hash` is missing",
    );
    stack.deny(&with_key, 401, "api_key_revoked");
    stack.allow(&create);
    stack.configure(|config| {
        config.as_object_mut().unwrap().remove("jwks");
        config["jwt"] = json!([]);
    });
    stack.eventually(&create, 401);
}

#[test]
fn a_configuration_waits_for_the_files_that_it_names() {
    let stack = Stack::start(Workspace::example());
    let (create, steady) = calls(&stack);
    stack.during(&steady, || {
        stack.configure(|config| config["policies"]["path"] = "next".into());
        assert_contains(
            &stack.gate.process.wait_for_log("refused the new configuration"),
            "next: cannot read it",
        );
        stack.copy_from(&stack.path("policies"), "staged");
        stack.write("staged/freeze.cedar", FREEZE);
        fs::rename(stack.path("staged"), stack.path("next")).unwrap();
        stack.eventually(&create, 403);
    });
}

#[test]
fn config_map_volumes_and_git_sync_links_are_followed() {
    let workspace = Workspace::example();
    for revision in ["volume/..1", "volume/..2", "worktree"] {
        workspace.copy_from(&workspace.path("policies"), revision);
    }
    workspace.write("volume/..2/roles.cedar", workspace.read("policies/roles.cedar") + FREEZE);
    relink(&workspace, "volume/..data", "..1");
    for name in ["api.yaml", "schema.graphql", "roles.cedar", "tenants.cedar"] {
        relink(&workspace, &format!("volume/{name}"), &format!("..data/{name}"));
    }
    relink(&workspace, "current", "volume");
    workspace.configure(|config| config["policies"]["path"] = "current".into());
    let stack = Stack::start(workspace);
    let (create, steady) = calls(&stack);
    stack.during(&steady, || {
        stack.allow(&create);
        relink(&stack, "volume/..data", "..2");
        fs::remove_dir_all(stack.path("volume/..1")).unwrap();
        stack.eventually(&create, 403);
        relink(&stack, "current", "worktree");
        stack.eventually(&create, 200);
    });
}

#[test]
fn contents_count_and_droppings_do_not() {
    let stack = Stack::start(Workspace::example());
    for name in [
        ".roles.cedar.swp",
        "roles.cedar~",
        "#roles.cedar#",
        "roles.cedar.orig",
        ".git/x.cedar",
        "4913",
    ] {
        stack.write(&format!("policies/{name}"), "nonsense");
    }
    symlink("user@host.1234", stack.path("policies/.#roles.cedar")).unwrap();

    // The same inode, length and modification time.
    let path = stack.path("policies/api.yaml");
    let (modified, text) =
        (fs::metadata(&path).unwrap().modified().unwrap(), stack.read("policies/api.yaml"));
    let mut file = fs::File::options().write(true).open(&path).unwrap();
    file.write_all(text.replace("/health/", "/status/").as_bytes()).unwrap();
    file.set_modified(modified).unwrap();
    stack.eventually(&get("/status"), 200);
    assert!(!stack.gate.process.stderr().contains("refused"));
}

#[test]
fn a_file_that_is_still_being_written_is_not_loaded() {
    let stack = Stack::start(Workspace::example());
    let (create, steady) = calls(&stack);
    let isolation = stack.read("policies/tenants.cedar");
    stack.during(&steady, || {
        // Each state on the way is valid, and lacks tenant isolation.
        let mut file = fs::File::create(stack.path("policies/tenants.cedar")).unwrap();
        for _ in 0..300 {
            file.write_all(b"//\n").unwrap();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        file.write_all((isolation + FREEZE).as_bytes()).unwrap();
        stack.eventually(&create, 403);
    });
}

#[test]
fn sighup_reloads_and_says_how_things_stand() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    workspace.write("policies/broken.cedar", "nonsense");
    gate.process.wait_for_log("refused the new bundle");
    gate.process.signal("HUP");
    gate.process.wait_for_log("reloading on request");
    wait_for("the second refusal", || {
        (gate.process.stderr().matches("refused the new bundle").count() == 2).then_some(())
    });
    assert_eq!(get("/readyz").send(gate.admin).status, 200);
}

#[test]
fn a_setting_that_needs_a_restart_warns_unless_it_is_put_back() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    let count = |text: &str| gate.process.stderr().matches(text).count();
    let mut listen = Value::Null;
    for reloads in [1, 2] {
        workspace.configure(|config| match reloads {
            1 => {
                listen = config["listen"].clone();
                config["listen"]["http"] = "127.0.0.1:0".into();
            }
            _ => config["listen"] = listen.take(),
        });
        wait_for("a reload", || (count("reloaded the configuration") == reloads).then_some(()));
        assert_eq!(count("takes effect at the next start"), 1);
    }
}

#[test]
fn only_the_reloader_runs_at_a_lower_priority() {
    let workspace = Workspace::example();
    let gate = Gate::start(&workspace);
    let niceness = |folder: std::path::PathBuf| {
        let stat = std::fs::read_to_string(folder.join("stat")).ok()?;
        stat.rsplit_once(')')?.1.split_whitespace().nth(16)?.parse::<i32>().ok()
    };
    let usual = niceness("/proc/self".into()).unwrap();
    let lowered = wait_for("the reloader", || {
        let threads = std::fs::read_dir(gate.process.proc_file("task")).unwrap().flatten();
        let all = threads.filter_map(|thread| niceness(thread.path()));
        Some(Vec::from_iter(all.filter(|own| *own != usual))).filter(|found| !found.is_empty())
    });
    assert_eq!(lowered, [(usual + 10).min(19)]);
}
