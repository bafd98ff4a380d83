//! What the commands that need the solver share.

use std::time::{Duration, Instant};

use super::note;
use crate::input::{Interval, Problem};
use crate::policy::symbolic::Solver;

const QUIET_TIME: Duration = Duration::from_secs(2);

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

/// Says how far a run has got, once it has taken a while.
pub fn progress() -> impl FnMut(usize, usize) {
    let mut last = Instant::now();
    move |done, steps| {
        if last.elapsed() >= QUIET_TIME {
            note(format_args!("{done} of {steps} done"));
            last = Instant::now();
        }
    }
}

/// Text that stays text in a cell of a Markdown table.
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
