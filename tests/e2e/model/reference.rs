//! docs/tenants.md, read line by line. It shares no code with the product, and knows no Cedar.

use std::collections::BTreeSet;

use super::credential::{Credential, Session};
use super::world::{Entry, Name, World, is_cross_tenant};

pub type Names = BTreeSet<Name>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    Own,
    Member,
    Outside,
}

/// From the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Deny,
    StepUp,
    Allow,
}

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Holds,
    ShownToPolicies,
    OnlyDenies,
    Absent,
}

/// What one reading of the policies sees of the caller.
#[derive(Clone, Default)]
struct View {
    roles: Names,
    permissions: Names,
    /// The tasks on which the caller has the role `member`.
    tasks: Names,
    groups: Names,
}

/// A caller in a tenant.
pub struct Placed<'w> {
    world: &'w World,
    credential: &'w Credential,
    pub tenant: Option<Name>,
    pub position: Position,
    principal_tenant: Option<Name>,
    granting: View,
    denying: View,
    /// `x-user-roles`.
    pub announced: Names,
    pub own_roles_hold: bool,
    pub has_cross_tenant_role: bool,
}

impl Answer {
    pub fn status(self) -> u16 {
        match self {
            Self::Deny => 403,
            Self::StepUp => 401,
            Self::Allow => 200,
        }
    }

    /// The answer once a further test has failed or passed.
    pub fn and(self, has_passed: bool, otherwise: Self) -> Self {
        if has_passed { self } else { self.min(otherwise) }
    }
}

/// Whether the credential is refused before any tenant is known.
pub fn is_refused(world: &World, credential: &Credential) -> bool {
    let is_off_its_pin = credential.is_pinned()
        && !credential.claimed_tenants.is_empty()
        && !credential.claimed_tenants.contains(&"acme");
    let is_revoked_at_home =
        matches!(credential.tenants()[..], [only] if is_revoked(world, credential, only));
    is_off_its_pin || is_revoked_at_home
}

fn is_revoked(world: &World, credential: &Credential, tenant: Name) -> bool {
    credential.is_token && world.revocations.contains(&(credential.id(), tenant))
}

/// The caller's entry, and whether its memberships count too.
fn entry<'w>(
    world: &'w World,
    credential: &Credential,
    acting: Option<Name>,
) -> Option<(&'w Entry, bool)> {
    let entry = world.entries.iter().find(|entry| entry.id == credential.id())?;
    let mut own = credential.tenants();
    if own.iter().any(|tenant| Some(*tenant) == acting) {
        own.retain(|tenant| Some(*tenant) == acting);
    }
    match entry.tenant {
        None => Some((entry, true)),
        Some(tenant) if own.contains(&tenant) => Some((entry, true)),
        Some(tenant) if acting == Some(tenant) && credential.is_member_of(tenant) => {
            Some((entry, false))
        }
        Some(_) => None,
    }
}

fn memberships(world: &World, credential: &Credential, acting: Option<Name>) -> Vec<(Name, Name)> {
    let listed = entry(world, credential, acting).filter(|(_, counts)| *counts);
    let listed = listed.into_iter().flat_map(|(entry, _)| entry.memberships.clone());
    let all = credential.memberships.iter().copied().chain(listed);
    all.filter(|(tenant, _)| !credential.is_pinned() || *tenant == "acme").collect()
}

pub fn default_tenant(world: &World, credential: &Credential) -> Option<Name> {
    let mut candidates = Names::from_iter(credential.tenants());
    if candidates.is_empty() {
        candidates.extend(memberships(world, credential, None).iter().map(|(tenant, _)| *tenant));
    }
    candidates.first().copied().filter(|_| candidates.len() == 1)
}

/// Whether any tenant that the caller belongs to has revoked its token.
pub fn is_revoked_somewhere(world: &World, credential: &Credential) -> bool {
    let joined = memberships(world, credential, None).into_iter().map(|(tenant, _)| tenant);
    joined.chain(credential.tenants()).any(|tenant| is_revoked(world, credential, tenant))
}

/// None is a 401.
pub fn place<'w>(
    world: &'w World,
    credential: &'w Credential,
    wanted: Option<Name>,
) -> Option<Placed<'w>> {
    let acting = wanted.or(default_tenant(world, credential));
    let (own, entry) = (credential.tenants(), entry(world, credential, acting));
    let memberships = memberships(world, credential, acting);
    let position = match acting {
        Some(tenant) if own.contains(&tenant) => Position::Own,
        Some(tenant) if memberships.iter().any(|(of, _)| *of == tenant) => Position::Member,
        _ => Position::Outside,
    };
    let revoking = match position {
        Position::Own => Vec::from_iter(acting),
        Position::Member => own.iter().copied().chain(acting).collect(),
        Position::Outside => own.clone(),
    };
    if is_refused(world, credential)
        || credential.has_mistyped_claim
        || revoking.into_iter().any(|tenant| is_revoked(world, credential, tenant))
    {
        return None;
    }

    let own_groups = if credential.is_pinned() { &[][..] } else { &credential.groups };
    let entry_groups = Vec::from_iter(entry.iter().flat_map(|(entry, _)| entry.groups.clone()));
    let roles_of = |groups: &[Name]| {
        let given = world.group_roles.iter().filter(|(group, _)| groups.contains(group));
        Vec::from_iter(given.map(|(_, role)| *role))
    };
    let from_groups = roles_of(own_groups);
    let mut from_entry = roles_of(&entry_groups);
    from_entry.extend(entry.iter().flat_map(|(entry, _)| entry.roles.clone()));
    if credential.is_pinned() && from_entry.iter().any(|role| is_cross_tenant(role)) {
        return None;
    }
    let from_credential = credential.roles();
    let crossing = [&from_credential, &from_entry, &from_groups].into_iter().flatten();
    let crossing = Names::from_iter(crossing.copied().filter(|role| is_cross_tenant(role)));
    let is_super_admin = world.with_inherited(&crossing).contains("super_admin");

    let principal_tenant = match position {
        Position::Outside => own.first().copied().filter(|_| acting.is_some()),
        _ => acting,
    };
    let belongs_somewhere = !own.is_empty() || !memberships.is_empty();
    let outside = if belongs_somewhere && principal_tenant.is_none() {
        Cell::OnlyDenies
    } else if is_super_admin {
        Cell::Holds
    } else if !crossing.is_empty() {
        Cell::OnlyDenies
    } else if !belongs_somewhere {
        Cell::Holds
    } else {
        Cell::ShownToPolicies
    };
    let is_overruled = |tenant: &Name| own.len() > 1 && credential.is_member_of(tenant);
    let credential_cell = match position {
        Position::Own if acting.iter().all(is_overruled) => Cell::OnlyDenies,
        Position::Own => Cell::Holds,
        Position::Member if own.is_empty() => Cell::OnlyDenies,
        Position::Member => Cell::Absent,
        Position::Outside if own.len() > 1 && own.iter().all(is_overruled) => Cell::OnlyDenies,
        Position::Outside => outside,
    };
    let group_cell = match position {
        Position::Own => Cell::Holds,
        Position::Member => Cell::OnlyDenies,
        Position::Outside => outside,
    };
    let entry_tenant = entry.and_then(|(entry, _)| entry.tenant);
    let entry_cell = match position {
        Position::Member if entry_tenant.is_some() && entry_tenant != acting => Cell::Absent,
        _ => group_cell,
    };
    let from_membership = memberships
        .iter()
        .filter(|(tenant, role)| Some(*tenant) == acting && !is_cross_tenant(role));
    let from_membership = Vec::from_iter(from_membership.map(|(_, role)| *role));

    let (mut granting, mut denying, mut announced) = <(View, View, Names)>::default();
    for (roles, cell, is_announced) in [
        (from_credential, credential_cell, true),
        (from_membership, Cell::Holds, true),
        (from_entry, entry_cell, false),
        (from_groups, group_cell, false),
    ] {
        for role in roles {
            let cell = if is_cross_tenant(role) { Cell::Holds } else { cell };
            announced.extend((is_announced && cell == Cell::Holds).then_some(role));
            granting
                .roles
                .extend(matches!(cell, Cell::Holds | Cell::ShownToPolicies).then_some(role));
            denying.roles.extend((cell != Cell::Absent).then_some(role));
        }
    }
    if matches!(credential_cell, Cell::Holds | Cell::ShownToPolicies) {
        granting.permissions.extend(credential.permissions());
    }
    if credential_cell != Cell::Absent {
        denying.permissions.extend(credential.permissions());
    }
    denying.groups.extend(own_groups.iter().copied().chain(entry_groups));
    if position != Position::Member || own.is_empty() {
        denying.tasks.extend(&credential.tasks);
    }
    if position != Position::Outside || crossing.is_empty() || is_super_admin {
        (granting.groups, granting.tasks) = (denying.groups.clone(), denying.tasks.clone());
    }
    for view in [&mut granting, &mut denying] {
        view.roles = world.with_inherited(&view.roles);
    }
    Some(Placed {
        world,
        credential,
        tenant: acting,
        position,
        principal_tenant,
        granting,
        denying,
        announced,
        own_roles_hold: credential_cell == Cell::Holds,
        has_cross_tenant_role: !crossing.is_empty(),
    })
}

impl Placed<'_> {
    pub fn may(&self, permission: Name, task: Option<Name>, is_on_staging: bool) -> bool {
        self.answer(permission, task, is_on_staging, self.credential.session()) == Answer::Allow
    }

    pub fn may_in_any_context(&self, permission: Name) -> bool {
        let worst = Session { is_agent: true, has_gold_login: false, is_reader_app: false };
        self.answer(permission, None, false, worst) == Answer::Allow
    }

    /// The world's policies, in words.
    pub fn answer(
        &self,
        permission: Name,
        task: Option<Name>,
        is_on_staging: bool,
        session: Session,
    ) -> Answer {
        let (world, is_delete) = (self.world, permission == "tasks:delete");
        let is_allowed = [&self.granting, &self.denying].into_iter().all(|view| {
            let is_shared = world.shares.iter().any(|((_, with), shared)| {
                task == Some(shared) && (view.groups.contains(with) || view.roles.contains(with))
            });
            let by_role = world
                .grants
                .iter()
                .any(|(role, granted)| *granted == permission && view.roles.contains(role));
            let is_permitted = by_role
                || view.permissions.contains(permission)
                || (permission == "tasks:read" && (is_shared || session.is_reader_app))
                || (is_delete && view.groups.contains("ops"))
                || (permission == "tasks:read" && task.is_some_and(|id| view.tasks.contains(id)))
                || (permission == "tasks:export" && is_on_staging && view.roles.contains("member"));
            let is_exempt = view.roles.contains("super_admin") || view.roles.contains("support");
            let is_foreign = self.tenant.is_some() && self.tenant != self.principal_tenant;
            let is_forbidden = view.roles.contains("suspended")
                || (self.credential.id() == world.ban.0 && task == Some(world.ban.1))
                || (is_delete && world.is_frozen && task == Some("listed"))
                || (is_delete && world.limits_agents && session.is_agent)
                || (is_delete && view.groups.contains("temps"))
                || (world.isolates && is_foreign && !is_exempt)
                || (world.requires_tenant && self.principal_tenant.is_none() && !is_exempt);
            is_permitted && !is_forbidden
        });
        match is_delete && world.wants_gold_login_to_delete && !session.has_gold_login {
            _ if !is_allowed => Answer::Deny,
            true => Answer::StepUp,
            false => Answer::Allow,
        }
    }

    pub fn holds(&self, role: Name) -> bool {
        self.granting.roles.contains(role)
    }

    /// The same caller in a tenant that nobody belongs to.
    pub fn abroad(&self) -> Option<Placed<'_>> {
        place(self.world, self.credential, Some("nobody's"))
    }

    pub fn may_in_all_tenants(&self, permission: Name) -> bool {
        let may =
            |abroad: Placed| abroad.has_cross_tenant_role && abroad.may(permission, None, false);
        self.has_cross_tenant_role && self.abroad().is_some_and(may)
    }

    /// Whether a mutation that needs only a credential may run here.
    pub fn is_at_home(&self) -> bool {
        self.position == Position::Own || self.tenant == default_tenant(self.world, self.credential)
    }
}
