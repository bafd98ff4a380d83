//! The proof that a request has passed authentication.

use std::ops::Deref;
use std::sync::Arc;

use crate::check::identity::{Audience, Caller, CallerCache, DenialTriggers};
use crate::check::vocabulary::Vocabulary;
use crate::common::refusal::Refusal;

/// A caller whose credential this module has verified, or whom a dry run or an application
/// describes. A real check takes its caller from the request alone, so it is never a described one.
#[derive(Clone)]
pub struct VerifiedCaller {
    caller: Arc<Caller>,
    has_credential: bool,
}

impl VerifiedCaller {
    pub(in crate::check::identity) fn by_credential(caller: Arc<Caller>) -> Self {
        Self { caller, has_credential: true }
    }

    /// For a question about a caller who is not making the request.
    pub fn described(caller: Arc<Caller>) -> Self {
        Self { caller, has_credential: false }
    }

    pub fn shared(&self) -> &Arc<Caller> {
        &self.caller
    }

    /// None unless a provider's token, or one of ours for a key, was verified. No other credential is
    /// issued for an audience.
    pub fn token_audience(&self) -> Option<&Audience> {
        let is_token = self.has_oauth_token() || !self.audience.names.is_empty();
        (self.has_credential && is_token).then_some(&self.caller.audience)
    }

    pub(in crate::check::identity) fn has_credential(&self) -> bool {
        self.has_credential
    }

    /// The caller with its roles and permissions translated into one bundle's vocabulary. `cache`
    /// must belong to that bundle.
    pub fn translate_for_bundle(
        &self,
        vocabulary: &Vocabulary,
        triggers: &DenialTriggers,
        cache: &CallerCache<Caller>,
    ) -> Result<Self, Refusal> {
        if !self.needs_translating() {
            return Ok(self.clone());
        }
        let translate = || self.caller.translate(vocabulary, triggers);
        Ok(Self { caller: cache.get_or_try_insert(&self.caller, None, translate)?, ..*self })
    }
}

impl Deref for VerifiedCaller {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.caller
    }
}
