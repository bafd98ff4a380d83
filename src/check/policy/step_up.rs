//! The annotations that turn a `forbid`'s denial into a challenge to sign in again. They change the
//! answer's form only, never whether a request is allowed.

use cedar_policy_core::ast;

use crate::check::vocabulary::{StepUp, StepUpSpec};
use crate::common::input::Problem;

pub(super) fn read(policy: &ast::Template) -> Result<Option<StepUp>, Problem> {
    let mut spec: Option<StepUpSpec> = None;
    for (name, value) in
        policy.annotations().filter(|(name, _)| name.as_ref().starts_with("step_up"))
    {
        let (spec, value): (_, &str) = (spec.get_or_insert_default(), value.as_ref());
        match name.as_ref() {
            "step_up" => {}
            "step_up_acr" => spec.acr = Some(value.split_whitespace().map(str::to_owned).collect()),
            "step_up_max_age" => spec.max_age = Some(value.parse().map_err(Problem::error)?),
            _ => return Err(Problem::error("write @step_up, @step_up_acr or @step_up_max_age")),
        }
    }
    if spec.is_some() && policy.effect() != ast::Effect::Forbid {
        return Err(Problem::error("only a `forbid` can ask for a step-up"));
    }
    spec.as_ref().map(StepUp::new).transpose()
}
