//! One entry of `jwt` that stands for an issuer for each tenant.
//!
//! Any token can name a new tenant, so an issuer is only a candidate until it has verified one.
//! Candidates are few, which bounds the fetches that made-up names can cause.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;

use super::issuer::Issuer;
use super::issuer_pattern::{IssuerPattern, PLACEHOLDER};
use super::key_source::{Fetcher, Keys, load_keys};
use super::settings::IssuerSettings;
use crate::check::identity::provider::population::family_prefix;
use crate::check::identity::provider::profile::TrustedBy;
use crate::common::input::yaml::At;
use crate::common::input::{NamedFiles, Problem};
use crate::common::refusal::{Reason, Refusal};

const MAX_KNOWN: usize = 10_000;
const MAX_CANDIDATES: usize = 64;
const MAX_CANDIDATES_OF_CLIENT: usize = 16;
/// How long a candidate keeps its place, however many others are waiting for one.
const CANDIDACY: Duration = Duration::from_secs(5);

pub struct Template {
    settings: IssuerSettings,
    patterns: Vec<IssuerPattern>,
    listed: Option<HashSet<String>>,
    source: KeySource,
    /// By tenant.
    known: Cache<String, Arc<Issuer>>,
    candidates: Mutex<HashMap<String, Candidate>>,
}

struct Candidate {
    issuer: Arc<Issuer>,
    since: Instant,
    /// Whose token named it first.
    client: Option<IpAddr>,
}

enum KeySource {
    /// Holds the keys of every tenant. No token is ever judged by this issuer's own profile.
    Shared(Box<Issuer>),
    EachTenant(Box<Fetcher>),
}

impl Template {
    pub fn load(
        settings: &At<IssuerSettings>,
        earlier: &[Self],
        files: &mut NamedFiles,
    ) -> Option<Self> {
        settings.claims.check(files.report);
        let earlier = earlier.iter().find(|template| template.settings.name == settings.name);
        let is_shared = settings.key_files().next().is_some()
            || settings.key_urls().any(|url| !url.contains(PLACEHOLDER));
        let source = if is_shared {
            let keys =
                load_keys(settings, earlier.and_then(Self::shared).map(|all| &all.keys), files)?;
            KeySource::Shared(Box::new(Issuer::for_tenant(
                settings.value.clone(),
                keys,
                TrustedBy::Template,
            )))
        } else {
            for url in settings.key_urls() {
                files.report.check(url.node, IssuerPattern::parse(url).map_err(Problem::error))?;
            }
            KeySource::EachTenant(Box::new(Fetcher::load(&settings.fetch, files)?))
        };
        let template = Self {
            patterns: settings.patterns().ok()?,
            listed: settings.tenants.as_ref().map(|listed| listed.iter().cloned().collect()),
            // Each tenant's issuer gets a copy, which must not hold the whole list.
            settings: IssuerSettings { tenants: None, ..settings.value.clone() },
            source,
            known: Cache::new(MAX_KNOWN),
            candidates: Mutex::default(),
        };
        files.report.check(settings.issuer.node, template.build("example", None))?;
        // Fetched keys carry over, so that a reload during an outage locks no tenant out.
        for (tenant, issuer) in earlier.into_iter().flat_map(|earlier| earlier.known.iter()) {
            if template.lists(&tenant)
                && let Ok(issuer) = template.build(&tenant, Some(&issuer.keys))
            {
                template.known.insert(tenant, issuer);
            }
        }
        Some(template)
    }

    pub fn shared(&self) -> Option<&Issuer> {
        if let KeySource::Shared(issuer) = &self.source { Some(issuer) } else { None }
    }

    /// The issuers that have keys of their own, and have verified a token.
    pub fn fetching(&self) -> impl Iterator<Item = Arc<Issuer>> {
        let known = self.shared().is_none().then(|| self.known.iter());
        known.into_iter().flatten().map(|(_, issuer)| issuer)
    }

    /// None also for a tenant that is not listed.
    pub fn tenant_in<'i>(&self, iss: &'i str) -> Option<&'i str> {
        self.patterns
            .iter()
            .find_map(|pattern| pattern.tenant_in(iss))
            .filter(|tenant| self.lists(tenant))
    }

    /// `tenant` must come from [`Self::tenant_in`].
    pub fn issuer_for(&self, tenant: &str, client: Option<IpAddr>) -> Result<Arc<Issuer>, Refusal> {
        if let Some(issuer) = self.known.get(tenant) {
            return Ok(issuer);
        }
        let build = || {
            self.build(tenant, None)
                .map_err(|problem| Reason::UnknownIssuer.because(problem.to_string()))
        };
        if self.shared().is_some() {
            return build();
        }
        let mut candidates = self.candidates();
        if let Some(candidate) = candidates.get(tenant) {
            return Ok(candidate.issuer.clone());
        }
        let is_full = |all: &HashMap<String, Candidate>| {
            let of_client = all.values().filter(|each| client.is_some() && each.client == client);
            all.len() >= MAX_CANDIDATES || of_client.count() >= MAX_CANDIDATES_OF_CLIENT
        };
        // A list bounds the candidates by itself.
        if self.listed.is_none() && is_full(&candidates) {
            candidates.retain(|_, candidate| candidate.since.elapsed() < CANDIDACY);
            if is_full(&candidates) {
                return Err(
                    Reason::KeysUnavailable.because("too many unknown tenants are being looked up")
                );
            }
        }
        let issuer = build()?;
        let candidate = Candidate { issuer: issuer.clone(), since: Instant::now(), client };
        candidates.insert(tenant.to_owned(), candidate);
        Ok(issuer)
    }

    /// Keeps an issuer that has verified a token.
    pub fn confirm(&self, tenant: &str, issuer: &Arc<Issuer>) {
        if !self.known.contains_key(tenant) {
            self.known.insert(tenant.to_owned(), issuer.clone());
            self.candidates().remove(tenant);
        }
    }

    fn lists(&self, tenant: &str) -> bool {
        self.listed.as_ref().is_none_or(|listed| listed.contains(tenant))
    }

    fn candidates(&self) -> MutexGuard<'_, HashMap<String, Candidate>> {
        self.candidates.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn build(&self, tenant: &str, earlier: Option<&Keys>) -> Result<Arc<Issuer>, Problem> {
        let mut settings = self.settings.clone();
        settings.name.value = family_prefix(&settings.name) + tenant;
        settings.tenant = Some(tenant.to_owned().into());
        let urls = [&mut settings.jwks_url, &mut settings.discovery_url];
        let urls = urls.into_iter().flatten().map(|url| &mut url.value);
        for text in urls.chain(&mut settings.issuer.value) {
            *text = text.replace(PLACEHOLDER, tenant);
        }
        let keys = match &self.source {
            KeySource::Shared(all) => all.keys.clone(),
            KeySource::EachTenant(fetcher) => {
                // The URL, or an issuer that it is derived from, may have the tenant in its host,
                // where fewer names are safe.
                let urls = self.settings.key_urls().map(|url| url.as_str());
                let urls = urls.chain(self.settings.issuer.iter().map(String::as_str));
                let patterns = urls.flat_map(IssuerPattern::parse);
                if !patterns.into_iter().all(|pattern| pattern.admits(tenant)) {
                    return Err(Problem::error(
                        "the tenant's name does not fit the URL of its keys",
                    ));
                }
                fetcher.tenants_keys(&settings, None, earlier)?
            }
        };
        Ok(Arc::new(Issuer::for_tenant(settings, keys, TrustedBy::Template)))
    }
}
