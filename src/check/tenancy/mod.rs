//! Decides which tenant a request acts in, and what the caller holds there.
//!
//! Routes, endpoints, AuthZEN and the admin API all come through [`Tenancy::enter`]. Nothing else
//! builds an [`Actor`], and no policy is asked without one.

mod sources;
mod standing;

use std::sync::Arc;

use jiff::Timestamp;

use crate::check::identity::{Authenticator, Caller, CallerCache, VerifiedCaller};
use crate::check::mapping::{Access, Requirements, UncheckedField};
use crate::check::policy::{Context, Policies};
use crate::common::refusal::{Reason, Refusal};
use sources::Sources;
pub use standing::{Position, Reach, Standing};

const CACHE_BYTES: u64 = 8 << 20;

/// No credential or request can name the empty tenant, so no caller belongs to it.
const FOREIGN_TENANT: &str = "";

/// One bundle's tenancy rules, with a cache of what each caller holds in each tenant.
pub struct Tenancy {
    policies: Arc<Policies>,
    standings: CallerCache<Standing>,
}

/// Says which tenant a request is to act in.
#[derive(Clone, Copy)]
pub enum Destination<'d> {
    /// The tenant that the request names, or else the one that entity data gives its resource, or
    /// else the caller's default tenant.
    Of(&'d Requirements),
    /// The caller's default tenant.
    Home,
    /// The request could not be mapped, so the application may run it in any of the caller's tenants.
    Unknown,
    /// Every tenant at once, which is judged as one that the caller does not belong to.
    AllTenants,
}

/// A verified caller in the tenant that its request acts in.
#[derive(Clone)]
pub struct Actor {
    caller: VerifiedCaller,
    standing: Arc<Standing>,
}

/// Why a caller could not enter a tenant.
pub struct EntryRefused {
    pub refusal: Refusal,
    pub tenant: Option<String>,
}

impl Tenancy {
    pub fn new(policies: Arc<Policies>) -> Self {
        Self { policies, standings: CallerCache::new(CACHE_BYTES, Standing::weight) }
    }

    /// Fails if a claim does not fit the bundle, or if a tenant concerned has revoked the token.
    pub fn enter(
        &self,
        caller: &VerifiedCaller,
        destination: Destination,
        authenticator: &Authenticator,
        now: Timestamp,
    ) -> Result<Actor, Box<EntryRefused>> {
        let tenant = self.acting_tenant(caller, destination);
        let admit = || {
            let standing = self.standings.get_or_try_insert(caller.shared(), tenant, || {
                Standing::of(caller, tenant, &self.policies).map(Arc::new)
            });
            // Audit mode may let a caller without a standing through, but not a revoked one.
            for tenant in self.revoking_tenants(caller, standing.as_deref().ok(), destination) {
                authenticator.check_tenant_revocations(caller, tenant, now)?;
            }
            Ok(Actor { caller: caller.clone(), standing: standing? })
        };
        admit().map_err(|refusal| {
            Box::new(EntryRefused { refusal, tenant: tenant.map(str::to_owned) })
        })
    }

    /// Whether the policies would let an imagined caller past, at most after a better login. The
    /// answer may shape a denial, and can permit nothing.
    pub fn would_allow(
        &self,
        caller: &Caller,
        tenant: Option<&str>,
        accesses: &[Access],
        context: &Context,
    ) -> bool {
        Standing::of(caller, tenant, &self.policies).is_ok_and(|standing| {
            accesses.iter().all(|access| {
                let refusal = standing.decide(access, context, &self.policies).0.refusal;
                refusal.is_none_or(|refusal| refusal.reason == Reason::StepUpRequired)
            })
        })
    }

    fn acting_tenant<'t>(
        &'t self,
        caller: &'t VerifiedCaller,
        destination: Destination<'t>,
    ) -> Option<&'t str> {
        let requested = match destination {
            Destination::Of(Requirements { tenant: Some(named), .. }) => Some(named.as_str()),
            Destination::Of(Requirements { accesses, .. }) => {
                accesses.iter().find_map(|access| self.policies.tenant_of(access))
            }
            Destination::AllTenants => Some(FOREIGN_TENANT),
            Destination::Home | Destination::Unknown => None,
        };
        requested.or_else(|| sources::default_tenant(caller, &self.policies))
    }

    /// The tenants whose revocations apply to this request. A credential's only tenant is left
    /// out, because authentication has checked it already.
    fn revoking_tenants<'t>(
        &'t self,
        caller: &'t VerifiedCaller,
        standing: Option<&'t Standing>,
        destination: Destination,
    ) -> Vec<&'t str> {
        let acting = standing.and_then(|standing| standing.tenant.as_deref());
        let own_tenants = caller.tenants.iter().map(String::as_str);
        let mut tenants = match (destination, standing.map(|standing| standing.position)) {
            (Destination::Unknown, _) | (_, None) => own_tenants
                .chain(Sources::of(caller, None, &self.policies).tenants_joined())
                .collect(),
            (_, Some(Position::Own)) if caller.tenant.is_some() => Vec::new(),
            (_, Some(Position::Own)) => Vec::from_iter(acting),
            (_, Some(Position::Member)) => own_tenants.chain(acting).collect(),
            (_, Some(Position::Outside)) => own_tenants.collect(),
        };
        tenants.retain(|tenant| caller.tenant.as_deref() != Some(tenant));
        tenants
    }
}

impl Actor {
    pub fn caller(&self) -> &VerifiedCaller {
        &self.caller
    }

    pub fn standing(&self) -> &Arc<Standing> {
        &self.standing
    }

    /// The tenant that the request acts in.
    pub fn tenant(&self) -> Option<&str> {
        self.standing.tenant.as_deref()
    }

    /// Checks that a field or an operation without a permission may run in this tenant. No policy judges
    /// it, so another one must not carry it into a tenant where it could not run alone. A query
    /// may still run where the caller is a member, or where its own roles hold.
    pub fn admit_unchecked(&self, field: &UncheckedField) -> Result<(), Refusal> {
        let standing = &self.standing;
        let may_read = standing.position == Position::Member || standing.holds_own_roles;
        if standing.is_home || (may_read && !field.is_mutation) {
            return Ok(());
        }
        let detail = "it has no permission, so it runs only in the caller's own tenant; \
            send it in a request of its own";
        Err(Reason::FieldOutsideTenant.because(detail).about_field(Some(field.name.clone())))
    }
}
