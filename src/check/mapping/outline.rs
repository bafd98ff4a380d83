//! Finds the route for a request that is known only in outline: it has no headers or body, and may
//! lack its host, its query, or the values in a path such as `/tasks/{id}`. Whatever is left out must
//! make no difference to the route or to what it reads.

use std::cmp::Ordering;

use super::index::accepted_methods;
use super::matched::Match;
use super::pattern::{Case, Part, Pattern};
use super::route::Route;
use super::source::{Location, Source};
use super::table::RouteTable;
use super::values::Purpose;
use crate::check::request::Request;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_name;

const STAND_IN: &str = "placeholder";

pub struct Outline {
    /// The path and query, with a stand-in for each placeholder.
    target: String,
    /// One for each segment of a path with placeholders, and otherwise empty.
    parts: Vec<Part>,
    has_host: bool,
    has_query: bool,
}

impl Outline {
    pub fn new(written: &str, has_host: bool) -> Result<Self, Refusal> {
        let malformed = || lacking("a placeholder is written {name}, and only in the path".into());
        let (path, query) = written.split_once('?').map_or((written, None), |(p, q)| (p, Some(q)));
        if query.is_some_and(|query| query.contains(['{', '}'])) {
            return Err(malformed());
        }
        let mut pieces = written.split('{');
        let mut target = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let named = piece.split_once('}').filter(|(name, _)| is_name(name, b"_-."));
            target.extend([STAND_IN, named.ok_or_else(malformed)?.1]);
        }
        // Routers write their templates in these ways too, which would pass for one resource's id.
        let is_foreign = |s: &str| ["<", "[", "*", "%7B", "%7b"].iter().any(|at| s.starts_with(at));
        if path.split('/').any(is_foreign) {
            return Err(malformed());
        }
        let is_template = path.contains(['{', '}']) || path.split('/').any(|s| s.starts_with(':'));
        let parts = match is_template {
            true => Pattern::path(path).map_err(|_| malformed())?.parts,
            false => Vec::new(),
        };
        if parts.contains(&Part::Rest) || (is_template && path.contains('<')) {
            return Err(malformed());
        }
        Ok(Self { target, parts, has_host, has_query: query.is_some() })
    }

    pub fn target(&self) -> &str {
        &self.target
    }

    pub fn has_placeholders(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Whether the route takes its resource's id, or a part of it, from a placeholder.
    pub fn leaves_id_open(&self, route: &Route) -> bool {
        route.plain().is_some_and(|target| target.bindings.id().any(|id| self.leaves_open(id)))
    }

    /// The segment at this position, if it has a placeholder.
    fn open_part(&self, position: usize) -> Option<&Part> {
        self.parts.get(position).filter(|part| part.literal().is_none())
    }

    fn leaves_open(&self, source: &Source) -> bool {
        let Location::Path(capture) = &source.location else { return false };
        let taken = capture.range(self.parts.len());
        taken.into_iter().flatten().any(|position| self.open_part(position).is_some())
    }

    /// Whether a route that matches the stand-ins would match any other values too.
    fn is_covered_by(&self, route: &Route) -> bool {
        let parts = route.path.stretched_to(self.parts.len()).into_iter().flatten();
        parts.enumerate().all(|(position, part)| match (part, self.open_part(position)) {
            (_, None) | (Part::Parameter | Part::Gap | Part::Rest, _) => true,
            (Part::Mixed(wanted), Some(Part::Mixed(open))) => wanted == open,
            _ => false,
        })
    }

    /// Refuses a route that reads something which the outline lacks.
    fn require_sources(&self, route: &Route) -> Result<(), Refusal> {
        if let Some(endpoint) = route.endpoint() {
            let protocol = endpoint.protocol();
            return Err(lacking(format!("a {protocol} request is decided by its body")));
        }
        let Some(target) = route.plain() else { return Ok(()) };
        let bindings = &target.bindings;
        let values = bindings.values.iter().map(|one| (&one.source, one.purpose == Purpose::Id));
        for (source, is_id) in bindings.tenant.iter().map(|tenant| (tenant, false)).chain(values) {
            let advice = match source.location {
                Location::Path(_) if !is_id && self.leaves_open(source) => {
                    "fill in its placeholder"
                }
                Location::Label(_) if !self.has_host => "give `context.host`",
                Location::Query(_) if !self.has_query => "add the query to the path",
                Location::Path(_) | Location::Label(_) | Location::Query(_) => continue,
                Location::Header(_) | Location::Extension(_) | Location::Field(_) => {
                    "ask for its permission instead"
                }
            };
            return Err(lacking(format!("the route reads {}; {advice}", source.written)));
        }
        Ok(())
    }
}

impl RouteTable {
    /// `request` must have the outline's target.
    pub fn find_outlined(
        &self,
        request: &Request,
        outline: &Outline,
    ) -> Result<Match<'_>, Refusal> {
        let method = request.raw.method;
        if request.method_override(self.allows_method_override)?.is_some() {
            return Err(lacking("the request overrides its method".into()));
        }
        if !outline.has_query && !self.query_names(request, method).is_empty() {
            return Err(lacking("the query chooses the route; add it to the path".into()));
        }
        let found = self.find(request, method);
        let route = found.as_ref().ok().map(|matched| matched.route);
        if !outline.has_host && self.may_take(request, outline).any(|other| !other.takes_any_host())
        {
            return Err(lacking("the host chooses the route; give `context.host`".into()));
        }
        if outline.has_placeholders() {
            request.path.oddities().require_within(Default::default())?;
            if self.may_take(request, outline).any(|other| is_rival(other, route, request, outline))
            {
                return Err(lacking("a placeholder's value chooses the route; fill it in".into()));
            }
        }
        route.map_or(Ok(()), |route| outline.require_sources(route))?;
        found
    }

    /// The routes that may match for some value of what the outline lacks. Always an over-estimate.
    fn may_take(&self, request: &Request, outline: &Outline) -> impl Iterator<Item = &Route> {
        let (methods, count) = accepted_methods(request.raw.method);
        let labels = Vec::from_iter(request.host.rsplit('.'));
        // Such a path has other readings, even with another number of segments.
        let is_odd = !request.path.oddities().is_empty();
        self.with_closed_paths().iter().filter(move |route| {
            let takes_method = methods.iter().take(count).any(|m| *m == route.method.as_deref());
            (takes_method || !route.is_plain())
                && (!outline.has_host || route.host.matches(&labels, Case::Ignored))
                && (is_odd || self.may_match_path(route, request, outline))
        })
    }

    fn may_match_path(&self, route: &Route, request: &Request, outline: &Outline) -> bool {
        let segments = &request.path.segments;
        let Some(parts) = route.path.stretched_to(segments.len()) else { return false };
        parts.zip(segments).enumerate().all(|(position, (part, segment))| {
            let may_have_suffix = position + 1 == segments.len() && !self.suffixes.is_empty();
            let stem = || self.suffixes.split(&segment.text, Case::Ignored).map(|(stem, _)| stem);
            match (outline.open_part(position), part) {
                (Some(_), _) if may_have_suffix => true,
                (Some(open), Part::Literal(text)) => open.matches(text, Case::Ignored),
                (Some(Part::Mixed(open)), Part::Mixed(other)) => {
                    open.combined_with(other).is_some()
                }
                (Some(_), _) => true,
                (None, _) => {
                    part.matches(&segment.text, Case::Ignored)
                        || (may_have_suffix
                            && stem().is_some_and(|s| part.matches(s, Case::Ignored)))
                }
            }
        })
    }
}

/// Whether `other` could take some values from the route that the stand-ins have `found`.
fn is_rival(other: &Route, found: Option<&Route>, request: &Request, outline: &Outline) -> bool {
    let segments = &request.path.segments;
    match found {
        Some(found) if std::ptr::eq(found, other) => !outline.is_covered_by(found),
        // It has had its chance, and ranks the same for every value.
        _ if other.path.matches(segments, Case::Exact) && outline.is_covered_by(other) => false,
        Some(found) if other.is_plain() => {
            found.compare_urls(other, segments.len()) != Some(Ordering::Greater)
        }
        _ => true,
    }
}

fn lacking(detail: String) -> Refusal {
    Reason::BadParameter.because(detail)
}
