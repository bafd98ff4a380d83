//! Where in its candidates a search goes on.

use serde::Deserialize;
use serde_json::Value;

use super::message::invalid;
use crate::common::crypto::sha256;
use crate::common::refusal::Refusal;

const MAX_RESULTS: usize = 1000;

#[derive(Default, Deserialize)]
pub struct Page {
    /// Drafts of the standard have the other name. Ignoring it would repeat the first page for ever.
    #[serde(alias = "next_token")]
    token: Option<String>,
    limit: Option<usize>,
}

/// Ties tokens to one search of one revision. It is no secret: a forged offset only skips results.
pub struct Fingerprint(String);

impl Page {
    /// A limit of zero would never get to the end, so it counts as none.
    pub(super) fn limit(&self) -> usize {
        self.limit.filter(|limit| (1..MAX_RESULTS).contains(limit)).unwrap_or(MAX_RESULTS)
    }

    pub(super) fn offset(&self, fingerprint: &Fingerprint) -> Result<usize, Refusal> {
        let Some(token) = self.token.as_deref().filter(|token| !token.is_empty()) else {
            return Ok(0);
        };
        let own = token.split_once('.').filter(|(_, sent)| *sent == fingerprint.0);
        own.and_then(|(offset, _)| offset.parse().ok()).ok_or_else(|| {
            invalid("the search or the bundle has changed since `page.token`; start again")
        })
    }
}

impl Fingerprint {
    pub fn of(revision: &str, mut search: Value) -> Self {
        search.sort_all_objects();
        Self(hex::encode(sha256(format!("{revision} {search}"))))
    }

    pub fn token(&self, offset: usize) -> String {
        format!("{offset}.{}", self.0)
    }
}
