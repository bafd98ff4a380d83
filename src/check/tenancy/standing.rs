//! What a caller holds in one tenant. This is the table in docs/tenants.md, as code.

use super::sources::{Sources, default_tenant};
use crate::check::identity::{Caller, Membership};
use crate::check::mapping::Access;
use crate::check::policy::{Context, Holdings, Policies, Principal, Verdict};
use crate::common::cache::Serial;
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};

/// The roles and permissions that a caller holds in one tenant, and the Cedar principal made of
/// them.
pub struct Standing {
    /// A standing is made for one caller, so this names both.
    pub serial: Serial,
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
    /// The caller with everything that can grant access here.
    principal: Principal,
    /// The caller with its deny-only roles, permissions and groups added, if it has any. An access
    /// must be allowed for both principals, so the additions can trigger a `forbid` but grant
    /// nothing.
    with_deny_only: Option<Principal>,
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

/// The facts that decide the [`Effect`] of each of the caller's roles and permissions.
struct Situation<'r> {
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
        let vocabulary = policies.vocabulary();
        let sources = &Sources::of(caller, acting, policies);
        let is_declared = |role: &&str| vocabulary.roles.contains_key(*role);
        let credential_roles =
            Vec::from_iter(caller.roles.iter().map(String::as_str).filter(is_declared));
        let entry_roles = Vec::from_iter(sources.entry.iter().flat_map(|e| e.roles.clone()));
        let group_roles =
            Vec::from_iter(caller.groups.iter().flat_map(|group| policies.roles_of_group(group)));
        require_not_barred(caller, entry_roles.iter().chain(&group_roles))?;

        let reach_of = |role: &&str| match vocabulary.crosses_tenants(role) {
            true if vocabulary.is_super_admin(role) => Reach::SuperAdmin,
            true => Reach::CrossTenant,
            false => Reach::Local,
        };
        let reach =
            credential_roles.iter().chain(&entry_roles).chain(&group_roles).map(reach_of).max();
        let situation = Situation::new(sources, acting, reach.unwrap_or(Reach::Local));
        let credential_effect = situation.credential_effect();

        let with_effect = |role, ordinary_effect| match reach_of(&role) {
            Reach::Local => (role, ordinary_effect),
            Reach::CrossTenant | Reach::SuperAdmin => (role, Effect::Holds),
        };
        // A tenant hands out its memberships, so one never gives a cross-tenant role.
        let member_roles = sources.memberships().filter(|m| m.joins(acting)).flat_map(|m| &m.roles);
        let member_roles = member_roles.map(String::as_str).filter(is_declared);
        let member_roles = member_roles.filter(|role| reach_of(role) == Reach::Local);
        // Only roles from the credential or a membership are sent to the application.
        let header_roles = Vec::from_iter(
            (credential_roles.into_iter().map(|role| with_effect(role, credential_effect)))
                .chain(member_roles.map(|role| (role, Effect::Holds))),
        );
        let entry_tenant = sources.entry.as_ref().and_then(|entry| entry.tenant);
        let entry_effect = situation.entity_data_effect(entry_tenant);
        let group_roles_effect = situation.entity_data_effect(None);
        let roles = Vec::from_iter(
            (header_roles.iter().copied())
                .chain(entry_roles.into_iter().map(|role| with_effect(role, entry_effect)))
                .chain(group_roles.into_iter().map(|role| with_effect(role, group_roles_effect))),
        );
        let grants = caller.permissions.iter().filter(|name| vocabulary.is_grant(name));
        let permissions = Vec::from_iter(grants.map(|name| (name.as_str(), credential_effect)));
        let on_resources = situation.resource_memberships();

        let callers_tenant = situation.callers_tenant();
        let holdings = |minimum: Effect| Holdings {
            tenant: callers_tenant,
            roles: at_least(minimum, &roles).collect(),
            permissions: at_least(minimum, &permissions).collect(),
            memberships: at_least(minimum, &on_resources).collect(),
            has_entry: sources.entry.is_some(),
            has_groups: situation.group_and_resource_effect() >= minimum,
        };
        let granting = holdings(Effect::LeftToPolicies);
        let denying = holdings(Effect::OnlyDenies);
        let principal = policies.principal(caller, &granting)?;
        let idle = at_least(Effect::Absent, &roles).filter(|role| !principal.holds_role(role));
        Ok(Self {
            serial: Serial::next(),
            tenant: acting.map(str::to_owned),
            position: situation.position,
            reach: situation.reach,
            callers_tenant: callers_tenant.map(str::to_owned),
            roles: distinct(at_least(Effect::Holds, &header_roles)),
            permissions: at_least(Effect::Holds, &permissions).map(str::to_owned).collect(),
            idle_roles: distinct(idle),
            is_home: situation.position == Position::Own
                || acting == default_tenant(caller, policies),
            holds_own_roles: credential_effect == Effect::Holds,
            with_deny_only: (denying != granting)
                .then(|| policies.principal(caller, &denying))
                .transpose()?,
            principal,
        })
    }

    /// Whether the caller belongs to the tenant that the request acts in.
    pub fn belongs(&self) -> bool {
        self.position != Position::Outside
    }

    /// Whether the caller holds the role here, by its credential, a membership, a group or
    /// inheritance.
    pub fn holds_role(&self, role: &str) -> bool {
        self.principal.holds_role(role)
    }

    /// The caller as policies see it: first with what grants, and then with what only denies added.
    pub fn principals(&self) -> impl Iterator<Item = &Principal> {
        std::iter::once(&self.principal).chain(&self.with_deny_only)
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
        // A better login is no use to a caller whom a role would deny anyway.
        if granted.0.refusal.as_ref().is_none_or(|why| why.reason == Reason::StepUpRequired)
            && let Some(with_deny_only) = &self.with_deny_only
        {
            let rechecked = decide(with_deny_only);
            if rechecked.0.refusal.is_some() {
                return rechecked;
            }
        }
        granted
    }

    /// Roughly the heap that this takes, for bounding caches.
    pub(super) fn weight(&self) -> usize {
        let names = self.roles.iter().chain(&self.permissions).chain(&self.idle_roles);
        let principals = self.principals().map(Principal::weight);
        names.map(|name| size_of::<String>() + name.len()).chain(principals).sum()
    }
}

impl<'r> Situation<'r> {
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

    /// The value of `principal.tenant`. Outside its tenants, a caller keeps its own tenant, or the
    /// first of several. It has none if the request acts in no tenant, as none is then sent to the
    /// application.
    fn callers_tenant(&self) -> Option<&'r str> {
        match self.position {
            Position::Own | Position::Member => self.acting,
            Position::Outside => {
                self.acting.and(self.sources.caller.own_tenants().first().map(String::as_str))
            }
        }
    }

    /// The effect of the credential's own roles and permissions.
    fn credential_effect(&self) -> Effect {
        let caller = self.sources.caller;
        // If a credential names several tenants, its membership of one says which roles hold there,
        // and overrules its general list of roles.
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
            Position::Outside => self.effect_outside(),
        }
    }

    /// The effect of roles from entity data, which may be tied to a tenant.
    fn entity_data_effect(&self, tied_to: Option<&str>) -> Effect {
        match self.position {
            Position::Own => Effect::Holds,
            Position::Member if tied_to.is_some() && tied_to != self.acting => Effect::Absent,
            Position::Member => Effect::OnlyDenies,
            Position::Outside => self.effect_outside(),
        }
    }

    /// The effect of the caller's ordinary roles in a tenant that it does not belong to.
    fn effect_outside(&self) -> Effect {
        let has_no_tenant = self.sources.caller.own_tenants().is_empty()
            && self.sources.tenants_joined().next().is_none();
        match self.reach {
            _ if self.callers_tenant().is_none() && !has_no_tenant => Effect::OnlyDenies,
            Reach::SuperAdmin => Effect::Holds,
            Reach::CrossTenant => Effect::OnlyDenies,
            Reach::Local if has_no_tenant => Effect::Holds,
            Reach::Local => Effect::LeftToPolicies,
        }
    }

    /// The effect of groups, and of roles on single resources. They hold wherever the caller goes,
    /// unless a cross-tenant role has taken it there.
    fn group_and_resource_effect(&self) -> Effect {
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
                (None, Position::Member) => !is_from_credential || caller.own_tenants().is_empty(),
                (None, _) => true,
                (Some(tenant), Position::Outside) => {
                    self.acting.is_some() && caller.is_own_tenant(tenant)
                }
                (tenant, _) => tenant == self.acting,
            };
            // Coming from outside must not shed a role that denies in this very tenant.
            let is_here =
                membership.tenant.is_some() && membership.tenant.as_deref() == self.acting;
            match (applies, is_here) {
                (true, _) => self.group_and_resource_effect(),
                (false, true) => Effect::OnlyDenies,
                (false, false) => Effect::Absent,
            }
        };
        let claimed = caller.memberships.iter().map(|m| (m, effect(m, true)));
        let listed = self.sources.listed_memberships.iter().map(|m| (*m, effect(m, false)));
        claimed.chain(listed).filter(|(membership, _)| membership.resource.is_some()).collect()
    }
}

/// Refuses a caller to whom entity data gives a role that its provider may not grant. A limited
/// provider chooses its subjects, so it could otherwise name one that has a cross-tenant role.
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

fn at_least<T: Copy>(minimum: Effect, all: &[(T, Effect)]) -> impl Iterator<Item = T> {
    all.iter().filter(move |(_, effect)| *effect >= minimum).map(|(item, _)| *item)
}

fn distinct<'n>(names: impl Iterator<Item = &'n str>) -> Vec<String> {
    OrderedSet::from_iter(names).into_iter().map(str::to_owned).collect()
}
