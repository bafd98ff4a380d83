//! Asks cvc5 whether one formula follows from another.

use std::collections::HashMap;
use std::ffi::OsString;
use std::time::Duration;

use cedar_policy::RequestEnv;
use cedar_policy_core::ast::{self, Effect, PolicyID, Var};
use cedar_policy_symcc::err::Error;
use cedar_policy_symcc::solver::LocalSolver;
use cedar_policy_symcc::{CedarSymCompiler, CompiledPolicy, CompiledSchema, Env};
use tokio::runtime::Runtime;

use super::{Formula, Mentions, Model};
use crate::input::Problem;
use crate::policy::reads::is_var;
use crate::policy::schema;
use crate::vocabulary::{Permission, Vocabulary};

/// The entity types and permissions that formulas can speak of.
pub struct Universe<'v> {
    pub(super) vocabulary: &'v Vocabulary,
    schema: CompiledSchema,
}

impl<'v> Universe<'v> {
    pub fn of(vocabulary: &'v Vocabulary) -> Result<Self, Problem> {
        let schema = CompiledSchema::new(&schema::parse(&schema::schema_text(vocabulary))?);
        Ok(Self { vocabulary, schema: schema.map_err(|error| Problem::error(error.to_string()))? })
    }
}

/// The requests that one question is about.
#[derive(Clone, Copy)]
pub struct Setting<'s> {
    pub universe: &'s Universe<'s>,
    pub principal_type: &'s str,
    pub permission: &'s Permission,
}

/// Why there is no answer.
pub type Unknown = String;

/// Use it for one universe only.
pub struct Solver {
    program: OsString,
    patience: Duration,
    /// None after a failure, which may have left it in the middle of something.
    process: Option<CedarSymCompiler<LocalSolver>>,
    runtime: Runtime,
    /// Many permissions share their conditions.
    answers: HashMap<String, bool>,
}

impl Solver {
    pub fn start(patience: Duration) -> Result<Self, Problem> {
        let program =
            std::env::var_os("CVC5").filter(|path| !path.is_empty()).unwrap_or("cvc5".into());
        let version = std::process::Command::new(&program)
            .arg("--version")
            .stdin(std::process::Stdio::null())
            .output();
        if !version.is_ok_and(|version| version.status.success()) {
            return Err(Problem::error(format!("this command needs the cvc5 solver, and cannot run `{}`", program.display()))
                .help("install it (`apt-get install cvc5`, or from https://github.com/cvc5/cvc5/releases), or set CVC5 to its path"));
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| Problem::error(error.to_string()))?;
        Ok(Self { program, patience, process: None, runtime, answers: HashMap::new() })
    }

    /// Whether `claim` is true of every request of which `given` is. A formula that fails is not true.
    pub fn follows(
        &mut self,
        setting: Setting,
        given: &Formula,
        claim: &Formula,
    ) -> Result<bool, Unknown> {
        let reads_action = [given, claim]
            .iter()
            .any(|formula| formula.0.subexpressions().any(|expr| is_var(expr, Var::Action)));
        let about =
            if reads_action { &setting.permission.name } else { &setting.permission.type_name };
        let key = format!(
            "{:?}",
            (setting.principal_type, about, given.0.to_string(), claim.0.to_string())
        );
        if let Some(answer) = self.answers.get(&key) {
            return Ok(*answer);
        }
        let doubt = given.depends_on_listing().or_else(|| claim.depends_on_listing());
        let [given, claim] = compile(setting, given, claim)?;
        let answer =
            self.ask(async |solver| solver.check_matches_implies_opt(&given, &claim).await)?;
        doubt.filter(|_| answer).map_or(Ok(()), Err)?;
        self.answers.insert(key, answer);
        Ok(answer)
    }

    pub fn counterexample(
        &mut self,
        setting: Setting,
        given: &Formula,
        claim: &Formula,
        mentions: &Mentions,
    ) -> Result<Option<Model>, Unknown> {
        let [given, claim] = compile(setting, given, claim)?;
        let found: Option<Env> = self.ask(async |solver| {
            solver.check_matches_implies_with_counterexample_opt(&given, &claim).await
        })?;
        Ok(found.and_then(|found| Model::read(&found, setting.universe.vocabulary, mentions)))
    }

    fn ask<T>(
        &mut self,
        question: impl AsyncFnOnce(&mut CedarSymCompiler<LocalSolver>) -> Result<T, Error>,
    ) -> Result<T, Unknown> {
        let (earlier, patience) = (self.process.take(), self.patience);
        let start = || {
            let mut command = tokio::process::Command::new(&self.program);
            // Its own limit ends it even if we are killed.
            command
                .args(["--lang=smt", &format!("--tlimit-per={}", patience.as_millis() * 2)])
                .kill_on_drop(true);
            let solver =
                LocalSolver::from_command(&mut command).map_err(|error| error.to_string())?;
            CedarSymCompiler::new(solver).map_err(describe)
        };
        let asking = async {
            let mut process = earlier.map_or_else(start, Ok)?;
            question(&mut process).await.map(|answer| (answer, process)).map_err(describe)
        };
        let answered =
            self.runtime.block_on(async { tokio::time::timeout(patience, asking).await });
        let timed_out =
            |_| format!("the solver took more than {}", humantime::format_duration(patience));
        let (answer, process) = answered.map_err(timed_out)??;
        self.process = Some(process);
        Ok(answer)
    }
}

fn compile(
    setting: Setting,
    given: &Formula,
    claim: &Formula,
) -> Result<[CompiledPolicy; 2], Unknown> {
    let Setting { universe, principal_type, permission } = setting;
    let request = || {
        let action = format!("Action::\"{}\"", permission.name).parse().ok()?;
        Some(RequestEnv::new(
            principal_type.parse().ok()?,
            action,
            permission.type_name.parse().ok()?,
        ))
    };
    let request = request().ok_or("the permission is not a Cedar action")?;
    let compile = |formula: &Formula, id| {
        let policy = ast::Policy::from_when_clause(
            Effect::Permit,
            formula.0.clone(),
            PolicyID::from_string(id),
            None,
        );
        CompiledPolicy::compile(&policy.into(), &request, &universe.schema).map_err(describe)
    };
    Ok([
        compile(&facts_of_every_request(principal_type).and(given), "given")?,
        compile(claim, "claim")?,
    ])
}

fn facts_of_every_request(principal_type: &str) -> Formula {
    let methods = match principal_type {
        "ApiKey" => r#"["api_key"]"#,
        "Service" => r#"["mtls"]"#,
        _ => r#"["jwt", "opaque_token", "session"]"#,
    };
    // A request that names no tenant acts in the caller's.
    Formula::parse(&format!(
        "{methods}.contains(context.auth_method) && context.weekday >= 1 && context.weekday <= 7 \
         && context.time > datetime(\"1970-01-01\") && context.time < datetime(\"9999-01-01\") \
         && (resource has tenant || !(principal has tenant))"
    ))
}

fn describe(error: Error) -> Unknown {
    match error {
        Error::PolicyNotWellTyped { errs } => {
            errs.first().map(ToString::to_string).unwrap_or_default()
        }
        other => other.to_string(),
    }
}
