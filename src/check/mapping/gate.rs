//! What a route or an endpoint's rule demands of a request, in a form that can be compared.

use std::collections::{BTreeMap, BTreeSet};

use super::plain::PlainTarget;
use super::source::Source;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Narrower,
    /// Also where it only may be.
    Wider,
}

pub type Differences = Vec<(Direction, String)>;

/// Whether entity data gives a tenant to any resource of this Cedar type. An id of that type can
/// then decide which tenant a request acts in.
pub type HasListedTenants<'f> = &'f dyn Fn(&str) -> bool;

pub(super) fn wider(what: impl Into<String>) -> (Direction, String) {
    (Direction::Wider, what.into())
}

#[derive(Default, PartialEq)]
pub struct Gate {
    pub needs_caller: bool,
    pub permissions: BTreeSet<String>,
    /// Whether every request names its tenant, so that entity data has no say in it.
    pub requires_tenant: bool,
    /// Where the tenant, the id and each attribute come from: for comparing, and as written.
    pub sources: BTreeMap<String, (String, String)>,
}

impl Gate {
    pub(super) fn of(needs: &PlainTarget) -> Self {
        let mut sources = BTreeMap::new();
        for (name, source) in [("tenant", &needs.tenant), ("id", &needs.id)] {
            sources.extend(source.iter().map(|source| (name.to_owned(), source.identity())));
        }
        for (name, declared, source) in &needs.attributes {
            // A value that one type refuses may pass as another.
            let (compared, written) = source.identity();
            let source = (format!("{compared} {declared}"), format!("{written}, as a {declared}"));
            sources.insert(format!("attribute {name}"), source);
        }
        let permissions = needs.permissions.iter().map(|permission| permission.name.clone());
        Self {
            needs_caller: !needs.public,
            permissions: permissions.collect(),
            requires_tenant: needs.tenant.as_ref().is_some_and(|tenant| !tenant.optional),
            sources,
        }
    }

    /// None denies.
    pub fn differences(old: Option<&Self>, new: Option<&Self>) -> Differences {
        let (old, new) = match (old, new) {
            (None, None) => return Vec::new(),
            (None, Some(new)) => {
                return vec![wider(format!("was denied, and now {}", new.requirements()))];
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
                && !new.requires_tenant
                && resources(old) != resources(new);
            let direction =
                if is_stricter && !may_move { Direction::Narrower } else { Direction::Wider };
            found.push((
                direction,
                format!("now {} (before: {})", new.requirements(), old.requirements()),
            ));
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
                    Some(wider(format!("now takes its {name} from {written}")))
                }
                (_, None) => Some(wider(format!("no longer reads its {name} from the request"))),
            });
        }
        found
    }

    fn requirements(&self) -> String {
        match Vec::from_iter(self.permissions.iter().map(String::as_str)).join(" and ") {
            _ if !self.needs_caller => "is public".to_owned(),
            names if names.is_empty() => "needs only a credential".to_owned(),
            names => format!("needs {names}"),
        }
    }
}

impl Source {
    /// Renaming a parameter changes nothing.
    pub(super) fn identity(&self) -> (String, String) {
        (
            format!("{:?} {}", self.location, self.optional),
            format!("{}{}", self.written, if self.optional { ", if given" } else { "" }),
        )
    }
}
