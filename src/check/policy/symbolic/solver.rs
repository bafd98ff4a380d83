//! Asks cvc5 whether one formula follows from another.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use cedar_policy::RequestEnv;
use cedar_policy_core::ast::{self, Effect, ExprShapeOnly, PolicyID};
use cedar_policy_symcc::err::Error;
use cedar_policy_symcc::solver::LocalSolver;
use cedar_policy_symcc::{CedarSymCompiler, CompiledPolicy, Env};
use tokio::runtime::Runtime;

use super::{Formula, Model, RelevantPolicies, Universe};
use crate::check::vocabulary::Permission;
use crate::common::input::Problem;

/// The requests that one query to the solver ranges over.
#[derive(Clone, Copy)]
pub struct QueryScope<'s> {
    pub universe: &'s Universe,
    pub principal_type: &'s str,
    pub permission: &'s Permission,
}

/// Why there is no answer.
pub type Unknown = String;

/// Any number of threads can ask at once. Use it for one universe only.
pub struct Solver {
    program: OsString,
    timeout: Duration,
    /// Processes that are waiting for a query. One that failed is dropped, as it may be mid-answer.
    idle: Mutex<Vec<Process>>,
    answers: Answers<bool>,
    examples: Answers<Option<Model>>,
}

struct Process {
    compiler: CedarSymCompiler<LocalSolver>,
    /// The one that the process's pipes belong to.
    runtime: Runtime,
}

/// Caches answers, so that each query is run once, however many permissions and threads share it.
struct Answers<T>(Mutex<HashMap<QueryKey, Arc<Answer<T>>>>);
type Answer<T> = OnceLock<Result<T, Unknown>>;

/// The principal's type, the permission or just its resource type, and the two formulas.
type QueryKey = (String, String, [ExprShapeOnly<'static>; 2]);

impl Solver {
    pub fn start(timeout: Duration) -> Result<Self, Problem> {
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
        let (answers, examples) = (Answers(Mutex::default()), Answers(Mutex::default()));
        Ok(Self { program, timeout, idle: Mutex::default(), answers, examples })
    }

    /// Whether `claim` is true of every request of which `given` is. A formula that fails is not true.
    pub fn follows(
        &self,
        query_scope: QueryScope,
        given: &Formula,
        claim: &Formula,
    ) -> Result<bool, Unknown> {
        if given.is_false_if(&|_| false) {
            return Ok(true);
        }
        let permission = query_scope.universe.stand_in(query_scope.permission);
        let formulas = [given, claim];
        let principal_type = match formulas.iter().any(|f| f.tells_principal_types_apart()) {
            true => query_scope.principal_type,
            false => "User",
        };
        let about = match formulas.iter().any(|formula| formula.reads_action()) {
            true => &permission.name,
            false => &permission.type_name,
        };
        self.answers.get_or_ask(principal_type, about, formulas, || {
            let doubt = given.why_unmodelled().or_else(|| claim.why_unmodelled());
            let [given, claim] =
                compile(QueryScope { principal_type, permission, ..query_scope }, given, claim)?;
            let answer =
                self.ask(async |solver| solver.check_matches_implies_opt(&given, &claim).await)?;
            match doubt {
                // A proof does not count if the formulas use something that is not modelled.
                Some(why) if answer => Err(why),
                _ => Ok(answer),
            }
        })
    }

    pub fn counterexample(
        &self,
        query_scope: QueryScope,
        given: &Formula,
        claim: &Formula,
        relevant: &RelevantPolicies,
    ) -> Result<Option<Model>, Unknown> {
        let QueryScope { universe, principal_type, permission: requested } = query_scope;
        let permission = universe.stand_in(requested);
        let model =
            self.examples.get_or_ask(principal_type, &permission.name, [given, claim], || {
                let [given, claim] =
                    compile(QueryScope { permission, ..query_scope }, given, claim)?;
                let example: Option<Env> = self.ask(async |solver| {
                    solver.check_matches_implies_with_counterexample_opt(&given, &claim).await
                })?;
                Ok(example
                    .and_then(|example| Model::read(&example, &universe.vocabulary, relevant)))
            })?;
        Ok(model.map(|model| model.for_permission(permission, requested)))
    }

    fn ask<T>(
        &self,
        query: impl AsyncFnOnce(&mut CedarSymCompiler<LocalSolver>) -> Result<T, Error>,
    ) -> Result<T, Unknown> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let waiting = idle().pop();
        let mut process = waiting.map_or_else(|| self.start_process(), Ok)?;
        let Process { compiler, runtime } = &mut process;
        let answered =
            runtime.block_on(async { tokio::time::timeout(self.timeout, query(compiler)).await });
        let timed_out =
            |_| format!("the solver took more than {}", humantime::format_duration(self.timeout));
        let answer = answered.map_err(timed_out)?.map_err(describe)?;
        idle().push(process);
        Ok(answer)
    }

    fn start_process(&self) -> Result<Process, Unknown> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| error.to_string())?;
        let mut command = tokio::process::Command::new(&self.program);
        // Its own limit ends it even if we are killed.
        command
            .args(["--lang=smt", &format!("--tlimit-per={}", self.timeout.as_millis() * 2)])
            .kill_on_drop(true);
        let solver = runtime.block_on(async { LocalSolver::from_command(&mut command) });
        let solver = solver.map_err(|error| error.to_string())?;
        Ok(Process { compiler: CedarSymCompiler::new(solver).map_err(describe)?, runtime })
    }
}

impl<T: Clone> Answers<T> {
    fn get_or_ask(
        &self,
        principal_type: &str,
        about: &str,
        formulas: [&Formula; 2],
        ask: impl FnOnce() -> Result<T, Unknown>,
    ) -> Result<T, Unknown> {
        let shapes = formulas.map(|formula| ExprShapeOnly::new_from_owned(formula.0.clone()));
        let key = (principal_type.to_owned(), about.to_owned(), shapes);
        let all = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let answer = Arc::clone(all().entry(key).or_default());
        answer.get_or_init(ask).clone()
    }
}

fn compile(
    query_scope: QueryScope,
    given: &Formula,
    claim: &Formula,
) -> Result<[CompiledPolicy; 2], Unknown> {
    let QueryScope { universe, principal_type, permission } = query_scope;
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
