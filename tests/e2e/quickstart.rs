//! Follows docs/quickstart.md: its files are written and its commands are run, on free ports.

use std::path::Path;
use std::process::Command;

use crate::docs::{blocks, page};
use crate::support::*;

/// What a reader's terminal remembers from one command to the next.
struct Terminal {
    workspace: Workspace,
    /// The changes of folder, and the variables.
    earlier: String,
    gate: Option<Gate>,
    envoy: Option<Envoy>,
    replies: Vec<String>,
}

#[test]
fn the_guide_protects_a_service() {
    let (workspace, earlier, gate, envoy, replies) =
        (Workspace::empty(), String::new(), None, None, Vec::new());
    let mut terminal = Terminal { workspace, earlier, gate, envoy, replies };
    for (language, text) in blocks(&page("docs/quickstart.md")) {
        if language == "sh" {
            text.replace("\\\n", "").lines().for_each(|line| terminal.run(line));
        } else {
            let (_, file) = text.lines().next().unwrap().split_once(' ').unwrap();
            terminal.workspace.write(&format!("authz/{file}"), text);
        }
    }
    assert_eq!(terminal.replies.len(), 6);
    for header in [r#""x-user-id":["alice"]"#, r#""x-tenant-id":["acme"]"#] {
        assert_contains(&terminal.replies[2], header);
    }
}

impl Terminal {
    fn run(&mut self, line: &str) {
        match line {
            "cedargate serve --config cedargate.yaml &" => {
                for port in [":9191", ":9190"] {
                    self.workspace.edit("authz/cedargate.yaml", port, ":0");
                }
                let folder = self.workspace.path("authz");
                self.gate = Some(Gate::start_with(self.workspace.command().current_dir(folder)));
            }
            "envoy -c envoy.yaml &" => {
                let (config, gate) =
                    (self.workspace.read("authz/envoy.yaml"), self.gate.as_ref().unwrap());
                self.envoy = Some(Envoy::from_recommended(&config, &gate.grpc));
            }
            _ if line.starts_with("curl ") => {
                let (command, status) = line.split_once(" # ").unwrap();
                let port = self.envoy.as_ref().unwrap().ports[0];
                let command = command.replace("localhost:8080", &format!("127.0.0.1:{port}"));
                let has_status = |reply: &String| reply.starts_with(&format!("HTTP/1.1 {status} "));
                let reply = wait_for(line, || Some(self.shell(&command)).filter(has_status));
                self.replies.push(reply);
            }
            _ if line.starts_with("cd ") || line.starts_with("TOKEN=") => {
                self.earlier += &format!("{line}\n")
            }
            _ => drop(self.shell(line)),
        }
    }

    fn shell(&self, line: &str) -> String {
        let cedargate = self.workspace.command();
        let program = Path::new(cedargate.get_program()).display();
        let script = format!("cedargate() {{ '{program}' \"$@\"; }}\n{}{line}", self.earlier);
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script]).current_dir(self.workspace.path("")).env("no_proxy", "*");
        Output::of(&mut shell).expect(0).stdout
    }
}
