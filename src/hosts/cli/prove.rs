use std::path::PathBuf;

use serde_json::{Value, json};

use super::solving::{ProgressLine, Solving};
use super::{Answer, Outcome, note, print, show_problems};
use crate::authoring::proof::{self, Claim, CrossTenantRole, Example, Proofs, Subject, Verdict};
use crate::check::mapping::{Count, TenantScope, UnboundParameter};
use crate::common::input::Problem;
use crate::common::text::first_few;
use crate::runtime::source::read_bundle;

const EXAMPLES_SHOWN: usize = 3;
/// This limits only the text output. The JSON has every name.
const NAMES_SHOWN: usize = 30;

/// Prove that tenants are isolated, that no policy can fail, and that the bundle's invariants hold.
#[derive(clap::Args)]
pub struct Prove {
    /// The folder that holds api.yaml, or a packed file.
    bundle: PathBuf,
    /// Also fail on a parameter that may name a tenant, and is neither bound nor marked `not_tenant`.
    #[arg(long)]
    strict: bool,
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
        let files = read_bundle(&self.bundle)?;
        let solver = self.solving.start()?;
        let prove =
            |subject| ProgressLine::during(|report| proof::prove(&subject, &solver, report));
        let proofs = match Subject::load(files).and_then(prove) {
            Ok(proofs) => proofs,
            Err(problems) => {
                show_problems(&problems);
                return Ok(Answer::No);
            }
        };
        show_problems(&proofs.warnings);
        let is_proved = proofs.claims().all(|claim| claim.verdict() == Verdict::Proved)
            && (!self.strict || proofs.unbound_parameters.is_empty());
        match self.format {
            Format::Text => as_text(&proofs, self.strict).iter().try_for_each(print)?,
            Format::Json => print(as_json(&proofs, is_proved))?,
            Format::Tests => {
                let broken = proofs.claims().flat_map(|claim| {
                    let name = |about| format!("{} ({about})", claim.name);
                    claim.broken.iter().map(move |(about, example)| (name(about), example))
                });
                print(Example::as_tests(broken).trim_end())?;
                unbound_lines(&proofs.unbound_parameters, self.strict).iter().for_each(note);
            }
        }
        Ok(is_proved.into())
    }
}

fn as_text(proofs: &Proofs, is_strict: bool) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(isolation) = &proofs.isolation {
        lines.extend(claim_lines(isolation));
        lines.extend(scope_lines(&proofs.scope));
        lines.extend(proofs.cross_tenant_roles.iter().flat_map(cross_tenant_role_lines));
    }
    lines.extend(proofs.others.iter().flat_map(claim_lines));
    lines.extend(unbound_lines(&proofs.unbound_parameters, is_strict));
    lines
}

fn claim_lines(claim: &Claim) -> Vec<String> {
    let verdict = match claim.verdict() {
        Verdict::Proved => "proved ",
        Verdict::Failed => "FAILED ",
        Verdict::Unknown => "UNKNOWN",
    };
    let (shown, rest) = claim.broken.split_at(claim.broken.len().min(EXAMPLES_SHOWN));
    let rest = (!rest.is_empty()).then(|| {
        format!("also for {}", first_few(rest.iter().map(|(about, _)| about), NAMES_SHOWN))
    });
    let details = (shown.iter().map(|(about, example)| format!("{about}: {example}")))
        .chain(rest)
        .chain(claim.unknown.iter().map(|(about, why)| format!("{about}: {why}")));
    let details = details.map(|line| format!("  {}", line.replace('\n', "\n    ")));
    [format!("{verdict} {}", claim.name)].into_iter().chain(details).collect()
}

fn scope_lines(scope: &TenantScope) -> [String; 4] {
    let all = [scope.names_tenant, scope.own_tenant, scope.authenticated, scope.public];
    let has_graphql = all.iter().any(|count| count.fields > 0);
    let has_mcp = all.iter().any(|count| count.operations > 0);
    let line = |kind: &str, Count { routes, fields, operations }, remark: &str| {
        let fields = has_graphql.then(|| counted(fields, "GraphQL field"));
        let operations = has_mcp.then(|| counted(operations, "MCP operation"));
        let counts = [Some(counted(routes, "route")), fields, operations];
        format!("  {kind}: {}{remark}", Vec::from_iter(counts.into_iter().flatten()).join(" and "))
    };
    [
        line("name a tenant", scope.names_tenant, ""),
        line(
            "act in the caller's own tenant",
            scope.own_tenant,
            ", which the application must scope",
        ),
        line("are only `authenticated`", scope.authenticated, ", where no policy is asked"),
        line("are public", scope.public, ""),
    ]
}

fn cross_tenant_role_lines(
    CrossTenantRole { role, alone, with_other_roles }: &CrossTenantRole,
) -> [String; 2] {
    let names = |all: &[String], if_none: &str| match all {
        [] => if_none.to_owned(),
        all => first_few(all, NAMES_SHOWN),
    };
    [
        format!("  `{role}` is exempt. In other tenants, alone: {}", names(alone, "nothing")),
        format!(
            "    together with any other role: {}",
            match with_other_roles.as_slice() {
                [] => "nothing more".to_owned(),
                more => format!("also {}", names(more, "")),
            }
        ),
    ]
}

fn unbound_lines(all: &[UnboundParameter], is_strict: bool) -> Vec<String> {
    if all.is_empty() {
        return Vec::new();
    }
    let verdict = if is_strict { "FAILED " } else { "REVIEW " };
    let each = all.iter().map(|UnboundParameter { parameter, why, routes }| {
        format!("  {parameter} ({why}): {}", first_few(routes, EXAMPLES_SHOWN))
    });
    let advice = "  Any caller may put another tenant's value there. Bind it with `tenant:`, or list it \
        under `not_tenant:`, on its route or at the top of api.yaml.";
    let heading =
        format!("{verdict} these parameters may name a tenant, and no policy checks them as one");
    [heading].into_iter().chain(each).chain([advice.to_owned()]).collect()
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn as_json(proofs: &Proofs, is_proved: bool) -> Value {
    let claims = proofs.claims().map(|claim| {
        let broken = claim.broken.iter();
        let broken =
            broken.map(|(about, example)| json!({"about": about, "example": example.to_json()}));
        let unknown = claim.unknown.iter().map(|(about, why)| json!({"about": about, "why": why}));
        json!({
            "claim": claim.name,
            "verdict": claim.verdict(),
            "counterexamples": Value::from_iter(broken),
            "unknown": Value::from_iter(unknown),
        })
    });
    json!({
        "proved": is_proved,
        "claims": Value::from_iter(claims),
        "scope": proofs.scope,
        "unbound_parameters": proofs.unbound_parameters,
        "cross_tenant_roles": proofs.cross_tenant_roles,
        "warnings": Value::from_iter(proofs.warnings.iter().map(Problem::to_json)),
    })
}
