//! Everything that the configuration trusts to say who a caller is, apart from API keys.

use std::collections::HashSet;
use std::slice::from_ref;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::credential::location::{CredentialLocation, LocationSettings};
use super::credential::origin::Origin;
use super::exchange::{Exchange, TokenSettings};
use super::identity_token::{IdentitySigner, IdentityTokenSettings};
use super::jwt::{IssuerSettings, Issuers, RegistrySettings};
use super::possession::DPOP_SCHEME;
use super::provider::population::{Populations, REGISTERED_PREFIX, family_prefix};
use super::provider::settings::CommonSettings;
use super::remote::{Introspection, IntrospectionSettings, Session, SessionSettings};
use super::workloads::{WorkloadSettings, Workloads};
use crate::check::mapping::{RouteTable, split_url};
use crate::check::vocabulary::{CredentialKind, Vocabulary};
use crate::common::input::yaml::{At, Report};
use crate::common::input::{NamedFiles, Problem, Problems};

#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct CredentialSettings {
    /// Where to look for a token; the first that has one decides. By default `Authorization: Bearer`.
    tokens: Option<Vec<At<LocationSettings>>>,
    /// Other sites whose pages may send requests that change something with a user's cookie.
    #[serde(default)]
    trusted_origins: Vec<Origin>,
}

/// The keys of the configuration that [`Providers`] is built from.
#[derive(Clone, PartialEq)]
pub struct TrustSettings {
    pub jwt: Vec<At<IssuerSettings>>,
    pub sessions: Vec<At<SessionSettings>>,
    pub introspection: Vec<At<IntrospectionSettings>>,
    pub workloads: Vec<WorkloadSettings>,
    pub home_population: Option<At<String>>,
    pub credentials: CredentialSettings,
    pub tokens: Option<TokenSettings>,
    pub identity_token: Option<IdentityTokenSettings>,
    pub tenant_providers: Option<RegistrySettings>,
}

/// Replaced whole, with its caches, whenever a setting or a file that one names changes.
#[derive(Default)]
pub struct Providers {
    pub issuers: Issuers,
    pub exchange: Option<Exchange>,
    pub identity_signer: Option<IdentitySigner>,
    /// What is doubtful about the settings, or about the files that they name.
    pub warnings: Problems,
    pub(super) sessions: Vec<Arc<Session>>,
    /// Longest prefix first.
    pub(super) introspection: Vec<Arc<Introspection>>,
    pub(super) workloads: Workloads,
    pub(super) token_locations: Vec<CredentialLocation>,
    pub(super) accepts_dpop: bool,
    pub(super) trusted_origins: Vec<Origin>,
    /// This field and the next are kept so that a reload can check that no subject's id changes.
    populations: Populations,
    all: Vec<Provider>,
}

/// A provider of any kind.
struct Provider {
    settings: CommonSettings,
    /// Its issuers or its URL, which identify it even if it is renamed.
    addresses: Vec<String>,
    is_template: bool,
    audiences: Vec<String>,
    /// Where a client can sign in, if the settings say so.
    issuer_url: Option<String>,
}

impl TrustSettings {
    /// Where a token can arrive. A faulty entry is left out, and reported when the providers load.
    pub fn token_locations(&self) -> Vec<CredentialLocation> {
        let mut locations = match &self.credentials.tokens {
            Some(all) => all.iter().filter_map(|each| CredentialLocation::new(each).ok()).collect(),
            None => vec![CredentialLocation::authorization("Bearer")],
        };
        if self.accepts_dpop() {
            locations.push(CredentialLocation::authorization(DPOP_SCHEME));
        }
        locations
    }

    /// Reports a clash between the two kinds of token that cedargate signs and those that it accepts.
    fn check_own_issuers(&self, report: &mut Report) {
        if let Some(tokens) = &self.tokens
            && self.jwt.iter().any(|other| other.issuer.contains(&tokens.issuer))
        {
            let message = "our own tokens are always accepted; remove this issuer from `jwt`";
            report.error(tokens.issuer.node, message);
        }
        if let (Some(access), Some(identity)) = (&self.tokens, &self.identity_token)
            && access.audience == identity.audience
        {
            let message = "use another audience than `tokens`, or a client's access token would pass for an identity token";
            report.error(identity.issuer.node, message);
        }
    }

    fn accepts_dpop(&self) -> bool {
        self.common_settings().iter().any(|provider| provider.dpop)
    }

    fn common_settings(&self) -> Vec<CommonSettings> {
        self.providers().into_iter().map(|provider| provider.settings).collect()
    }

    fn populations(&self) -> Populations {
        let (home, has_workloads) = (self.home_population.as_ref(), !self.workloads.is_empty());
        let templates = self.jwt.iter().filter(|entry| entry.is_template());
        let families = templates.map(|entry| family_prefix(&entry.name));
        let registered = self.tenant_providers.as_ref().map(|_| REGISTERED_PREFIX.to_owned());
        let populations = Populations::of(&self.common_settings(), home, has_workloads);
        populations.reserving(families.chain(registered).collect())
    }

    /// Warns of groups that two providers could give, and of `denied` ones that none can.
    pub fn warn_of_groups<'g>(&self, denied: impl Iterator<Item = &'g str>, report: &mut Report) {
        self.populations().warn_of_groups(&self.common_settings(), denied, report);
    }

    /// Warns where the order of the providers decides their subjects' ids.
    pub fn warn_of_implicit_populations(&self, report: &mut Report) {
        let providers = self.common_settings();
        let implicit = providers.iter().find(|provider| provider.population.is_none());
        if let Some(provider) = implicit.filter(|_| providers.len() > 1)
            && self.home_population.is_none()
        {
            let message = "with several providers, give each a `population`: as it is, their \
                subjects' ids depend on their names and order";
            let help = "also set `home_population` to the first one's, so that order never matters";
            report.add(provider.name.node, Problem::warning(message).help(help));
        }
    }

    /// Warns of roles and permissions in the providers' settings that the bundle does not declare.
    pub fn warn_of_undeclared(&self, vocabulary: &Vocabulary, report: &mut Report) {
        for provider in self.common_settings() {
            let mapped = provider.map_roles.values().chain(provider.map_groups.values());
            let roles = mapped.chain(&provider.allowed_roles).flatten();
            let roles = roles.filter(|role| !vocabulary.roles.contains_key(*role));
            let permissions = provider.allowed_permissions.iter().flatten();
            for name in roles.chain(permissions.filter(|name| !vocabulary.is_grant(name))) {
                let problem = Problem::warning(format!("the bundle does not declare `{name}`"));
                report.add(provider.name.node, problem);
            }
        }
    }

    /// Warns of each MCP endpoint at which no provider's token could be accepted, or another
    /// server's could, or whose clients could not find out where to sign in.
    pub fn warn_of_unreachable(&self, routes: &RouteTable, report: &mut Report) {
        let providers = self.providers();
        let Some(first) = providers.iter().find(|provider| !provider.audiences.is_empty()) else {
            return;
        };
        for route in routes.routes() {
            let Some(resource) = route.protected_resource() else { continue };
            let kinds = [CredentialKind::Jwt, CredentialKind::OpaqueToken];
            let serves = |provider: &&Provider| {
                provider.audiences.iter().any(|audience| route.may_have_audience(audience))
            };
            let mut serving = providers.iter().filter(serves).peekable();
            let name = &route.name;
            let audiences = providers.iter().flat_map(|provider| &provider.audiences);
            let urls = audiences.filter(|audience| route.may_have_audience(audience));
            let origins = HashSet::<_>::from_iter(urls.filter_map(|url| Some(split_url(url)?.0)));
            let problem = if !kinds.iter().any(|kind| route.accepted_kinds().contains(*kind)) {
                continue;
            } else if serving.peek().is_none() {
                Problem::warning(format!("no provider's tokens can have the audience of `{name}`"))
                    .help("list the endpoint's URL, or its `audience`, under `mcp_audience`")
            } else if resource.authorization_servers.is_empty()
                && serving.all(|provider| provider.issuer_url.is_none())
            {
                Problem::warning(format!("clients of `{name}` are not told where to sign in"))
                    .help("give the endpoint `authorization_servers` in api.yaml")
            } else if origins.len() > 1 && resource.audience.is_none() && route.takes_any_host() {
                Problem::warning(format!("a client chooses among several audiences for `{name}`"))
                    .help(
                        "unless they are one server, give each endpoint a `host` or an `audience`",
                    )
            } else {
                continue;
            };
            report.add(first.settings.name.node, problem);
        }
    }

    fn providers(&self) -> Vec<Provider> {
        let provider = |settings, addresses: &[String]| Provider {
            settings,
            addresses: addresses.to_vec(),
            is_template: false,
            audiences: Vec::new(),
            issuer_url: None,
        };
        let issuers = self.jwt.iter().map(|entry| Provider {
            is_template: entry.is_template(),
            audiences: [&entry.audience[..], &entry.mcp_audience].concat(),
            issuer_url: (entry.issuer.iter().filter(|_| !entry.is_template()))
                .find(|issuer| split_url(issuer).is_some())
                .cloned(),
            ..provider(entry.common(), &entry.issuer)
        });
        let sessions =
            self.sessions.iter().map(|entry| provider(entry.common(), from_ref(&entry.url)));
        let introspection = self.introspection.iter().map(|entry| Provider {
            audiences: [&entry.audience[..], &entry.mcp_audience].concat(),
            ..provider(entry.common(), from_ref(&entry.url))
        });
        issuers.chain(sessions).chain(introspection).collect()
    }
}

impl Providers {
    /// Problems go to the report. Fetched keys carry over from `earlier` where they still apply.
    pub fn load(settings: &TrustSettings, earlier: &Self, files: &mut NamedFiles) -> Self {
        let home = settings.home_population.as_ref();
        Populations::check(&settings.common_settings(), home, files.report);
        let populations = settings.populations();
        let all = settings.providers();
        let pairs = all.iter().flat_map(|provider| {
            earlier.find_same_providers(provider).into_iter().map(move |before| (provider, before))
        });
        for (provider, before) in pairs {
            match before {
                Some(before) if before.is_template || provider.is_template => {
                    let name = &provider.settings.name;
                    if (before.is_template, &before.settings.name) != (provider.is_template, name) {
                        let problem =
                            Problem::error("this provider's subjects would get other ids");
                        files.report.add(
                            name.node,
                            problem.help("keep its name, or restart to change them"),
                        );
                    }
                }
                Some(before) => {
                    let before = (&earlier.populations, &before.settings);
                    populations.require_same_ids(&provider.settings, before, files.report);
                }
                // A new provider must not take over the ids of existing users. A sole provider is
                // exempt, since replacing it is how a team moves its users to another.
                None if all.len() > 1 && home.is_none() => {
                    populations.require_no_takeover(
                        &provider.settings,
                        &earlier.populations,
                        files.report,
                    );
                }
                None => {}
            }
        }
        let issuers = Issuers::load(
            &settings.jwt,
            settings.tenant_providers.as_ref(),
            &populations,
            &earlier.issuers,
            files,
        );
        let sessions = Vec::from_iter(
            settings.sessions.iter().filter_map(|entry| Session::load(entry, &populations, files)),
        );
        let mut introspection: Vec<Arc<Introspection>> = Vec::new();
        for entry in &settings.introspection {
            // Trying one endpoint after another would show one provider's tokens to another.
            if introspection.iter().any(|other| other.settings.token_prefix == entry.token_prefix) {
                files
                    .report
                    .error(entry.node, "each introspection endpoint needs its own `token_prefix`");
            }
            introspection.extend(Introspection::load(entry, &populations, files));
        }
        introspection.sort_by_key(|entry| std::cmp::Reverse(entry.settings.token_prefix.len()));
        for location in settings.credentials.tokens.iter().flatten() {
            files.report.check(location.node, CredentialLocation::new(location));
        }
        let token_locations = settings.token_locations();
        let workloads = Workloads::new(&settings.workloads, files.report);
        let trusted_origins = settings.credentials.trusted_origins.clone();
        settings.check_own_issuers(files.report);
        let exchange = settings.tokens.as_ref().and_then(|tokens| Exchange::load(tokens, files));
        let identity_signer =
            settings.identity_token.as_ref().and_then(|token| IdentitySigner::load(token, files));
        Self {
            issuers,
            exchange,
            identity_signer,
            warnings: Problems::default(),
            sessions,
            introspection,
            workloads,
            token_locations,
            accepts_dpop: settings.accepts_dpop(),
            trusted_origins,
            populations,
            all,
        }
    }

    /// Each audience that a configured provider's tokens may have, with that provider's issuer.
    pub fn audiences(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.all.iter().flat_map(|provider| {
            provider.audiences.iter().map(|name| (name.as_str(), provider.issuer_url.as_deref()))
        })
    }

    /// The public keys of all that cedargate signs, as a JWKS. None if it signs nothing.
    pub fn published_keys(&self) -> Option<Value> {
        let access = self.exchange.iter().flat_map(|exchange| &exchange.signing_keys.public);
        let identity = self.identity_signer.iter().flat_map(|signer| &signer.keys.public);
        let mut keys = Vec::new();
        for key in access.chain(identity) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        (!keys.is_empty()).then(|| json!({"keys": keys}))
    }

    /// Finds the entries for the same provider: several if it merges them, and one None if it is new.
    /// Addresses are matched before names, so that two providers cannot swap their names unnoticed.
    fn find_same_providers(&self, provider: &Provider) -> Vec<Option<&Provider>> {
        let has_name = |known: &&Provider| known.settings.name == provider.settings.name;
        let at_address = |address: &String| {
            let mut all = self.all.iter().filter(|known| known.addresses.contains(address));
            all.clone().find(has_name).or_else(|| all.next())
        };
        let mut same = Vec::from_iter(provider.addresses.iter().filter_map(at_address).map(Some));
        same.dedup_by_key(|known| known.map(std::ptr::from_ref));
        if same.is_empty() { vec![self.all.iter().find(has_name)] } else { same }
    }
}
