//! What one route table asks of a request that another does not.
//!
//! It compares the routes that requests really get, so a new route that takes requests from an old
//! one shows as a change to those requests.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::pattern::{Part, Pattern};
use super::route::{Route, Target, USUAL_METHODS};
use super::source::Source;
use super::{CredentialKind, Mode, RouteTable, Sample};
use crate::request::{OwnedRequest, Request};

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
    /// A request that the change touches, and the tenant that it names, if any.
    pub sample: Option<(Sample, String)>,
}

/// What a route or a GraphQL rule demands.
#[derive(Default, PartialEq)]
pub(super) struct Gate {
    pub needs_caller: bool,
    pub permissions: BTreeSet<String>,
    /// Where the tenant, the id and each attribute come from: for comparing, and as written.
    pub sources: BTreeMap<String, (String, String)>,
}

pub(super) type Differences = Vec<(Direction, String)>;

impl RouteTable {
    pub fn changes_to(&self, new: &Self) -> Vec<RouteChange> {
        let all = Vec::from_iter(self.with_closed_paths().iter().chain(new.with_closed_paths()));
        let is_taken = |word: &String| {
            all.iter()
                .flat_map(|route| route.path.0.iter().chain(&route.host.0))
                .any(|part| matches!(part, Part::Literal(text) if text.eq_ignore_ascii_case(word)))
        };
        let mut words = std::iter::once("acme".to_owned()).chain((1..).map(|n| format!("acme{n}")));
        let filler = words.find(|word| !is_taken(word)).unwrap_or_default();
        let methods = BTreeSet::from_iter(
            all.iter().filter_map(|route| route.method.as_deref()).chain(USUAL_METHODS),
        );
        let [before, after] = [self, new].map(|table| {
            BTreeSet::from_iter(table.with_closed_paths().iter().map(|route| &route.name))
        });
        // Between two routes that both tables have, the same one wins in both.
        let moved = Vec::from_iter(
            all.iter()
                .filter(|route| !before.contains(&route.name) || !after.contains(&route.name)),
        );
        let pairs = all
            .iter()
            .map(|route| (route, route))
            .chain(moved.into_iter().flat_map(|one| all.iter().map(move |other| (one, other))));
        let longest = |of: fn(&Route) -> &Pattern| {
            all.iter().map(|route| of(route).0.len()).max().unwrap_or(0) + 1
        };
        let has_hosts = all.iter().any(|route| route.host.0 != [Part::Rest]);
        let lengths = (
            if has_hosts { longest(|route| &route.host) } else { 0 },
            longest(|route| &route.path),
        );

        let (mut seen, mut changes) = (BTreeSet::new(), Vec::new());
        for mut sample in
            pairs.flat_map(|(one, other)| in_both([one, other], &methods, lengths, &filler))
        {
            let [old, new] = [self, new].map(|table| table.route_for(&sample));
            if !seen.insert([old, new].map(|route| route.map(|route| &route.name))) {
                continue;
            }
            old.iter()
                .chain(&new)
                .flat_map(|route| route.parameters())
                .for_each(|source| sample.put(source, &filler));
            let route = match (old.map(|route| &route.name), new.map(|route| &route.name)) {
                (Some(old), Some(new)) if old != new => format!("{old}, where it is now {new}"),
                (old, new) => new.or(old).cloned().unwrap_or_default(),
            };
            let sample = old
                .iter()
                .chain(&new)
                .all(|route| route.graphql().is_none())
                .then(|| (sample, filler.clone()));
            let found = differences(old, new).into_iter();
            changes.extend(found.map(|(direction, what)| RouteChange {
                route: route.clone(),
                direction,
                what,
                sample: sample.clone(),
            }));
        }
        changes
    }

    fn route_for(&self, sample: &Sample) -> Option<&Route> {
        let owned = OwnedRequest::new(&sample.method, &sample.url(), Timestamp::UNIX_EPOCH);
        let raw = owned.as_raw();
        Some(self.find(&Request::parse(&raw).ok()?, raw.method).ok()?.route)
            .filter(|route| !route.is_closed())
    }
}

/// The least specific requests that both routes match, at each length. Any other request that both
/// match has the same winners as one of these, or a winner that another pair finds.
fn in_both(
    routes: [&Route; 2],
    methods: &BTreeSet<&str>,
    (labels, segments): (usize, usize),
    filler: &str,
) -> Vec<Sample> {
    let texts = |patterns: [&Pattern; 2], most: usize| {
        Vec::from_iter((0..=most).filter_map(|length| unify(patterns, length, filler)))
    };
    let paths = texts(routes.map(|route| &route.path), segments);
    // With no labels the host would be `localhost`, which a route may name.
    let mut hosts = texts(routes.map(|route| &route.host), labels);
    hosts.retain(|host| labels == 0 || !host.is_empty());
    let takes = |route: &&Route, method: &str| {
        route.method.as_deref().is_none_or(|own| own == method || (own, method) == ("GET", "HEAD"))
    };
    let methods = methods.iter().filter(|method| routes.iter().all(|route| takes(route, method)));
    let (hosts, paths) = (&hosts, &paths);
    methods
        .flat_map(|method| {
            hosts.iter().flat_map(move |host| {
                paths.iter().map(move |path| Sample::new(method, host.clone(), path.clone()))
            })
        })
        .collect()
}

fn unify(patterns: [&Pattern; 2], length: usize, filler: &str) -> Option<Vec<String>> {
    let fits = |Pattern(parts): &&Pattern| {
        if parts.last() == Some(&Part::Rest) {
            parts.len() <= length + 1
        } else {
            parts.len() == length
        }
    };
    patterns.iter().all(fits).then_some(())?;
    let text = |place: usize| {
        let [one, other] = patterns.map(|pattern| {
            if let Some(Part::Literal(text)) = pattern.0.get(place) {
                Some(text.as_str())
            } else {
                None
            }
        });
        (one.is_none() || other.is_none() || one == other)
            .then(|| one.or(other).unwrap_or(filler).to_owned())
    };
    (0..length).map(text).collect()
}

fn differences(old: Option<&Route>, new: Option<&Route>) -> Differences {
    let gate = |route: &Route| match &route.target {
        Target::Plain(needs) => {
            let named = [("tenant", &needs.tenant), ("id", &needs.id)]
                .into_iter()
                .filter_map(|(name, source)| Some((name, source.as_ref()?)));
            let sources = named
                .chain(needs.attributes.iter().map(|(name, _, source)| (name.as_str(), source)));
            Gate {
                needs_caller: !needs.public,
                permissions: needs
                    .permissions
                    .iter()
                    .map(|permission| permission.name.clone())
                    .collect(),
                sources: sources
                    .map(|(name, source)| (name.to_owned(), source.identity()))
                    .collect(),
            }
        }
        _ => Gate::default(),
    };
    let mut found = match [old, new].map(|route| route.map(|route| (route, route.graphql()))) {
        [Some((_, Some(old))), Some((_, Some(new)))] => old.differences(new),
        [_, Some((_, Some(_)))] => vec![(Direction::Wider, "is a new GraphQL endpoint".to_owned())],
        [Some((_, Some(_))), Some(_)] => {
            vec![(Direction::Wider, "is no longer read as GraphQL".to_owned())]
        }
        _ => Gate::differences(old.map(gate).as_ref(), new.map(gate).as_ref()),
    };
    if let (Some(old), Some(new)) = (old, new) {
        let methods = [old, new].map(|route| route.method.as_deref());
        if methods[0] != methods[1] && methods.contains(&Some("HEAD")) {
            found.push((Direction::Wider, "may show policies another method for HEAD".to_owned()));
        }
        let (before, after) = (leniencies(old), leniencies(new));
        found.extend(
            after.difference(&before).map(|what| (Direction::Wider, format!("now {what}"))),
        );
        found.extend(
            before
                .difference(&after)
                .map(|what| (Direction::Narrower, format!("no longer {what}"))),
        );
    }
    found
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

impl Source {
    /// Renaming a parameter changes nothing.
    pub(super) fn identity(&self) -> (String, String) {
        (
            format!("{:?} {}", self.place, self.optional),
            format!("{}{}", self.written, if self.optional { ", if given" } else { "" }),
        )
    }
}

impl Gate {
    /// None denies.
    pub fn differences(old: Option<&Self>, new: Option<&Self>) -> Differences {
        let (old, new) = match (old, new) {
            (None, None) => return Vec::new(),
            (None, Some(new)) => {
                return vec![(Direction::Wider, format!("was denied, and now {}", new.demand()))];
            }
            (Some(_), None) => return vec![(Direction::Narrower, "is now denied".to_owned())],
            (Some(old), Some(new)) => (old, new),
        };
        let mut found = Differences::new();
        if (old.needs_caller, &old.permissions) != (new.needs_caller, &new.permissions) {
            let is_stricter = new.needs_caller >= old.needs_caller
                && new.permissions.is_superset(&old.permissions);
            // Entity data about another resource of that id can move the request to another tenant.
            let resources = |gate: &Self| {
                BTreeSet::from_iter(
                    gate.permissions.iter().map(|name| name.split(':').next().map(str::to_owned)),
                )
            };
            let may_move = !old.permissions.is_empty()
                && new.sources.contains_key("id")
                && !new.sources.contains_key("tenant")
                && resources(old) != resources(new);
            let direction =
                if is_stricter && !may_move { Direction::Narrower } else { Direction::Wider };
            found.push((direction, format!("now {} (before: {})", new.demand(), old.demand())));
        }
        for name in BTreeSet::from_iter(old.sources.keys().chain(new.sources.keys())) {
            // With other facts, policies may decide either way.
            found.extend(match (old.sources.get(name), new.sources.get(name)) {
                (Some(before), Some(after)) if before.0 == after.0 => None,
                _ if new.permissions.is_empty()
                    || (old.permissions.is_empty() && name != "tenant") =>
                {
                    None
                }
                (_, Some((_, written))) => {
                    Some((Direction::Wider, format!("now takes its {name} from {written}")))
                }
                (_, None) => {
                    Some((Direction::Wider, format!("no longer reads its {name} from the request")))
                }
            });
        }
        found
    }

    fn demand(&self) -> String {
        match Vec::from_iter(self.permissions.iter().map(String::as_str)).join(" and ") {
            _ if !self.needs_caller => "is public".to_owned(),
            names if names.is_empty() => "needs only a credential".to_owned(),
            names => format!("needs {names}"),
        }
    }
}
