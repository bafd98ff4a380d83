//! A request's route, and how the request came to match it.

use super::Requirements;
use super::plain::PlainTarget;
use super::route::Route;
use super::values::document;
use crate::check::request::{Query, Request, Trim};
use crate::common::refusal::{Reason, Refusal};

pub struct Match<'t> {
    pub route: &'t Route,
    /// The method that policies see.
    pub method: &'t str,
    /// What to take off the request's path before anything is read from it.
    pub trim: Trim,
    /// The query parameters that told this route from others.
    pub query_names: Vec<&'t str>,
}

impl Match<'_> {
    /// `request` must have had its path trimmed.
    pub fn requirements(
        &self,
        request: &Request,
        is_overridden: bool,
    ) -> Result<Requirements, Refusal> {
        require_only_in_query(&self.query_names, request)?;
        if request.raw.path_and_query().0.contains(&b';') {
            let names = Vec::from_iter(self.names_read_from_query());
            require_not_in(&names, &[], request)?;
        }
        // Clients override a GET's method in order to move its query into a form.
        if is_overridden {
            require_only_in_query(&Vec::from_iter(self.names_read_from_query()), request)?;
        }
        self.route.requirements(request)
    }

    /// The size from which [`Self::requirements`] refuses a body. None if it does not look at one.
    pub fn body_limit(&self, request: &Request, is_overridden: bool) -> Option<usize> {
        if let Some(endpoint) = self.route.endpoint() {
            return Some(endpoint.body_limit());
        }
        let guards_query = !self.query_names.is_empty()
            || (is_overridden && self.names_read_from_query().next().is_some());
        let is_read = self.route.plain().is_some_and(PlainTarget::reads_body)
            || (guards_query && document::may_have_names(request.raw));
        is_read.then_some(document::MAX_BODY_BYTES)
    }

    fn names_read_from_query(&self) -> impl Iterator<Item = &str> {
        self.route.sources().filter_map(|source| source.written.strip_prefix("query."))
    }

    /// The values that chose the route or that it reads, which the log would not otherwise show.
    pub fn parameters(&self, request: &Request) -> Vec<(String, Option<String>)> {
        if self.query_names.is_empty() && self.route.parameters().next().is_none() {
            return Vec::new();
        }
        let read = self.route.parameters().filter_map(|source| {
            Some((source.written.clone(), source.read(request).ok()?.map(String::from)))
        });
        let chose = self.query_names.iter().filter_map(|name| {
            Some((format!("query.{name}"), request.query.single(name).ok()?.map(str::to_owned)))
        });
        read.chain(chose).collect()
    }
}

/// Many frameworks merge the query with the body, and Fastify 4 starts the query at a `;`.
pub(super) fn require_only_in_query(names: &[&str], request: &Request) -> Result<(), Refusal> {
    if names.is_empty() {
        return Ok(());
    }
    require_not_in(names, &document::names_if_readable(request.raw)?, request)
}

/// Looks among the names of the body, and after a `;` in the path.
fn require_not_in(names: &[&str], in_body: &[String], request: &Request) -> Result<(), Refusal> {
    let path = request.raw.path_and_query().0;
    let in_path = Query::new(path.splitn(2, |byte| *byte == b';').nth(1).unwrap_or(&[]), false);
    let is_elsewhere = |name: &&&str| {
        in_path.mentions(name) || in_body.iter().any(|sent| document::may_hold(sent, name))
    };
    match names.iter().find(is_elsewhere) {
        Some(name) => Err(Reason::AmbiguousRequest
            .because(format!("the parameter `{name}` is also outside the query"))),
        None => Ok(()),
    }
}
