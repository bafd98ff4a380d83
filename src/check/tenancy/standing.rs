//! What a caller holds in one tenant. This is the table in docs/tenants.md, as code.

use indexmap::IndexSet;

use super::sources::{Sources, default_tenant};
use crate::check::identity::{Caller, Membership};
use crate::check::mapping::Access;
use crate::check::policy::{Context, Holdings, Policies, Principal, Verdict};
use crate::common::refusal::{Reason, Refusal};

pub struct Standing {
    /// The tenant that the request acts in.
    pub tenant: Option<String>,
    pub position: Position,
    pub reach: Reach,
    /// What policies see as `principal.tenant`.
    pub callers_tenant: Option<String>,
    /// The declared roles that the credential or a membership gives here, without inherited ones.
    pub roles: Vec<String>,
    /// The declared permissions that the credential gives here.
    pub permissions: Vec<String>,
    /// The caller's other roles, which grant nothing here.
    pub idle_roles: Vec<String>,
    /// Whether this is one of the credential's tenants, or the caller's default one.
    pub(super) is_home: bool,
    /// Whether the credential's ordinary roles hold here.
    pub(super) holds_own_roles: bool,
    principal: Principal,
    /// The same with what only denies added, if there is any. Both must be allowed.
    with_denying: Option<Principal>,
}

/// How the caller relates to the tenant that the request acts in.
#[derive(Clone, Copy, PartialEq)]
pub enum Position {
    /// The credential names this tenant as its own.
    Own,
    /// Only a membership ties the caller to it.
    Member,
    /// The caller does not belong to it, or the request acts in no tenant.
    Outside,
}

/// The widest kind of role that the caller has.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Reach {
    Local,
    /// Such a role holds in every tenant, and brings only what it inherits.
    CrossTenant,
    /// `super_admin` also brings the credential's other roles and its permissions.
    SuperAdmin,
}

/// What a role, permission or membership does in one tenant, from least to most.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Effect {
    Absent,
    /// It grants nothing, but a policy that denies its holders still does.
    OnlyDenies,
    /// Policies see it and must do the isolating. The application is not told of it.
    LeftToPolicies,
    Holds,
}

/// The caller's situation, from which each source's effect follows.
struct Rules<'r> {
    sources: &'r Sources<'r>,
    acting: Option<&'r str>,
    position: Position,
    reach: Reach,
}

impl Standing {
    pub(super) fn of(
        caller: &Caller,
        acting: Option<&str>,
        policies: &Policies,
    ) -> Result<Self, Refusal> {
        let (vocabulary, sources) = (policies.vocabulary(), &Sources::of(caller, acting, policies));
        let is_declared = |role: &&str| vocabulary.roles.contains_key(*role);
        let own_roles = Vec::from_iter(caller.roles.iter().map(String::as_str).filter(is_declared));
        let entry_roles = Vec::from_iter(sources.entry.iter().flat_map(|e| e.roles.clone()));
        let group_roles =
            Vec::from_iter(caller.groups.iter().flat_map(|group| policies.roles_of_group(group)));
        require_not_barred(caller, entry_roles.iter().chain(&group_roles))?;

        let reach_of = |role: &&str| match vocabulary.crosses_tenants(role) {
            true if vocabulary.is_super_admin(role) => Reach::SuperAdmin,
            true => Reach::CrossTenant,
            false => Reach::Local,
        };
        let reach = own_roles.iter().chain(&entry_roles).chain(&group_roles).map(reach_of).max();
        let rules = Rules::new(sources, acting, reach.unwrap_or(Reach::Local));
        let of_credential = rules.of_credential();

        let with_effect = |role, usual| match reach_of(&role) {
            Reach::Local => (role, usual),
            Reach::CrossTenant | Reach::SuperAdmin => (role, Effect::Holds),
        };
        // A tenant hands out its memberships, so one never gives a cross-tenant role.
        let joined = sources.memberships().filter(|m| m.joins(acting)).flat_map(|m| &m.roles);
        let joined = joined.map(String::as_str).filter(is_declared);
        let joined = joined.filter(|role| reach_of(role) == Reach::Local);
        let announced = Vec::from_iter(
            (own_roles.into_iter().map(|role| with_effect(role, of_credential)))
                .chain(joined.map(|role| (role, Effect::Holds))),
        );
        let entry_tenant = sources.entry.as_ref().and_then(|entry| entry.tenant);
        let (of_entry, of_groups) = (rules.of_data(entry_tenant), rules.of_data(None));
        let roles = Vec::from_iter(
            (announced.iter().copied())
                .chain(entry_roles.into_iter().map(|role| with_effect(role, of_entry)))
                .chain(group_roles.into_iter().map(|role| with_effect(role, of_groups))),
        );
        let grants = caller.permissions.iter().filter(|name| vocabulary.is_grant(name));
        let permissions = Vec::from_iter(grants.map(|name| (name.as_str(), of_credential)));
        let on_resources = rules.resource_memberships();

        let callers_tenant = rules.callers_tenant();
        let holdings = |least: Effect| Holdings {
            tenant: callers_tenant,
            roles: at_least(least, &roles).collect(),
            permissions: at_least(least, &permissions).collect(),
            memberships: at_least(least, &on_resources).collect(),
            has_entry: sources.entry.is_some(),
            has_groups: rules.of_personal_grants() >= least,
        };
        let (granting, denying) = (holdings(Effect::LeftToPolicies), holdings(Effect::OnlyDenies));
        let principal = policies.principal(caller, &granting)?;
        let idle = at_least(Effect::Absent, &roles).filter(|role| !principal.holds_role(role));
        Ok(Self {
            tenant: acting.map(str::to_owned),
            position: rules.position,
            reach: rules.reach,
            callers_tenant: callers_tenant.map(str::to_owned),
            roles: distinct(at_least(Effect::Holds, &announced)),
            permissions: at_least(Effect::Holds, &permissions).map(str::to_owned).collect(),
            idle_roles: distinct(idle),
            is_home: rules.position == Position::Own || acting == default_tenant(caller, policies),
            holds_own_roles: of_credential == Effect::Holds,
            with_denying: (denying != granting)
                .then(|| policies.principal(caller, &denying))
                .transpose()?,
            principal,
        })
    }

    /// Whether the caller belongs to the tenant that the request acts in.
    pub fn belongs(&self) -> bool {
        self.position != Position::Outside
    }

    /// By any way: the credential, a membership, a group or inheritance.
    pub fn holds_role(&self, role: &str) -> bool {
        self.principal.holds_role(role)
    }

    /// The caller as policies see it: first with what grants, and then with what only denies added.
    pub fn principals(&self) -> impl Iterator<Item = &Principal> {
        std::iter::once(&self.principal).chain(&self.with_denying)
    }

    /// The verdict on one access, and the principal that it was reached on.
    pub fn decide(
        &self,
        access: &Access,
        context: &Context,
        policies: &Policies,
    ) -> (Verdict, &Principal) {
        let decide = |principal| {
            (policies.decide(principal, access, self.tenant.as_deref(), context), principal)
        };
        let granted = decide(&self.principal);
        let denying = self.with_denying.as_ref().filter(|_| granted.0.refusal.is_none());
        denying.map(decide).filter(|(verdict, _)| verdict.refusal.is_some()).unwrap_or(granted)
    }

    /// Roughly the heap that this takes, for bounding caches.
    pub(super) fn weight(&self) -> usize {
        let names = self.roles.iter().chain(&self.permissions).chain(&self.idle_roles);
        let principals = self.principals().map(Principal::weight);
        names.map(|name| size_of::<String>() + name.len()).chain(principals).sum()
    }
}

impl<'r> Rules<'r> {
    fn new(sources: &'r Sources<'r>, acting: Option<&'r str>, reach: Reach) -> Self {
        let position = if acting.is_some_and(|tenant| sources.caller.is_own_tenant(tenant)) {
            Position::Own
        } else if sources.memberships().any(|membership| membership.joins(acting)) {
            Position::Member
        } else {
            Position::Outside
        };
        Self { sources, acting, position, reach }
    }

    /// Outside, a caller is still its own tenant's. With several, that is the first, unless the
    /// request acts in no tenant and so has none to send to the application.
    fn callers_tenant(&self) -> Option<&'r str> {
        match self.position {
            Position::Own | Position::Member => self.acting,
            Position::Outside => {
                self.acting.and(self.sources.caller.own_tenants().first().map(String::as_str))
            }
        }
    }

    /// The effect of the credential's own roles and permissions.
    fn of_credential(&self) -> Effect {
        let caller = self.sources.caller;
        // With several tenants, a membership claim says better which of the roles hold where.
        let is_overruled = |tenant| {
            !caller.tenants.is_empty() && caller.memberships.iter().any(|m| m.joins(tenant))
        };
        let is_overruled_everywhere = || {
            !caller.tenants.is_empty() && caller.tenants.iter().all(|own| is_overruled(Some(own)))
        };
        match self.position {
            Position::Own if is_overruled(self.acting) => Effect::OnlyDenies,
            Position::Own => Effect::Holds,
            Position::Member if caller.own_tenants().is_empty() => Effect::OnlyDenies,
            Position::Member => Effect::Absent,
            Position::Outside if is_overruled_everywhere() => Effect::OnlyDenies,
            Position::Outside => self.outside(),
        }
    }

    /// The effect of roles from entity data, which may be tied to a tenant.
    fn of_data(&self, tied_to: Option<&str>) -> Effect {
        match self.position {
            Position::Own => Effect::Holds,
            Position::Member if tied_to.is_some() && tied_to != self.acting => Effect::Absent,
            Position::Member => Effect::OnlyDenies,
            Position::Outside => self.outside(),
        }
    }

    /// The effect of what holds at home, where the caller does not belong.
    fn outside(&self) -> Effect {
        let is_of_no_tenant = self.sources.caller.own_tenants().is_empty()
            && self.sources.tenants_joined().next().is_none();
        match self.reach {
            _ if self.callers_tenant().is_none() && !is_of_no_tenant => Effect::OnlyDenies,
            Reach::SuperAdmin => Effect::Holds,
            Reach::CrossTenant => Effect::OnlyDenies,
            Reach::Local if is_of_no_tenant => Effect::Holds,
            Reach::Local => Effect::LeftToPolicies,
        }
    }

    /// The effect of groups, and of roles on single resources. They hold wherever the caller goes,
    /// unless a cross-tenant role has taken it there.
    fn of_personal_grants(&self) -> Effect {
        match (self.position, self.reach) {
            (Position::Outside, Reach::CrossTenant) => Effect::OnlyDenies,
            _ => Effect::Holds,
        }
    }

    /// The caller's roles on single resources, such as projects.
    fn resource_memberships(&self) -> Vec<(&'r Membership, Effect)> {
        let caller = self.sources.caller;
        let effect = |membership: &Membership, is_from_credential: bool| {
            let applies = match (membership.tenant.as_deref(), self.position) {
                // The claim names no tenant, so it is about the credential's own ones.
                (None, Position::Member) => !is_from_credential || caller.tenants.is_empty(),
                (None, _) => true,
                (Some(tenant), Position::Outside) => {
                    self.acting.is_some() && caller.is_own_tenant(tenant)
                }
                (tenant, _) => tenant == self.acting,
            };
            if applies { self.of_personal_grants() } else { Effect::Absent }
        };
        let claimed = caller.memberships.iter().map(|m| (m, effect(m, true)));
        let listed = self.sources.listed_memberships.iter().map(|m| (*m, effect(m, false)));
        claimed.chain(listed).filter(|(membership, _)| membership.resource.is_some()).collect()
    }
}

/// A limited provider chooses its subjects, so it must not reach a cross-tenant role by entity data.
fn require_not_barred<'r>(
    caller: &Caller,
    mut from_data: impl Iterator<Item = &'r &'r str>,
) -> Result<(), Refusal> {
    match from_data.find(|role| caller.barred_roles.iter().any(|barred| barred == **role)) {
        Some(role) => Err(Reason::BadClaim
            .because(format!("entity data gives `{role}` to a limited provider's caller"))),
        None => Ok(()),
    }
}

fn at_least<T: Copy>(least: Effect, all: &[(T, Effect)]) -> impl Iterator<Item = T> {
    all.iter().filter(move |(_, effect)| *effect >= least).map(|(item, _)| *item)
}

fn distinct<'n>(names: impl Iterator<Item = &'n str>) -> Vec<String> {
    IndexSet::<_>::from_iter(names).into_iter().map(str::to_owned).collect()
}
