//! Everything that a check reads. A snapshot never changes; a reload replaces it whole.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;

use super::state::State;
use crate::check::bundle::Bundle;
use crate::check::decision::Decision;
use crate::check::engine::Engine;
use crate::check::mapping::Mode;
use crate::common::refusal::{Reason, Refusal};
use crate::runtime::source::Source;
use crate::runtime::telemetry::network_of;
use crate::runtime::usage::Kind;

/// Holds the current snapshot. The reloader stores into it, and checks load from it.
pub type SharedSnapshot = Arc<ArcSwap<Snapshot>>;

pub struct Snapshot {
    /// None until a git source has a good commit.
    pub engine: Option<Engine>,
    /// When the engine's bundle came into force.
    pub bundle_since: Instant,
    pub shadow: Option<Engine>,
    pub state: Arc<State>,
    /// Why the configuration on disk is not the one in force.
    pub config_refusal: Option<String>,
}

impl Snapshot {
    /// Also starts the state's background work, and logs what differs from `earlier`.
    pub(super) fn new(
        state: Arc<State>,
        config_refusal: Option<String>,
        earlier: Option<&Self>,
    ) -> Self {
        state.start_background_work();
        let earlier_bundle = earlier.and_then(Self::bundle);
        // A new git source has no bundle at first, so the earlier one serves until it does.
        let bundle = state.source().bundle().or(earlier_bundle.cloned());
        let shadow_bundle = state.shadow_source().and_then(Source::bundle);

        if let Some(bundle) = &bundle
            && is_new(bundle, earlier_bundle)
        {
            log_new_bundle(bundle);
        }
        if let Some(shadow) = &shadow_bundle
            && is_new(shadow, earlier.and_then(Self::shadow_bundle))
        {
            tracing::info!(
                revision = &*shadow.revision,
                "comparing decisions with the shadow bundle"
            );
        }
        let mode = state.config.file.mode;
        let is_new_mode = earlier.is_none_or(|earlier| earlier.state.config.file.mode != mode);
        if mode != Mode::Enforce && is_new_mode {
            tracing::warn!("AUDIT MODE: {}", mode.consequence());
        }

        let bundle_since = match earlier {
            Some(earlier) if is_same(bundle.as_ref(), earlier_bundle) => earlier.bundle_since,
            _ => Instant::now(),
        };
        let engine = bundle.map(|bundle| state.engine(bundle));
        let shadow = shadow_bundle.map(|bundle| state.engine(bundle));
        Self { engine, bundle_since, shadow, state, config_refusal }
    }

    pub fn engine(&self) -> Result<&Engine, Refusal> {
        self.engine.as_ref().ok_or(Reason::NotReady.because("no bundle has loaded yet"))
    }

    pub fn is_ready(&self) -> bool {
        self.engine.is_some() && self.state.store_cache.has_synced()
    }

    /// The usage row that a decision is counted in. The client's address is masked if the log masks
    /// it.
    pub fn usage_kind<'d>(&self, decision: &'d Decision) -> Kind<&'d str> {
        let mut kind = Kind::of(decision);
        if self.state.config.file.decision_log.masks_addresses() {
            kind.client_address = kind.client_address.map(network_of);
        }
        kind
    }

    /// Whether a git source has accepted a commit that this snapshot does not use yet.
    pub(super) fn has_newer_bundle(&self) -> bool {
        let latest = self.state.source().bundle();
        let latest_shadow = self.state.shadow_source().and_then(Source::bundle);
        latest.is_some_and(|latest| is_new(&latest, self.bundle()))
            || latest_shadow.is_some_and(|latest| is_new(&latest, self.shadow_bundle()))
    }

    fn bundle(&self) -> Option<&Arc<Bundle>> {
        self.engine.as_ref().map(|engine| &engine.bundle)
    }

    fn shadow_bundle(&self) -> Option<&Arc<Bundle>> {
        self.shadow.as_ref().map(|engine| &engine.bundle)
    }
}

fn log_new_bundle(bundle: &Bundle) {
    let routes = bundle.routes.routes().len();
    let policies = bundle.policies.rules().len();
    tracing::info!(revision = &*bundle.revision, routes, policies, "the bundle is live");
    for warning in bundle.warnings.iter() {
        tracing::warn!("{warning}");
    }
}

fn is_new(bundle: &Arc<Bundle>, earlier: Option<&Arc<Bundle>>) -> bool {
    !is_same(Some(bundle), earlier)
}

fn is_same(a: Option<&Arc<Bundle>>, b: Option<&Arc<Bundle>>) -> bool {
    a.map(Arc::as_ptr) == b.map(Arc::as_ptr)
}
