//! Cedar's errors as our problems, with advice where the cause is cedargate's model.

use std::ops::Range;

use cedar_policy::ValidationError;
use miette::Diagnostic;

use crate::check::vocabulary::{PRINCIPAL_TYPES, Vocabulary};
use crate::common::input::{Problem, SourceFile, did_you_mean};

pub fn to_problem(
    severity: fn(String) -> Problem,
    diagnostic: &dyn Diagnostic,
    file: &SourceFile,
    fallback: Range<usize>,
) -> Problem {
    let label = diagnostic.labels().and_then(|mut labels| labels.next());
    let span =
        label.as_ref().map_or(fallback, |label| label.offset()..label.offset() + label.len());
    let expected = label.as_ref().and_then(|label| label.label()).map(str::to_owned);
    let help = diagnostic.help().map(|help| help.to_string()).or(expected);
    severity(diagnostic.to_string()).at(file, span).maybe_help(help)
}

pub const NEVER_APPLIES_ADVICE: &str = "a caller is a User, an ApiKey or a Service, and a resource has \
    the type of its action; for a group of actions, write `action in`";

/// How to mend a policy that plain Cedar, with a schema of its own, might have accepted.
pub fn advice(error: &ValidationError, vocabulary: &Vocabulary) -> Option<String> {
    // Cedar's errors show their parts only as text, which may start with the policy's id.
    let message = error.to_string();
    let message = message.trim_start_matches(&format!("for policy `{}`, ", error.policy_id()));
    let quoted = message.split('`').nth(1).unwrap_or_default();
    let words = Vec::from_iter(message.split(|c: char| !c.is_alphanumeric() && c != '_'));
    match error {
        ValidationError::IncompatibleTypes(_) => {
            let callers = words.iter().filter(|word| PRINCIPAL_TYPES.contains(word)).count();
            let resources = words.iter().filter(|word| vocabulary.types.contains_key(**word));
            match (callers, resources.count()) {
                (2.., _) => Some(
                    "a caller can be a User, an ApiKey or a Service; write `principal is User` in \
                     the scope, or test that first"
                        .to_owned(),
                ),
                (1, 1) => Some(
                    "`contains` and sets need one type; for a member of a group, write `A in B`"
                        .to_owned(),
                ),
                (_, 2..) => Some(
                    "if the policy is for one of these types, name its actions or write `resource \
                     is TYPE` in the scope"
                        .to_owned(),
                ),
                _ => None,
            }
        }
        ValidationError::UnsafeAttributeAccess(_) if message.contains("on entity type") => {
            let mut owners = vocabulary.types.iter();
            match owners.find(|(_, shape)| shape.attributes.contains_key(quoted)) {
                _ if words.iter().any(|word| PRINCIPAL_TYPES.contains(word)) => {
                    let declared = vocabulary.principal.attributes.keys();
                    did_you_mean(quoted, declared)
                        .or(Some("declare it under `principal.attributes` in api.yaml".to_owned()))
                }
                Some((owner, _)) => Some(format!(
                    "the policy covers actions on other types too; name its actions, or write \
                     `resource is {owner}` in the scope"
                )),
                None => None,
            }
        }
        ValidationError::UnsafeOptionalAttributeAccess(_) => {
            let can_be_required = vocabulary.shapes().any(|s| s.attributes.contains_key(quoted));
            let cedars = error.help()?;
            let or = if can_be_required { " Or declare it as required." } else { "" };
            Some(format!(
                "{cedars}. Make sure that its absence denies: test in a permit's `when`, or in a \
                 forbid's `unless`.{or}"
            ))
        }
        ValidationError::UnrecognizedEntityType(_) => {
            let built_in = PRINCIPAL_TYPES.into_iter().chain(["Role", "Group", "Tenant"]);
            let known = built_in.chain(vocabulary.types.keys().map(String::as_str));
            Some(match quoted.rsplit_once("::") {
                Some((namespace, _)) => format!("types have no namespace; remove `{namespace}::`"),
                None => did_you_mean(quoted, known)
                    .unwrap_or("declare it in the file that `types` names in api.yaml; but a caller is always a User, an ApiKey or a Service".to_owned()),
            })
        }
        _ => None,
    }
}
