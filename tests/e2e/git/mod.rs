mod following;
mod trust;

use std::process::Command;

use crate::support::*;

/// Closes a route that the example's own tests leave alone.
const CLOSE: &str = r#"forbid (principal, action, resource == Task::"closed");"#;

/// The example bundle in the folder `authz` of a repository, with a clone to push from.
struct Repository<'w> {
    workspace: &'w Workspace,
}

impl<'w> Repository<'w> {
    fn create(workspace: &'w Workspace) -> Self {
        workspace.copy_from(&workspace.path("policies"), "clone/authz");
        workspace.write("clone/README.md", "Not part of the bundle.");
        let repository = Self { workspace };
        repository.git("init --quiet --bare --initial-branch=main ../server/policies.git");
        repository.git("init --quiet --initial-branch=main");
        repository.git("remote add origin ../server/policies.git");
        repository.push("");
        repository
    }

    fn run(&self, program: &str, arguments: &str) -> String {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.workspace.path("clone"));
        command.env("GNUPGHOME", self.workspace.path("gnupg"));
        command.envs([("GIT_CONFIG_GLOBAL", "/dev/null"), ("GIT_CONFIG_NOSYSTEM", "1")]);
        Output::of(&mut command).expect(0).stdout.trim().to_owned()
    }

    fn git(&self, arguments: &str) -> String {
        self.run(
            "git",
            &format!("-c user.name=Test -c user.email=test@example.invalid {arguments}"),
        )
    }

    /// Commits everything with these options, and returns the commit's id.
    fn push(&self, options: &str) -> String {
        self.git("add --all");
        self.git(&format!("commit --quiet --allow-empty --message change {options}"));
        self.git("push --quiet --force origin HEAD:refs/heads/main");
        self.git("rev-parse HEAD")
    }

    fn push_file(&self, name: &str, text: &str) -> String {
        self.workspace.write(&format!("clone/authz/{name}"), text);
        self.push("")
    }

    fn ssh_key(&self, name: &str) -> String {
        let mut keygen = Command::new("ssh-keygen");
        Output::of(
            keygen.args(["-q", "-t", "ed25519", "-N", "", "-f"]).arg(self.workspace.path(name)),
        )
        .expect(0);
        self.workspace.read(&format!("{name}.pub"))
    }
}

/// Starts a server for the workspace's repository, and returns it with the repository's URL.
fn serve(workspace: &Workspace, protocol: &str) -> (Process, String) {
    let server = Process::start(node("git-server.js").arg(workspace.path("server")).arg(protocol));
    let port = server.port();
    (server, format!("{protocol}://127.0.0.1:{port}/policies.git"))
}

/// Points the configuration at git, with these settings added.
fn follow(workspace: &Workspace, url: &str, more: Value) {
    let git = changed(json!({"url": url, "ref": "main", "path": "authz", "interval": "1s"}), more);
    workspace.configure(|config| config["policies"] = json!({"git": git}));
}

fn wait_until_live(gate: &Gate, commit: &str) {
    gate.process.wait_for_log(&format!("the bundle is live revision=\"{commit}\""));
    wait_for("readiness", || (get("/readyz").send(gate.admin).status == 200).then_some(()));
}

fn refusal_of(gate: &Gate, commit: &str) -> String {
    gate.process
        .wait_for_log(&format!("refused a commit; keeping the last good one commit=\"{commit}\""))
}
