//! What one route table asks of a request that another does not.
//!
//! It compares the routes that requests really get, so a new route that takes requests from an old
//! one shows as a change to those requests. Whatever it cannot show to be narrower is wider.

mod gate;
mod overlap;

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;

use super::route::{Route, Target};
use super::{CredentialKind, Match, Mode, RouteTable, Sample};
use crate::request::{OwnedRequest, Request};
pub(super) use gate::Gate;
use overlap::Overlaps;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Narrower,
    /// Also where it only may be.
    Wider,
}

pub struct RouteChange {
    pub route: String,
    pub direction: Direction,
    pub what: String,
    /// The permissions that the route needs, before or after.
    pub permissions: BTreeSet<String>,
    /// A request that the change touches, and the tenant that it names, if any.
    pub sample: Option<(Sample, String)>,
}

pub(super) type Differences = Vec<(Direction, String)>;

/// Whether entity data gives a tenant to any resource of this Cedar type. An id of that type can
/// then decide which tenant a request acts in.
pub type HasListedTenants<'f> = &'f dyn Fn(&str) -> bool;

impl RouteTable {
    pub fn changes_to(&self, new: &Self, has_listed_tenants: HasListedTenants) -> Vec<RouteChange> {
        let overlaps = Overlaps::of(self, new);
        let (mut compared, mut changes) = (HashSet::new(), Vec::new());
        for mut sample in overlaps.samples() {
            let [before, after] = [self, new].map(|table| table.match_of(&sample));
            let routes = [&before, &after].map(|found| found.as_ref().map(|found| found.route));
            let shows_other_method = before.zip(after).is_some_and(|(a, b)| a.method != b.method);
            let is_newly_accepted =
                self.refuses_spelling(&sample) && !new.refuses_spelling(&sample);
            let names = routes.map(|route| route.map(|route| &route.name));
            let is_first = compared.insert((names, false, false));
            let mut found = Differences::new();
            if is_first {
                found = differences(routes, has_listed_tenants);
            }
            if shows_other_method && compared.insert((names, true, false)) {
                found.push(wider("may show policies another method for HEAD"));
            }
            if is_newly_accepted && routes[1].is_some() && compared.insert((names, false, true)) {
                found.push(wider("is no longer refused as a path with two readings"));
            }
            if found.is_empty() {
                continue;
            }

            let involved = || routes.into_iter().flatten();
            for source in involved().flat_map(Route::parameters) {
                sample.put(source, overlaps.filler());
            }
            let is_plain = involved().all(|route| route.graphql().is_none());
            let permissions = involved().filter(|_| is_plain).flat_map(Route::permissions);
            let permissions = BTreeSet::from_iter(permissions.map(|(p, _)| p.name.clone()));
            changes.extend(found.into_iter().map(|(direction, what)| RouteChange {
                route: title(routes),
                direction,
                what,
                permissions: permissions.clone(),
                sample: is_plain.then(|| (sample.clone(), overlaps.filler().to_owned())),
            }));
        }
        changes
    }

    /// Goes by the segments themselves, so that no way of spelling them can hide the route.
    fn match_of(&self, sample: &Sample) -> Option<Match<'_>> {
        let labels = Vec::from_iter(sample.labels.iter().map(String::as_str));
        self.find_exactly(&labels, &sample.segments, &sample.method)
    }

    /// Whether the sample is a 400, even when it is spelt in the plainest way.
    fn refuses_spelling(&self, sample: &Sample) -> bool {
        let owned = OwnedRequest::new(&sample.method, &sample.url(), Timestamp::UNIX_EPOCH);
        let raw = owned.as_raw();
        let found = Request::parse(&raw).and_then(|request| self.find(&request, raw.method));
        found.is_err_and(|refusal| refusal.reason.public().status == 400)
    }
}

pub(super) fn wider(what: impl Into<String>) -> (Direction, String) {
    (Direction::Wider, what.into())
}

fn title(routes: [Option<&Route>; 2]) -> String {
    // A closed path that is enforced is denied, like one that has no route.
    let name = |route: Option<&Route>| Some(route.filter(|r| gate_of(r).is_some())?.name.clone());
    match routes.map(name) {
        [Some(old), Some(new)] if old != new => format!("{old}, where it is now {new}"),
        [old, new] => new.or(old).or(routes[0].map(|route| route.name.clone())).unwrap_or_default(),
    }
}

fn differences(
    [old, new]: [Option<&Route>; 2],
    has_listed_tenants: HasListedTenants,
) -> Differences {
    let mut found = match [old, new].map(|route| route.and_then(Route::graphql)) {
        [Some(before), Some(after)] => {
            before.differences(after, new.is_some_and(Route::is_audited), has_listed_tenants)
        }
        [None, Some(_)] => vec![wider("is a new GraphQL endpoint")],
        [Some(_), None] if new.and_then(gate_of).is_some() => {
            vec![wider("is no longer read as GraphQL")]
        }
        _ => Gate::differences(old.and_then(gate_of).as_ref(), new.and_then(gate_of).as_ref()),
    };
    let insists =
        |route: Option<&Route>| route.is_some_and(|r| r.options.mode == Some(Mode::Enforce));
    match [old, new].map(|route| route.filter(|route| gate_of(route).is_some())) {
        [Some(old), Some(new)] => {
            let (before, after) = (leniencies(old), leniencies(new));
            found.extend(after.difference(&before).map(|what| wider(format!("now {what}"))));
            let lost = before.difference(&after);
            found.extend(lost.map(|what| (Direction::Narrower, format!("no longer {what}"))));
        }
        // Under `mode: audit` in the configuration, a path with no route is let through.
        [_, None] if insists(old) && !insists(new) => {
            found.push(wider("now lets audit mode apply"))
        }
        _ => {}
    }
    found
}

/// None for a route that denies every request.
fn gate_of(route: &Route) -> Option<Gate> {
    match &route.target {
        Target::Plain(needs) => Some(Gate::of(needs)),
        Target::Graphql(_) => Some(Gate::default()),
        Target::Closed => {
            let needs_caller = route.options.mode == Some(Mode::Audit);
            route.is_audited().then(|| Gate { needs_caller, ..Gate::default() })
        }
    }
}

/// Each setting that lets more through than its opposite would.
fn leniencies(route: &Route) -> BTreeSet<String> {
    let (options, mode) = (route.options, route.options.mode);
    let flags = [
        (mode != Some(Mode::Enforce), "lets audit mode apply"),
        (
            matches!(mode, Some(Mode::Audit | Mode::AuditAll)),
            "lets callers through without permission",
        ),
        (mode == Some(Mode::AuditAll), "lets requests through without a credential"),
        (options.allow_unverified_email, "takes unverified e-mail addresses"),
        (options.identify, "passes on an identity where no policy is asked"),
        (!options.streaming, "lets a stream outlast its credential"),
    ];
    let kinds = <CredentialKind as clap::ValueEnum>::value_variants()
        .iter()
        .filter(|kind| route.accepts(**kind));
    let oddities =
        route.allowed_oddities.each().map(|oddity| format!("allows {oddity:?} in its path"));
    let flags = flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, what)| what.to_owned());
    flags.chain(kinds.map(|kind| format!("accepts {}", kind.name()))).chain(oddities).collect()
}
