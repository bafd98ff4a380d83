//! What the commands that need the solver share.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::note;
use crate::check::policy::symbolic::Solver;
use crate::common::input::{Interval, Problem};

const TERMINAL_INTERVAL: Duration = Duration::from_millis(200);
const LOG_INTERVAL: Duration = Duration::from_secs(15);
const ERASE_LINE: &str = "\r\x1b[K";

#[derive(clap::Args)]
pub struct Solving {
    /// How long the solver may take over one question, after which the answer is unknown.
    #[arg(long, value_name = "DURATION", default_value = "30s")]
    timeout: Interval,
}

impl Solving {
    pub fn start(&self) -> Result<Solver, Problem> {
        Solver::start(self.timeout.0)
    }
}

/// Says how far a run has got, once it has taken a while: on one updating line in a terminal, and
/// on an occasional new one in a log.
pub struct ProgressLine {
    is_terminal: bool,
    started: Instant,
    last_shown: Mutex<Option<Instant>>,
}

impl ProgressLine {
    /// Runs `work`, which reports its steps, and leaves no line behind in a terminal.
    pub fn during<T>(work: impl FnOnce(&(dyn Fn(usize, usize) + Sync)) -> T) -> T {
        let is_terminal = io::stderr().is_terminal();
        let line = Self { is_terminal, started: Instant::now(), last_shown: Mutex::new(None) };
        let result = work(&|done, steps| line.show(done, steps));
        if is_terminal && line.last_shown.into_inner().is_ok_and(|shown| shown.is_some()) {
            write!(io::stderr(), "{ERASE_LINE}").ok();
        }
        result
    }

    fn show(&self, done: usize, steps: usize) {
        let Ok(mut last_shown) = self.last_shown.lock() else { return };
        let interval = if self.is_terminal { TERMINAL_INTERVAL } else { LOG_INTERVAL };
        if last_shown.unwrap_or(self.started).elapsed() < interval {
            return;
        }
        *last_shown = Some(Instant::now());
        match self.is_terminal {
            true => drop(write!(io::stderr(), "{ERASE_LINE}{done} of {steps} done")),
            false => note(format_args!("{done} of {steps} done")),
        }
    }
}

/// Escapes text for a cell of a Markdown table.
pub fn markdown(text: &str) -> String {
    let escape = |c: char| match c {
        '\n' => "<br>".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '|' | '&' | '~' | '$' | '@' | '#' => {
            format!("&#{};", u32::from(c))
        }
        _ if c.is_control() => " ".to_owned(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}
