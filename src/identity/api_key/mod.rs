//! API keys of the form `apk_ID_SECRET`, from the key file.

mod file;
mod rate;
mod secret;

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::Caller;
use crate::input::yaml::{At, Report};
use crate::input::{Problem, Problems, SourceFile};
use crate::mapping::CredentialKind;
use crate::refusal::{Reason, Refusal};
use crate::vocabulary::Vocabulary;
pub use file::KeyFile;
use file::{KeySpec, RateLimit, Status};
use rate::Usage;
use secret::Hash;

const MAX_KEY_BYTES: usize = 512;

#[derive(Default)]
pub struct ApiKeys {
    by_id: HashMap<String, ApiKey>,
}

struct ApiKey {
    hash: Hash,
    status: Status,
    limit: Option<(RateLimit, Arc<Usage>)>,
    caller: Arc<Caller>,
}

impl ApiKeys {
    /// Counts and remembered bcrypt successes carry over from `earlier`.
    pub fn load(source: SourceFile, earlier: &Self) -> Result<Self, Problems> {
        let mut report = Report::new(source);
        let keys = report.read::<KeyFile>()?.map(|file| {
            let mut by_id = HashMap::with_capacity(file.keys.len());
            for spec in file.keys {
                check(&spec, &mut report);
                let (id, before) = (spec.id.clone(), earlier.by_id.get(spec.id.as_str()));
                if by_id.insert(id.value, ApiKey::new(spec, before)).is_some() {
                    report.error(id.node, "another key has this id");
                }
            }
            Self { by_id }
        });
        report.finish(keys)
    }

    /// Warns of roles and permissions in a valid key file that the bundle does not declare.
    pub fn lint(source: SourceFile, vocabulary: &Vocabulary) -> Problems {
        let mut report = Report::new(source);
        for spec in report.read::<KeyFile>().into_iter().flatten().flat_map(|file| file.keys) {
            let roles =
                spec.roles.iter().filter(|role| !vocabulary.roles.contains_key(role.as_str()));
            for name in
                roles.chain(spec.permissions.iter().filter(|name| !vocabulary.is_grant(name)))
            {
                let message = format!("the bundle does not declare `{name}`, so it grants nothing");
                report.add(name.node, Problem::warning(message));
            }
        }
        report.into_problems()
    }

    pub async fn verify(&self, presented: &str, now: Timestamp) -> Result<Arc<Caller>, Refusal> {
        let (id, secret) = split(presented)
            .ok_or(Reason::InvalidApiKey.because("the key is not of the form apk_ID_SECRET"))?;
        // An unknown id is not logged: in a mistyped key it may be part of the secret.
        let key = self.by_id.get(id).ok_or(Reason::InvalidApiKey.because("no key has this id"))?;
        if key.status == Status::Revoked {
            return Err(Reason::ApiKeyRevoked.because(format!("key `{id}` is revoked")));
        }
        if let Some(expiry) = key.caller.expires_at.filter(|expiry| *expiry <= now) {
            return Err(Reason::ApiKeyExpired.because(format!("key `{id}` expired at {expiry}")));
        }
        if !key.hash.matches(secret).await? {
            return Err(Reason::InvalidApiKey.because(format!("wrong secret for key `{id}`")));
        }
        Ok(key.caller.clone())
    }

    /// Counts one request by a verified caller against its key's limit, if it has one.
    pub fn admit(&self, caller: &Caller) -> Result<(), Refusal> {
        let limit = caller.api_key_id().and_then(|id| self.by_id.get(id)?.limit.as_ref());
        limit.map_or(Ok(()), |(limit, usage)| usage.admit(*limit))
    }
}

impl ApiKey {
    fn new(spec: KeySpec, earlier: Option<&Self>) -> Self {
        let names = |list: Vec<At<String>>| list.into_iter().map(|name| name.value).collect();
        let usage =
            || earlier.and_then(|key| Some(key.limit.as_ref()?.1.clone())).unwrap_or_default();
        Self {
            hash: spec.hash.or_earlier(earlier.map(|key| &key.hash)),
            status: spec.status,
            limit: (spec.rate_limit != RateLimit::default()).then(|| (spec.rate_limit, usage())),
            caller: Arc::new(Caller {
                method: CredentialKind::ApiKey,
                id: spec.id.value,
                tenant: spec.tenant.map(|tenant| tenant.value),
                roles: names(spec.roles),
                permissions: names(spec.permissions),
                attributes: spec.attributes,
                expires_at: spec.expires_at.map(|moment| moment.0),
                ..Caller::default()
            }),
        }
    }
}

fn check(spec: &KeySpec, report: &mut Report) {
    let is_id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
    if !(1..=64).contains(&spec.id.len()) || !spec.id.bytes().all(is_id_byte) {
        report.error(spec.id.node, "an id has 1 to 64 letters, digits, `-` and `.`, and no `_`");
    }
    for name in spec.tenant.iter().chain(&spec.roles).chain(&spec.permissions) {
        if name.trim().is_empty() {
            report.error(name.node, "this cannot be empty");
        }
    }
    for name in spec.roles.iter().chain(&spec.permissions).filter(|name| name.contains(", ")) {
        report.error(name.node, "write several names as a list: [a, b]");
    }
}

/// A `!` is refused because Envoy shows any invalid byte as one.
fn split(key: &str) -> Option<(&str, &str)> {
    let is_clean =
        key.len() <= MAX_KEY_BYTES && key.bytes().all(|b| b.is_ascii_graphic() && b != b'!');
    key.strip_prefix("apk_")?.split_once('_').filter(|(_, secret)| is_clean && !secret.is_empty())
}
