//! Tells audit mode which requests it must not let through, because the application might run a
//! route that is enforced. `default` is the mode of the routes that have none of their own.

use super::matched::require_only_in_query;
use super::route::COMMON_METHODS;
use super::values::document;
use super::{Mode, Route, RouteTable};
use crate::check::request::{Query, RawRequest, Request};
use crate::common::refusal::{Reason, Refusal};

impl Route {
    pub fn is_enforced(&self, default: Mode) -> bool {
        self.options.mode.unwrap_or(default) == Mode::Enforce
    }
}

impl RouteTable {
    /// For a request that has been refused on the route `matched`, or for having none.
    pub fn may_be_enforced(
        &self,
        (raw, method): (&RawRequest, &str),
        (matched, refusal): (Option<&Route>, &Refusal),
        default: Mode,
    ) -> bool {
        let is_enforced = |route: &Route| route.is_enforced(default);
        let is_malformed = match matched {
            // A path below an endpoint may fit another route too, which lookups do not show.
            Some(route) => refusal.reason == Reason::AmbiguousRequest || route.is_closed(),
            None => refusal.reason != Reason::NoRoute,
        };
        let request = match Request::parse(raw) {
            Ok(request) if !is_malformed => request,
            // It could reach any route.
            _ => return self.with_closed_paths().iter().any(is_enforced),
        };
        let by_path = match matched {
            // `allow_in_path` lets another reading of such a path reach a `**` route.
            Some(_) => {
                !request.path.oddities().is_empty()
                    && self.may_reach(&request, method, |r| is_enforced(r) && !r.is_public())
            }
            None => self.may_reach(&request, &method.to_uppercase(), is_enforced),
        };
        // `ANY` takes only the common methods, but the application's handler may take all.
        let takes_any =
            |route: &Route| is_enforced(route) && route.method.is_none() && !route.is_public();
        let by_method = !COMMON_METHODS.contains(&method)
            && COMMON_METHODS.iter().any(|common| self.may_reach(&request, common, takes_any));
        by_path
            || by_method
            || self.may_be_connect_call(&request, method, is_enforced)
            || require_only_in_query(
                &self.enforced_query_names(&request, method, default),
                &request,
            )
            .is_err()
    }

    /// The size from which [`Self::may_be_enforced`] refuses the body of a request without a route.
    pub fn unmatched_body_limit(
        &self,
        request: &Request,
        method: &str,
        default: Mode,
    ) -> Option<usize> {
        let is_read = default != Mode::Enforce
            && document::may_have_names(request.raw)
            && !self.enforced_query_names(request, method, default).is_empty();
        is_read.then_some(document::MAX_BODY_BYTES)
    }

    /// The names by which a body might choose an enforced route, as a query would.
    fn enforced_query_names(&self, request: &Request, method: &str, default: Mode) -> Vec<&str> {
        let passed = self.passed_over(request, method);
        let is_enforced =
            passed.has_enforced_query || (passed.has_default_query && default == Mode::Enforce);
        // A body can also undo what the query says, and so lead to the route that asks for nothing.
        let is_enforced_without = || {
            let bare = Request::parse(request.raw)
                .map(|sent| Request { query: Query::new(b"", false), ..sent });
            bare.is_ok_and(|bare| {
                self.may_reach(&bare, method, |route| {
                    route.is_enforced(default) && !route.is_public()
                })
            })
        };
        match !passed.query_names.is_empty() && (is_enforced || is_enforced_without()) {
            true => passed.query_names,
            false => Vec::new(),
        }
    }
}
