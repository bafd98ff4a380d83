//! Whether it matters that some server reads a path differently.

use std::cmp::Ordering;

use super::Source;
use super::route::{Route, Target};
use super::source::Location;
use crate::check::request::{Path, Reading};
use crate::common::refusal::{Reason, Refusal};

const OTHER_VALUE: &str = "would be another value for some servers";

impl Route {
    /// Refuses a path that we map to this route, if a server that runs `other` for its own `reading`
    /// of it would do something that we have not checked.
    pub(super) fn require_unambiguous(
        &self,
        other: &Self,
        path: &Path,
        reading: &Reading,
    ) -> Result<(), Refusal> {
        // An opt-in says that the server keeps its parameters whole, or a fallback would leave no use
        // for it. That is too little to let an anonymous caller near a protected route.
        let excuses_fallback = !path.oddities().is_empty()
            && reading.pieces.len() != path.segments.len()
            && !self.is_public();
        if other.conflicts_with(self, excuses_fallback) {
            let detail = format!("some servers would read the path as `{}`", other.name);
            return Err(Reason::AmbiguousPath.because(detail));
        }
        // Only the tenant must keep its spelling too, since ids are what opt-ins are for.
        let is_displaced = |source: &&Source| {
            let Location::Segment(index) = source.location else { return false };
            let is_tenant = other.tenant().is_some_and(|tenant| tenant.written == source.written);
            reading.changes(path, index) && (is_tenant || reading.shifts(index))
        };
        other.sources().find(is_displaced).map_or(Ok(()), |source| Err(source.refuse(OTHER_VALUE)))
    }

    pub(super) fn require_plain_tenant(&self, path: &Path) -> Result<(), Refusal> {
        let Some(source @ Source { location: Location::Segment(index), .. }) = self.tenant() else {
            return Ok(());
        };
        match path.segments.get(*index) {
            Some(segment) if !segment.oddities.is_empty() => {
                Err(source.refuse("is the tenant, so `allow_in_path` does not cover it"))
            }
            Some(segment) if !segment.is_plain() => Err(source.refuse(OTHER_VALUE)),
            _ => Ok(()),
        }
    }

    fn conflicts_with(&self, found: &Self, excuses_fallback: bool) -> bool {
        let rank = |route: &Self| {
            (route.host.specificity(), route.path.specificity(), route.method.is_some())
        };
        let is_endpoint = |route: &Self| !matches!(route.target, Target::Plain(_));
        match rank(self).cmp(&rank(found)) {
            _ if is_endpoint(self) && !is_endpoint(found) => true,
            Ordering::Greater => true,
            _ if self.is_public() => false,
            // Whoever writes both `/a` and `/A` has a server that tells them apart.
            Ordering::Equal => !self.path.is_equivalent_but_for_case(&found.path),
            Ordering::Less => !(excuses_fallback && self.path.is_fallback_for(&found.path)),
        }
    }

    pub(super) fn tenant(&self) -> Option<&Source> {
        match &self.target {
            Target::Plain(needs) => needs.tenant.as_ref(),
            _ => self.endpoint()?.tenant(),
        }
    }
}
