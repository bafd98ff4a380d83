//! Child processes that end with their test.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, LazyLock, Mutex};

use super::{repository, wait_for};

pub struct Process {
    child: Mutex<Child>,
    stdout: Arc<Mutex<String>>,
    stderr: Arc<Mutex<String>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let (stdout, stderr) =
            (collect(child.stdout.take().unwrap()), collect(child.stderr.take().unwrap()));
        Self { child: Mutex::new(child), stdout, stderr }
    }

    pub fn stdout(&self) -> String {
        self.stdout.lock().unwrap().clone()
    }

    pub fn stderr(&self) -> String {
        self.stderr.lock().unwrap().clone()
    }

    pub fn exit_status(&self) -> Option<ExitStatus> {
        self.child.lock().unwrap().try_wait().unwrap()
    }

    /// The first line on stderr that has this text.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        self.wait_running(text, || {
            self.stderr().lines().find(|line| line.contains(text)).map(str::to_owned)
        })
    }

    #[track_caller]
    pub fn wait_running<T>(&self, what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
        let found =
            wait_for(what, || attempt().map(Some).or_else(|| self.exit_status().map(|_| None)));
        found.unwrap_or_else(|| panic!("the process ended before {what}"))
    }

    /// The port that a server printed as its first line.
    pub fn port(&self) -> u16 {
        self.wait_running("its port", || self.stdout().lines().next()?.parse().ok())
    }

    /// One of its files under /proc.
    pub fn proc_file(&self, name: &str) -> std::path::PathBuf {
        format!("/proc/{}/{name}", self.child.lock().unwrap().id()).into()
    }

    pub fn signal(&self, name: &str) {
        let id = self.child.lock().unwrap().id();
        let script = format!("kill -s {name} {id}");
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(child) = self.child.get_mut() {
            child.kill().ok();
            child.wait().ok();
        }
        if std::thread::panicking() {
            let stdout = self.stdout();
            let last: Vec<_> = stdout.lines().rev().take(3).collect();
            eprintln!("--- stderr:\n{}--- last of stdout:\n{}", self.stderr(), last.join("\n"));
        }
    }
}

fn collect(pipe: impl Read + Send + 'static) -> Arc<Mutex<String>> {
    let text = Arc::<Mutex<String>>::default();
    let sink = text.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(pipe).lines().map_while(Result::ok) {
            *sink.lock().unwrap() += &(line + "\n");
        }
    });
    text
}

/// The path of a tool, installed if need be. A test fails without it.
pub fn tool(name: &str) -> String {
    let python = std::env::var("PYTHON").unwrap_or("python3".into());
    let output =
        Command::new(python).arg(repository("scripts/tools.py")).arg(name).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// Runs a script from tests, with the packages that were installed for this tool.
pub fn python(script: &str, packages_of: &str) -> Command {
    let program = std::path::PathBuf::from(tool(packages_of));
    let mut command = Command::new(std::env::var("PYTHON").unwrap_or("python3".into()));
    command.arg(repository("tests").join(script));
    command.env("PYTHONPATH", program.ancestors().nth(2).unwrap());
    command
}

/// Runs a script from tests/js.
pub fn node(script: &str) -> Command {
    static PATHS: LazyLock<[String; 2]> = LazyLock::new(|| ["node", "js"].map(tool));
    let mut command = Command::new(&PATHS[0]);
    command.arg(script).current_dir(&PATHS[1]);
    command
}
