//! The command line, with a file for each command.

mod apikey;
mod caller_args;
mod diff;
mod endpoint_rules;
mod explain;
mod fmt;
mod import;
mod init;
mod json_schema;
mod keygen;
mod matrix;
mod output;
mod pack;
mod prove;
mod replay;
mod schema;
mod serve;
mod solving;
mod state;
mod target;
mod test;
mod token;
mod validate;
mod values;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::common::input::{Problem, Problems};
use output::{create_files, in_columns, note, print, show_problems};

/// Authorization sidecar for Envoy and Istio: JWTs, API keys and Cedar policies.
#[derive(Parser)]
#[command(name = "cedargate", version)]
#[command(after_help = "Exit status: 0 success, 1 the check says no, 2 the command could not run.")]
enum Command {
    Serve(serve::Serve),
    Init(init::Init),
    Validate(validate::Validate),
    Fmt(fmt::Fmt),
    Test(test::Test),
    Pack(pack::Pack),
    Prove(prove::Prove),
    Diff(diff::Diff),
    Matrix(matrix::Matrix),
    Explain(Box<explain::Explain>),
    Replay(replay::Replay),
    Verify(verify::Verify),
    #[command(subcommand)]
    Import(import::Import),
    Schema(schema::Schema),
    JsonSchema(json_schema::JsonSchemaCommand),
    Apikey(apikey::ApiKey),
    Revoke(Box<state::Revoke>),
    Store(state::Store),
    Keygen(keygen::Keygen),
    Token(Box<token::Token>),
    /// Print a script that completes cedargate's arguments in a shell.
    Completions {
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn run(self) -> Outcome {
        match self {
            Self::Serve(command) => command.run(),
            Self::Init(command) => command.run(),
            Self::Validate(command) => command.run(),
            Self::Fmt(command) => command.run(),
            Self::Test(command) => command.run(),
            Self::Pack(command) => command.run(),
            Self::Prove(command) => command.run(),
            Self::Diff(command) => command.run(),
            Self::Matrix(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::Replay(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Schema(command) => command.run(),
            Self::JsonSchema(command) => command.run(),
            Self::Apikey(command) => command.run(),
            Self::Revoke(command) => command.run(),
            Self::Store(command) => command.run(),
            Self::Keygen(command) => command.run(),
            Self::Token(command) => command.run(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "cedargate", &mut script);
                print(String::from_utf8_lossy(&script))?;
                Ok(Answer::Yes)
            }
        }
    }
}

/// The result of a command that ran: exit status 0 or 1.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Yes,
    No,
}

/// An error means that the command could not run.
type Outcome = Result<Answer, Problems>;

/// Runs the command in this process's arguments.
pub fn run() -> ExitCode {
    let command = Command::parse();
    let thread = std::thread::Builder::new()
        .stack_size(crate::common::threads::STACK_BYTES)
        .spawn(|| command.run());
    let stopped = |_| Err(Problem::error("stopped by an internal fault").into());
    match thread.map_err(Problems::from).and_then(|thread| thread.join().unwrap_or_else(stopped)) {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(problems) => {
            problems.errors().for_each(|problem| note(format_args!("error: {problem}")));
            ExitCode::from(2)
        }
    }
}

impl From<bool> for Answer {
    fn from(is_yes: bool) -> Self {
        if is_yes { Self::Yes } else { Self::No }
    }
}
