//! Refuses a path that the application's router could send to another route than ours.
//!
//! Servers normalize paths differently, so one path can have several readings. `RouteTable::find`
//! looks up each reading, and this file decides whether the route that it reaches is a risk.

use std::cmp::Ordering;

use super::Source;
use super::route::{Route, Target};
use super::source::Location;
use crate::check::request::{Path, Reading};
use crate::common::refusal::{Reason, Refusal};

const VALUE_DIFFERS: &str = "would be another value for some servers";

impl Route {
    /// `self` is the route that we matched, and `other` is the one that a server would run for its
    /// `reading` of the path. Refuses the path if that server would do something that we have not
    /// checked.
    pub(super) fn require_unambiguous(
        &self,
        other: &Self,
        path: &Path,
        reading: &Reading,
    ) -> Result<(), Refusal> {
        // With `allow_in_path`, the author says that the server keeps each parameter whole. So a
        // reading that splits or drops a segment may reach a `**` route, or else any such route
        // would make the setting useless. We do not rely on this for a public route, where it could
        // let an anonymous caller reach a protected one.
        let tolerates_fallback = !path.oddities().is_empty()
            && reading.pieces.len() != path.segments.len()
            && !self.is_public();
        if other.conflicts_with(self, tolerates_fallback) {
            let detail = format!("some servers would read the path as `{}`", other.name);
            return Err(Reason::AmbiguousPath.because(detail));
        }
        // No value that the route reads may be pushed out of its position. Only the tenant must
        // also keep its exact text, because `allow_in_path` exists for ids with unusual characters.
        let reads_other_value = |source: &&Source| {
            let Location::Segment(index) = source.location else { return false };
            let is_tenant = other.tenant().is_some_and(|tenant| tenant.written == source.written);
            reading.changes(path, index) && (is_tenant || reading.shifts(index))
        };
        match other.sources().find(reads_other_value) {
            Some(source) => Err(source.refuse(VALUE_DIFFERS)),
            None => Ok(()),
        }
    }

    /// Refuses a tenant in the path that some server would normalize into another name.
    pub(super) fn require_plain_tenant(&self, path: &Path) -> Result<(), Refusal> {
        let Some(source @ Source { location: Location::Segment(index), .. }) = self.tenant() else {
            return Ok(());
        };
        match path.segments.get(*index) {
            Some(segment) if !segment.oddities.is_empty() => {
                Err(source.refuse("is the tenant, so `allow_in_path` does not cover it"))
            }
            Some(segment) if !segment.is_plain() => Err(source.refuse(VALUE_DIFFERS)),
            _ => Ok(()),
        }
    }

    /// Whether it is unsafe for a server to run this route when we have checked `matched`.
    fn conflicts_with(&self, matched: &Self, tolerates_fallback: bool) -> bool {
        let rank = |route: &Self| {
            (route.host.specificity(), route.path.specificity(), route.method.is_some())
        };
        let is_endpoint = |route: &Self| !matches!(route.target, Target::Plain(_));
        match rank(self).cmp(&rank(matched)) {
            // A plain route never looks at the body, which is what an endpoint acts on.
            _ if is_endpoint(self) && !is_endpoint(matched) => true,
            Ordering::Greater => true,
            _ if self.is_public() => false,
            // An author who writes both `/a` and `/A` has a server that tells them apart.
            Ordering::Equal => !self.path.is_equivalent_but_for_case(&matched.path),
            Ordering::Less => !(tolerates_fallback && self.path.is_fallback_for(&matched.path)),
        }
    }

    /// Where the URL or a header names the tenant, if the route reads one.
    pub(super) fn tenant(&self) -> Option<&Source> {
        match &self.target {
            Target::Plain(target) => target.tenant.as_ref(),
            _ => self.endpoint()?.tenant(),
        }
    }
}
