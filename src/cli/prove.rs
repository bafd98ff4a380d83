use std::path::PathBuf;

use serde_json::{Value, json};

use super::solving::{Solving, progress};
use super::{Answer, Outcome, print, show_problems};
use crate::input::Problem;
use crate::proof::{self, Example, Proofs, Subject, Verdict};
use crate::source::read_bundle;

const EXAMPLES_SHOWN: usize = 3;

/// Prove that tenants are isolated, that no policy can fail, and that the bundle's invariants hold.
#[derive(clap::Args)]
pub struct Prove {
    /// The folder that holds api.yaml.
    bundle: PathBuf,
    /// `tests` prints the counterexamples as a test file.
    #[arg(long, default_value = "text")]
    format: Format,
    #[command(flatten)]
    solving: Solving,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Tests,
}

impl Prove {
    pub fn run(self) -> Outcome {
        let (files, mut solver) = (read_bundle(&self.bundle)?, self.solving.start()?);
        let proofs = match Subject::load(files)
            .and_then(|subject| proof::prove(&subject, &mut solver, &mut progress()))
        {
            Ok(proofs) => proofs,
            Err(problems) => {
                show_problems(&problems);
                return Ok(Answer::No);
            }
        };
        show_problems(&proofs.warnings);
        let is_proved = proofs.claims.iter().all(|claim| claim.verdict() == Verdict::Proved);
        match self.format {
            Format::Text => print_text(&proofs)?,
            Format::Json => print(to_json(&proofs, is_proved))?,
            Format::Tests => {
                let broken = proofs.claims.iter().flat_map(|claim| {
                    claim
                        .broken
                        .iter()
                        .map(|(about, example)| (format!("{} ({about})", claim.name), example))
                });
                print(Example::as_tests(broken).trim_end())?;
            }
        }
        Ok(is_proved.into())
    }
}

fn print_text(proofs: &Proofs) -> std::io::Result<()> {
    for claim in &proofs.claims {
        let verdict = match claim.verdict() {
            Verdict::Proved => "proved ",
            Verdict::Failed => "FAILED ",
            Verdict::Unknown => "UNKNOWN",
        };
        print(format_args!("{verdict} {}", claim.name))?;
        let (shown, rest) = claim.broken.split_at(claim.broken.len().min(EXAMPLES_SHOWN));
        let rest = Vec::from_iter(rest.iter().map(|(about, _)| about.as_str()));
        let lines = shown.iter().map(|(about, example)| format!("{about}: {example}"));
        let lines =
            lines.chain((!rest.is_empty()).then(|| format!("also for {}", rest.join(", "))));
        let mut lines =
            lines.chain(claim.unknown.iter().map(|(about, why)| format!("{about}: {why}")));
        lines.try_for_each(|line| print(format_args!("  {}", line.replace('\n', "\n    "))))?;
    }
    Ok(())
}

fn to_json(proofs: &Proofs, is_proved: bool) -> Value {
    let claims = proofs.claims.iter().map(|claim| {
        json!({
            "claim": claim.name,
            "verdict": claim.verdict(),
            "counterexamples": Value::from_iter(claim.broken.iter().map(|(about, example)| json!({"about": about, "example": example.to_json()}))),
            "unknown": Value::from_iter(claim.unknown.iter().map(|(about, why)| json!({"about": about, "why": why}))),
        })
    });
    json!({"proved": is_proved, "claims": Value::from_iter(claims), "warnings": Value::from_iter(proofs.warnings.iter().map(Problem::to_json))})
}
