//! What checks read: replaced whole, never changed.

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

pub type SharedSnapshot = Arc<ArcSwap<Snapshot>>;

pub struct Snapshot {
    /// None until a git source has a good commit.
    pub engine: Option<Engine>,
    pub bundle_since: Instant,
    pub shadow: Option<Engine>,
    pub state: Arc<State>,
    /// Why the configuration on disk is not the one in force.
    pub config_refusal: Option<String>,
}

impl Snapshot {
    /// A new git source takes over only once it has a bundle. Logs what is new since `earlier`.
    pub(super) fn new(
        state: Arc<State>,
        config_refusal: Option<String>,
        earlier: Option<&Self>,
    ) -> Self {
        state.start();
        let [before, shadow_before] = earlier.map_or([None, None], Self::bundles);
        let bundle = state.source().bundle().or(before.cloned());
        let shadow = state.shadow_source().and_then(Source::bundle);
        if let Some(bundle) = bundle.as_ref().filter(|bundle| !is_same(Some(bundle), before)) {
            let (routes, policies) = (bundle.routes.routes().len(), bundle.policies.rules().len());
            tracing::info!(revision = &*bundle.revision, routes, policies, "the bundle is live");
            bundle.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        }
        if let Some(shadow) = shadow.as_ref().filter(|shadow| !is_same(Some(shadow), shadow_before))
        {
            tracing::info!(
                revision = &*shadow.revision,
                "comparing decisions with the shadow bundle"
            );
        }
        let mode = state.config.file.mode;
        if mode != Mode::Enforce
            && earlier.is_none_or(|earlier| earlier.state.config.file.mode != mode)
        {
            tracing::warn!("AUDIT MODE: {}", mode.consequence());
        }
        let unchanged = earlier.filter(|_| is_same(bundle.as_ref(), before));
        let bundle_since = unchanged.map_or_else(Instant::now, |earlier| earlier.bundle_since);
        let [engine, shadow] =
            [bundle, shadow].map(|bundle| bundle.map(|bundle| state.engine(bundle)));
        Self { engine, bundle_since, shadow, state, config_refusal }
    }

    pub fn engine(&self) -> Result<&Engine, Refusal> {
        self.engine.as_ref().ok_or(Reason::NotReady.because("no bundle has loaded yet"))
    }

    pub fn is_ready(&self) -> bool {
        self.engine.is_some() && self.state.store_cache.has_synced()
    }

    /// What a decision is counted under, with its address masked if the log's is.
    pub fn usage_kind<'d>(&self, decision: &'d Decision) -> Kind<&'d str> {
        let mut kind = Kind::of(decision);
        if self.state.config.file.decision_log.masks_addresses() {
            kind.client_address = kind.client_address.map(network_of);
        }
        kind
    }

    /// Whether a git source has a bundle that is not live yet.
    pub(super) fn is_behind(&self) -> bool {
        let offered =
            [self.state.source().bundle(), self.state.shadow_source().and_then(Source::bundle)];
        offered
            .iter()
            .zip(self.bundles())
            .any(|(offered, live)| offered.is_some() && !is_same(offered.as_ref(), live))
    }

    fn bundles(&self) -> [Option<&Arc<Bundle>>; 2] {
        [&self.engine, &self.shadow].map(|engine| engine.as_ref().map(|engine| &engine.bundle))
    }
}

fn is_same(a: Option<&Arc<Bundle>>, b: Option<&Arc<Bundle>>) -> bool {
    a.map(Arc::as_ptr) == b.map(Arc::as_ptr)
}
