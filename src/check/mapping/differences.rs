//! Compares what two routes, or two rules of an endpoint, require of a request. `diff` reports the
//! result.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::source::Source;
use super::values::{Binding, Bindings, Purpose};
use crate::check::vocabulary::Permission;

/// Whether a change lets fewer requests through, or more.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Narrower,
    /// Also used when we cannot show that a change is narrower.
    Wider,
}

/// Each change, with the words that `diff` prints for it.
pub type Differences = Vec<(Direction, String)>;

/// Whether entity data gives a tenant to any resource of this Cedar type. An id of that type can
/// then decide which tenant a request acts in.
pub type HasListedTenants<'f> = &'f dyn Fn(&str) -> bool;

pub(super) fn wider(what: impl Into<String>) -> (Direction, String) {
    (Direction::Wider, what.into())
}

/// Under audit mode a stricter rule can be wider: its 403 is let through, and may come before a 400
/// that was enforced.
pub(super) fn widen_if_audited(differences: &mut Differences, is_audited: bool) {
    for (direction, what) in differences.iter_mut().filter(|_| is_audited) {
        if *direction == Direction::Narrower {
            (*direction, *what) = wider(format!("{what}, but audit mode lets that through"));
        }
    }
}

pub(super) fn limit_differences(old: &[usize], new: &[usize]) -> Differences {
    let has_higher = |from: &[usize], to: &[usize]| from.iter().zip(to).any(|(from, to)| to > from);
    let higher = has_higher(old, new).then(|| wider("has a higher limit"));
    let lower = has_higher(new, old).then(|| (Direction::Narrower, "has a lower limit".to_owned()));
    higher.into_iter().chain(lower).collect()
}

/// What a route or an endpoint's rule requires. The default requires nothing, like a public route.
#[derive(Default, PartialEq)]
pub struct ComparableRequirements {
    pub needs_caller: bool,
    pub permissions: BTreeSet<String>,
    /// Whether every request must name its tenant, so that entity data cannot choose it.
    pub requires_tenant: bool,
    /// Where the tenant, the id, each attribute and each field of `context` are read from.
    pub sources: BTreeMap<String, SourceIdentity>,
}

/// Says where in a request a value is read from.
#[derive(Default, PartialEq)]
pub struct SourceIdentity {
    /// Two sources with the same key read the same value.
    pub key: String,
    /// How messages name the source.
    pub written: String,
}

impl ComparableRequirements {
    pub fn of(needs_caller: bool, permissions: &[Arc<Permission>], bindings: &Bindings) -> Self {
        Self {
            needs_caller,
            permissions: permissions.iter().map(|permission| permission.name.clone()).collect(),
            requires_tenant: bindings.tenant.as_ref().is_some_and(|tenant| !tenant.optional),
            sources: bindings.identities(),
        }
    }

    /// A side is None if it denies every request.
    pub fn differences(old: Option<&Self>, new: Option<&Self>) -> Differences {
        let (old, new) = match (old, new) {
            (None, None) => return Vec::new(),
            (None, Some(new)) => {
                return vec![wider(format!("was denied, and now {}", new.describe()))];
            }
            (Some(_), None) => return vec![(Direction::Narrower, "is now denied".to_owned())],
            (Some(old), Some(new)) => (old, new),
        };
        let mut differences = Differences::new();
        if (old.needs_caller, &old.permissions) != (new.needs_caller, &new.permissions) {
            let is_stricter = new.needs_caller >= old.needs_caller
                && new.permissions.is_superset(&old.permissions);
            // If the id is looked up as another kind of resource, entity data may give that one
            // another tenant, and the request would act there.
            let resources = |side: &Self| {
                BTreeSet::from_iter(
                    side.permissions.iter().map(|name| name.split(':').next().map(str::to_owned)),
                )
            };
            let may_change_tenant = !old.permissions.is_empty()
                && new.sources.contains_key("id")
                && !new.requires_tenant
                && resources(old) != resources(new);
            let direction = if is_stricter && !may_change_tenant {
                Direction::Narrower
            } else {
                Direction::Wider
            };
            differences
                .push((direction, format!("now {} (before: {})", new.describe(), old.describe())));
        }
        for name in BTreeSet::from_iter(old.sources.keys().chain(new.sources.keys())) {
            let (before, after) = (old.sources.get(name), new.sources.get(name));
            let is_unchanged =
                before.zip(after).is_some_and(|(before, after)| before.key == after.key);
            // Without a permission no policy reads the value. If the old side had none, only a
            // new tenant can let a request do more than before.
            let is_irrelevant =
                new.permissions.is_empty() || (old.permissions.is_empty() && name != "tenant");
            if is_unchanged || is_irrelevant {
                continue;
            }
            // Given another value, policies may decide either way, so this counts as wider.
            differences.push(match after {
                Some(SourceIdentity { written, .. }) => {
                    wider(format!("now takes its {name} from {written}"))
                }
                None => wider(format!("no longer reads its {name} from the request")),
            });
        }
        differences
    }

    fn describe(&self) -> String {
        match Vec::from_iter(self.permissions.iter().map(String::as_str)).join(" and ") {
            _ if !self.needs_caller => "is public".to_owned(),
            names if names.is_empty() => "needs only a credential".to_owned(),
            names => format!("needs {names}"),
        }
    }
}

impl Bindings {
    /// Each source by what it is read for, such as `id` or `attribute owner`.
    pub(super) fn identities(&self) -> BTreeMap<String, SourceIdentity> {
        let tenant = self.tenant.iter().map(|source| ("tenant".to_owned(), source.identity()));
        let mut all = BTreeMap::from_iter(tenant);
        for Binding { purpose, kind, source } in &self.values {
            let SourceIdentity { key, written } = source.identity();
            let (name, written) = match purpose {
                Purpose::Id => ("id".to_owned(), written),
                Purpose::Attribute(name) => {
                    (format!("attribute {name}"), format!("{written}, as a {kind}"))
                }
                Purpose::Context(name) => {
                    (format!("context.{name}"), format!("{written}, as a {kind}"))
                }
            };
            let identity = all.entry(name).or_default();
            // The type is compared too, because a value that one type refuses may pass as another.
            identity.key += &format!("{key} {kind};");
            identity.written += if identity.written.is_empty() { "" } else { " and " };
            identity.written += &written;
        }
        all
    }
}

impl Source {
    /// The key has a path parameter's position and not its name, so renaming one is no change.
    pub(super) fn identity(&self) -> SourceIdentity {
        SourceIdentity {
            key: format!("{:?} {}", self.location, self.optional),
            written: format!("{}{}", self.written, if self.optional { ", if given" } else { "" }),
        }
    }
}
