//! One trusted issuer: its keys, and what its tokens must say.

use std::sync::Arc;

use super::fetch::FetchPlan;
use super::key::Key;
use super::key_set::{KeySet, read_jwks};
use super::remote_keys::RemoteKeys;
use super::settings::IssuerSettings;
use super::token::Token;
use crate::check::identity::provider::http_client::{HttpClient, parse_url};
use crate::check::identity::provider::population::Populations;
use crate::check::identity::provider::profile::Profile;
use crate::common::input::yaml::At;
use crate::common::input::{Interval, NamedFiles, Problem};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

pub struct Issuer {
    pub settings: IssuerSettings,
    pub profile: Arc<Profile>,
    keys: Keys,
}

#[derive(serde::Serialize)]
pub struct IssuerStatus {
    pub name: String,
    pub keys: usize,
    pub is_fetched: bool,
    pub key_age_seconds: Option<u64>,
    /// Why the latest fetch failed.
    pub error: Option<String>,
}

enum Keys {
    Fixed(Arc<KeySet>),
    Remote(Arc<RemoteKeys>),
}

/// Records that an issuer's current keys did not verify a token, but that a refetch might bring one
/// that does.
pub struct MissingKey<'i> {
    name: &'i str,
    remote: &'i RemoteKeys,
    /// The generation of the key set that was tried, if there was one.
    tried_generation: Option<u64>,
}

impl Issuer {
    pub fn load(
        settings: &At<IssuerSettings>,
        populations: &Populations,
        earlier: Option<&Self>,
        files: &mut NamedFiles,
    ) -> Option<Self> {
        let paths = [&settings.jwks_file, &settings.public_key_file, &settings.secret_file];
        let urls = [&settings.jwks_url, &settings.discovery_url];
        let file_count = paths.into_iter().flatten().count();
        if file_count + urls.into_iter().flatten().count() > 1 {
            let message =
                "give one of jwks_url, discovery_url, jwks_file, public_key_file and secret_file";
            files.report.error(settings.node, message);
            return None;
        }
        let keys = if file_count == 1 {
            Keys::Fixed(Arc::new(KeySet::new(load_fixed(settings, files)?)))
        } else {
            Keys::Remote(load_remote(settings, earlier, files)?)
        };
        let profile = Profile::new(settings.common(), populations, files.report);
        Some(Self { settings: settings.value.clone(), profile, keys })
    }

    pub fn start(&self) {
        if let Keys::Remote(remote) = &self.keys {
            remote.start();
        }
    }

    pub async fn wait_for_keys(&self) {
        if let Keys::Remote(remote) = &self.keys {
            remote.first_attempt().await;
        }
    }

    pub fn status(&self) -> IssuerStatus {
        let remote = if let Keys::Remote(remote) = &self.keys { Some(remote) } else { None };
        IssuerStatus {
            name: self.settings.name.to_string(),
            keys: self.current_keys().map_or(0, |keys| keys.count()),
            is_fetched: remote.is_some(),
            key_age_seconds: remote.and_then(|remote| remote.age()).map(|age| age.as_secs()),
            error: remote.and_then(|remote| remote.last_error()),
        }
    }

    pub fn current_keys(&self) -> Option<Arc<KeySet>> {
        match &self.keys {
            Keys::Fixed(keys) => Some(keys.clone()),
            Keys::Remote(remote) => remote.current(),
        }
    }

    /// Checks the signature, and returns the generation of the key set that verified it. On a
    /// failure, sets `missing_key` if a refetch might help.
    pub fn verify_signature<'i>(
        &'i self,
        token: &Token,
        iss: &str,
        missing_key: &mut Option<MissingKey<'i>>,
    ) -> Result<u64, Refusal> {
        let keys = self.current_keys();
        let keys = keys.as_deref();
        let result = self.try_keys(keys, token, iss);
        if result.is_err()
            && let Keys::Remote(remote) = &self.keys
            && !keys.is_some_and(|keys| keys.has_id(token.key_id.as_deref()))
        {
            let tried_generation = keys.map(|keys| keys.generation);
            *missing_key = Some(MissingKey { name: &self.settings.name, remote, tried_generation });
        }
        result
    }

    fn try_keys(&self, keys: Option<&KeySet>, token: &Token, iss: &str) -> Result<u64, Refusal> {
        let name = &self.settings.name;
        let keys = keys.ok_or_else(|| {
            Reason::KeysUnavailable.because(format!("issuer `{name}` has no keys yet"))
        })?;
        if keys.verifying_key(token, iss).is_some() {
            return Ok(keys.generation);
        }
        let (id, algorithm) = (token.key_id.as_deref(), token.algorithm);
        let candidates: Vec<_> = keys.candidates(id).collect();
        Err(if candidates.is_empty() {
            let id = excerpt(id.unwrap_or_default(), 100);
            Reason::UnknownSigningKey.because(format!("issuer `{name}` has no key `{id}`"))
        } else if candidates.iter().any(|key| key.supports(algorithm)) {
            Reason::BadSignature.because(format!("no key of issuer `{name}` made the signature"))
        } else {
            Reason::BadSignature
                .because(format!("the key of issuer `{name}` is not for {algorithm:?}"))
        })
    }
}

impl MissingKey<'_> {
    pub async fn refetch(&self) -> Result<(), Refusal> {
        let unavailable =
            |why| Reason::KeysUnavailable.because(format!("issuer `{}`: {why}", self.name));
        self.remote.refetch().await.map_err(unavailable)
    }

    pub fn has_newer_keys(&self) -> bool {
        self.remote.current().is_some_and(|keys| Some(keys.generation) != self.tried_generation)
    }
}

fn load_fixed(settings: &IssuerSettings, files: &mut NamedFiles) -> Option<Vec<Key>> {
    let text = |bytes: &[u8]| crate::common::input::SourceFile::decode("", bytes);
    let keys = match (&settings.secret_file, &settings.public_key_file, &settings.jwks_file) {
        (Some(path), _, _) => vec![files.read(path, |bytes| Key::from_secret_file(&bytes))?],
        (_, Some(path), _) => files.read(path, |bytes| Key::from_pem(&text(&bytes)?.text))?,
        (_, _, path) => files.read(path.as_ref()?, |bytes| {
            let file = text(&bytes)?;
            let document = serde_json::from_str(&file.text).map_err(|e| file.json_problem(&e))?;
            match read_jwks(&document).map_err(Problem::error)? {
                (keys, skipped) if keys.is_empty() && !skipped.is_empty() => {
                    Err(Problem::error(format!("no key is usable: {}", skipped.join("; "))))
                }
                (keys, _) => Ok(keys),
            }
        })?,
    };
    let had_keys = !keys.is_empty();
    let algorithms = settings.algorithms.as_ref();
    let keys = Key::all_limited_to(keys, algorithms.map(|list| list.as_slice()));
    if let Some(algorithms) = algorithms.filter(|_| had_keys && keys.is_empty()) {
        files.report.error(algorithms.node, "none of these algorithms fits the key");
    }
    Some(keys)
}

fn load_remote(
    settings: &IssuerSettings,
    earlier: Option<&Issuer>,
    files: &mut NamedFiles,
) -> Option<Arc<RemoteKeys>> {
    let (text, node) = match settings.jwks_url.as_ref().or(settings.discovery_url.as_ref()) {
        Some(url) => (url.value.clone(), url.node),
        None => {
            let base = settings.issuer.iter().find(|issuer| issuer.contains("://"));
            let Some(base) = base.map(|base| base.trim_end_matches('/')) else {
                let message = "discovery needs an issuer that is a URL; or name a source of keys";
                files.report.error(settings.issuer.node, message);
                return None;
            };
            (format!("{base}/.well-known/openid-configuration"), settings.issuer.node)
        }
    };
    let url = files.report.check(node, parse_url(&text, settings.insecure_allow_http))?;
    let fetch = &settings.fetch;
    let (private_roots, client) = match &fetch.ca_file {
        Some(path) => files
            .read(path, |pem| Ok((Some(pem.clone()), HttpClient::with_private_roots(&pem)?)))?,
        None => (None, HttpClient::shared()),
    };
    let plan = FetchPlan {
        url,
        discovery_issuers: settings.jwks_url.is_none().then(|| settings.issuer.value.clone()),
        algorithms: settings.algorithms.as_ref().map(|list| list.value.clone()),
        allow_plain_http: settings.insecure_allow_http,
        private_roots,
        bearer_token_file: fetch
            .bearer_token_file
            .as_ref()
            .map(|path| files.folder.join(&path.value)),
        timeout: Interval::at_least_a_second(&fetch.timeout, 5, files.report),
        refresh: Interval::at_least_a_second(&fetch.refresh, 3600, files.report),
        keep_during_outage: Interval::at_least_a_second(
            &fetch.keep_during_outage,
            24 * 3600,
            files.report,
        ),
    };
    Some(match earlier.map(|issuer| &issuer.keys) {
        Some(Keys::Remote(remote)) if *remote.plan() == plan => remote.clone(),
        Some(Keys::Remote(remote)) => {
            Arc::new(RemoteKeys::new(&settings.name, plan, client).inheriting(remote))
        }
        _ => Arc::new(RemoteKeys::new(&settings.name, plan, client)),
    })
}
