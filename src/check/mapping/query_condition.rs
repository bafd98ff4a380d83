//! What follows the `?` in a route such as `POST /things?action=delete`.

use super::source::check_not_credential;
use crate::check::request::Query;
use crate::common::input::Problem;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::fold_case;

/// A query parameter that a request must have.
#[derive(Clone, PartialEq, PartialOrd, Eq, Ord)]
pub struct QueryCondition {
    pub name: String,
    /// None if any value will do.
    pub value: Option<String>,
}

impl QueryCondition {
    /// The conditions in order of name.
    pub fn parse_all(query: &str) -> Result<Vec<Self>, Problem> {
        let malformed = || {
            Problem::error(format!("`?{query}` is not a condition on the query"))
                .help("write ?NAME=VALUE, or ?NAME for any value, and join several with &")
        };
        let parse = |field: &str| {
            let parsed = Query::new(field.as_bytes(), false);
            let (name, value) = parsed.pairs().next().ok_or_else(malformed)?;
            let value = value.filter(|_| !name.is_empty() && !field.contains(['{', '}', '#', '*']));
            let value = value.ok_or_else(malformed)?.to_owned();
            check_not_credential(name)?;
            Ok(Self { name: name.to_owned(), value: field.contains('=').then_some(value) })
        };
        let mut all = query.split('&').map(parse).collect::<Result<Vec<_>, Problem>>()?;
        all.sort();
        match all.iter().zip(all.iter().skip(1)).find(|(a, b)| a.name == b.name) {
            Some((repeated, _)) => {
                Err(Problem::error(format!("`{}` appears twice", repeated.name)))
            }
            None => Ok(all),
        }
    }

    /// Refuses a query that some server would judge otherwise.
    pub fn is_met(&self, query: &Query) -> Result<bool, Refusal> {
        let Some(sent) = query.single(&self.name)? else { return Ok(false) };
        let Some(wanted) = self.value.as_deref().filter(|wanted| *wanted != sent) else {
            return Ok(true);
        };
        let fold = |text: &str| String::from_iter(text.trim().chars().flat_map(fold_case));
        let mut readings = sent.split(|c: char| c == ',' || c.is_control()).chain([sent]);
        if readings.any(|reading| fold(reading) == fold(wanted)) {
            let detail = format!("some servers would read `{}` as `{wanted}`", self.name);
            return Err(Reason::AmbiguousRequest.because(detail));
        }
        Ok(false)
    }

    /// Whether every query that meets this condition meets `other` too.
    pub fn implies(&self, other: &Self) -> bool {
        self.name == other.name && (other.value.is_none() || self.value == other.value)
    }
}
