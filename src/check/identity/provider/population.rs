//! Keeps one provider from naming another's users and groups.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::settings::CommonSettings;
use crate::check::identity::Caller;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::{first_few, is_name};

/// As `home_population`, this gives every population its prefix.
const NO_HOME: &str = "none";

const CONTESTED_GROUPS: &str = "this limited provider is named like another's population, so its \
    tokens cannot have groups; rename it";

/// Starts the prefix of every provider that a tenant has registered. No configured name has a `:`.
pub const REGISTERED_PREFIX: &str = "tenant:";

/// Starts the prefix of every issuer that one template stands for. No configured name has a `/`.
pub fn family_prefix(provider_name: &str) -> String {
    format!("{provider_name}/")
}

/// The populations of all providers. Ids in the home population have no prefix, and those in any
/// other start with `NAME::`. By default, the home population is the first provider's.
#[derive(Default)]
pub struct Populations {
    home: Option<String>,
    /// The prefixes in use. A name in the home population must not start with one of them.
    prefixes: Arc<HashSet<String>>,
    /// Those of them that providers without limits give their groups.
    shared_group_prefixes: HashSet<String>,
    /// How the prefixes of tenants' providers start, which are not known in advance.
    families: Arc<[String]>,
    has_workloads: bool,
}

/// How one provider's subjects and groups are prefixed.
#[derive(Debug, Default)]
pub struct Naming {
    population: String,
    is_home: bool,
    /// A limited provider never shares groups with another, since entity data can give a group any
    /// role.
    group_prefix: Option<String>,
    /// Set if that prefix is another provider's too, so that no token may have a group.
    has_contested_groups: bool,
    prefixes: Arc<HashSet<String>>,
    families: Arc<[String]>,
    has_workloads: bool,
}

impl Populations {
    pub fn check(providers: &[CommonSettings], home: Option<&At<String>>, report: &mut Report) {
        let mut names = HashSet::new();
        for provider in providers {
            for name in [&provider.name].into_iter().chain(&provider.population) {
                if !is_name(&**name, b"_-.") {
                    report.error(
                        name.node,
                        "a name takes the letters a to z, digits, `_`, `-` and `.`",
                    );
                }
            }
            if !names.insert(&provider.name) {
                report.error(provider.name.node, "another provider has this name");
            }
        }
        let known = || providers.iter().map(population).chain([NO_HOME]);
        if let Some(name) = home.filter(|name| known().all(|known| known != name.as_str())) {
            let problem = Problem::error(format!("no provider has the population `{name}`"));
            report.add(name.node, problem.maybe_help(did_you_mean(name, known())));
        }
    }

    pub fn of(
        providers: &[CommonSettings],
        home: Option<&At<String>>,
        has_workloads: bool,
    ) -> Self {
        let is_home = |name: &&str| home.is_none_or(|home| home.as_str() == *name);
        let home = providers.iter().map(population).find(is_home);
        let shared = providers.iter().filter(|provider| !provider.is_limited()).map(population);
        let shared = shared.filter(|name| Some(*name) != home).map(str::to_owned).collect();
        let prefixes = providers
            .iter()
            .map(population)
            .filter(|name| Some(*name) != home)
            .map(str::to_owned)
            .chain(providers.iter().filter(|p| p.is_limited()).map(private_group_prefix));
        Self {
            prefixes: Arc::new(prefixes.collect()),
            shared_group_prefixes: shared,
            families: Arc::default(),
            home: home.map(str::to_owned),
            has_workloads,
        }
    }

    pub fn reserving(self, families: Arc<[String]>) -> Self {
        Self { families, ..self }
    }

    /// Refuses a reload that changes the ids of a provider's subjects. Its user 42 would otherwise
    /// get what policies and entity data give to someone else. Only setting a new `population` may
    /// change them.
    pub(in crate::check::identity) fn require_same_ids(
        &self,
        provider: &CommonSettings,
        (earlier, before): (&Self, &CommonSettings),
        report: &mut Report,
    ) {
        let (old, new) = (earlier.prefix(before), self.prefix(provider));
        let is_moved_on_purpose = provider.population.is_some()
            && population(provider) != population(before)
            && (new.is_some() || self.home == earlier.home);
        if old != new && !is_moved_on_purpose {
            let [old, new] = [old, new].map(|p| p.map_or("42".to_owned(), |p| format!("{p}::42")));
            let message = format!("this provider's subject `{old}` would become `{new}`");
            let help =
                "keep the ids with `home_population` and `population`, or restart to change them";
            report.add(provider.name.node, Problem::error(message).help(help));
        }
    }

    /// Refuses a reload that gives a new provider the unprefixed ids that another population had.
    pub(in crate::check::identity) fn require_no_takeover(
        &self,
        provider: &CommonSettings,
        earlier: &Self,
        report: &mut Report,
    ) {
        if let Some(home) = earlier.home.as_ref().filter(|_| earlier.home != self.home)
            && self.prefix(provider).is_none()
        {
            let message = format!("this provider's subjects would get the ids of `{home}`'s");
            let help = format!("if they are the same people, give it `population: {home}`");
            report.add(provider.name.node, Problem::error(message).help(help));
        }
    }

    /// `denied` are the groups that only a token can put a caller in, and whose members a policy denies.
    pub fn warn_of_groups<'g>(
        &self,
        providers: &[CommonSettings],
        denied: impl Iterator<Item = &'g str>,
        report: &mut Report,
    ) {
        for provider in providers.iter().filter(|provider| self.has_contested_groups(provider)) {
            report.add(provider.name.node, Problem::warning(CONTESTED_GROUPS));
        }
        let in_use = HashSet::<_>::from_iter(providers.iter().map(|p| self.naming(p).group_prefix));
        let can_be_given = |group: &&str| {
            let prefix = group.split_once("::").map(|(prefix, _)| prefix);
            prefix.is_some_and(|prefix| self.families.iter().any(|start| prefix.starts_with(start)))
                || in_use.contains(&prefix.map(str::to_owned))
        };
        let lost = BTreeSet::from_iter(denied.filter(|group| !can_be_given(group)));
        if let Some(first) = providers.first().filter(|_| !lost.is_empty()) {
            let message = format!(
                "no provider's groups are named like these, which a denial needs: {}",
                first_few(lost, 20)
            );
            let help = "a provider's groups start with its population, or with its name if it is pinned or limited";
            report.add(first.name.node, Problem::warning(message).help(help));
        }
    }

    fn has_contested_groups(&self, provider: &CommonSettings) -> bool {
        provider.is_limited()
            && self.shared_group_prefixes.contains(&private_group_prefix(provider))
    }

    fn prefix<'p>(&self, provider: &'p CommonSettings) -> Option<&'p str> {
        Some(population(provider)).filter(|name| Some(*name) != self.home.as_deref())
    }

    pub(in crate::check::identity) fn naming(&self, provider: &CommonSettings) -> Naming {
        let population = population(provider).to_owned();
        let is_home = self.prefix(provider).is_none();
        let group_prefix = provider
            .is_limited()
            .then(|| private_group_prefix(provider))
            .or((!is_home).then(|| population.clone()));
        Naming {
            is_home,
            group_prefix,
            has_contested_groups: self.has_contested_groups(provider),
            population,
            prefixes: self.prefixes.clone(),
            families: self.families.clone(),
            has_workloads: self.has_workloads,
        }
    }
}

impl Naming {
    /// For a provider that shares neither subjects nor groups with any other.
    pub(in crate::check::identity) fn private(prefix: &str) -> Self {
        Self {
            population: prefix.to_owned(),
            group_prefix: Some(prefix.to_owned()),
            ..Self::default()
        }
    }

    pub(in crate::check::identity) fn group_prefix(&self) -> Option<&str> {
        self.group_prefix.as_deref()
    }

    pub(in crate::check::identity) fn apply(&self, caller: &mut Caller) -> Result<(), Refusal> {
        let has_reserved_prefix = |name: &str| {
            name.split_once("::").is_some_and(|(prefix, _)| {
                self.prefixes.contains(prefix)
                    || self.families.iter().any(|start| prefix.starts_with(start))
            })
        };
        if !self.is_home {
            caller.id = format!("{}::{}", self.population, caller.id);
        } else if has_reserved_prefix(&caller.id)
            || (self.has_workloads && caller.id.starts_with("spiffe://"))
        {
            return Err(Reason::BadClaim
                .because("the subject poses as another provider's, or as a workload"));
        }
        // A policy may trust a client or an agent by its name, so those are kept apart as subjects are.
        for name in caller.delegation.names_mut() {
            if !self.is_home {
                *name = format!("{}::{name}", self.population);
            } else if has_reserved_prefix(name) {
                name.clear();
            }
        }
        if self.has_contested_groups && !caller.groups.is_empty() {
            return Err(Reason::BadClaim.because(CONTESTED_GROUPS));
        }
        match &self.group_prefix {
            Some(prefix) => {
                for group in &mut caller.groups {
                    *group = format!("{prefix}::{group}");
                }
                for value in &mut caller.ambiguous_values {
                    value.group_prefix = format!("{prefix}::");
                }
            }
            None => caller.groups.retain(|group| !has_reserved_prefix(group)),
        }
        Ok(())
    }
}

fn population(provider: &CommonSettings) -> &str {
    provider.population.as_ref().unwrap_or(&provider.name)
}

fn private_group_prefix(provider: &CommonSettings) -> String {
    provider.name.value.clone()
}
