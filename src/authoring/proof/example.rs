//! A caller and a request that show a finding, in the terms of a test case.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::check::decision::Decision;
use crate::check::dry_run::suite::DEFAULT_TIME;
use crate::check::engine::{Engine, Overrides, run_synchronously};
use crate::check::identity::Caller;
use crate::check::mapping::{Access, Object, Sample};
use crate::check::request::OwnedRequest;
use crate::check::vocabulary::CredentialKind;
use crate::common::refusal::Reason;

#[derive(Clone, Default)]
pub struct Example {
    /// None is anonymous.
    pub(super) caller: Option<Caller>,
    pub(super) method: String,
    pub(super) url: String,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) extensions: BTreeMap<String, String>,
    pub(super) body: Option<Value>,
    /// Set where the example asks for a permission directly, and not through a route.
    pub(super) direct_access: Option<DirectAccess>,
    pub(super) time: Option<Timestamp>,
    pub(super) client_address: Option<IpAddr>,
    pub(super) peer: Option<String>,
    /// Set where it needs other entity data than the bundle has.
    pub(super) entities: Vec<Value>,
    /// What the engine decided, for each bundle in question.
    pub(super) outcomes: Vec<String>,
    /// Whether a test should require an allow.
    pub(super) should_allow: bool,
}

#[derive(Clone)]
pub(super) struct DirectAccess {
    pub permission: String,
    pub tenant: Option<String>,
    pub id: Option<String>,
    /// The fields of `context` that the bundle declares.
    pub context: Map<String, Value>,
}

impl Example {
    pub(super) fn of(caller: Option<Caller>, sample: &Sample) -> Self {
        Self {
            caller,
            method: sample.method.clone(),
            url: sample.url(),
            headers: sample.headers.clone(),
            extensions: sample.extensions.clone(),
            body: sample.body.clone(),
            ..Self::default()
        }
    }

    pub(super) fn request(&self) -> OwnedRequest {
        let mut request =
            OwnedRequest::new(&self.method, &self.url, self.time.unwrap_or(DEFAULT_TIME));
        self.headers.iter().for_each(|(name, value)| request.add_header(name, value.as_str()));
        request.extensions.extend(self.extensions.clone());
        self.body.iter().for_each(|body| request.set_body(body.to_string()));
        request.client_address = self.client_address;
        request.peer = self.peer.clone();
        request
    }

    pub(super) fn decide<'e>(&self, engine: &'e Engine) -> Decision<'e> {
        let request = self.request();
        let overrides = Overrides::caller(self.caller.clone().map(Arc::new));
        let Some(DirectAccess { permission, tenant, id, context }) = self.direct_access.clone()
        else {
            return run_synchronously(engine.dry_run(&request.as_raw(), overrides));
        };
        let vocabulary = &engine.bundle.vocabulary;
        let Ok(permission) = vocabulary.permission(&permission) else {
            return Decision::refused(Reason::NoRoute.because("the bundle has no such permission"));
        };
        // In a diff, only one of the two bundles may declare a field.
        let declared = context.iter().filter(|(name, _)| vocabulary.context.contains_key(*name));
        let Ok(context) = vocabulary.read_context(declared) else {
            return Decision::refused(Reason::BadParameter.because("no request has this context"));
        };
        let access =
            Access { permission, object: Object { id, context, ..Object::default() }, field: None };
        run_synchronously(engine.dry_run_access(&request.as_raw(), overrides, access, tenant))
    }

    /// Copies of this example, each with one detail removed.
    pub(super) fn simplifications(&self) -> Vec<Self> {
        let Some(caller) = &self.caller else { return Vec::new() };
        let mut all = Vec::from_iter(
            simpler_callers(caller)
                .into_iter()
                .map(|caller| Self { caller: Some(caller), ..self.clone() }),
        );
        if let Some(access) = &self.direct_access
            && access.id.is_some()
        {
            let without_id = DirectAccess { id: None, ..access.clone() };
            all.push(Self { direct_access: Some(without_id), ..self.clone() });
        }
        if self.time.is_some() {
            all.push(Self { time: None, ..self.clone() });
        }
        if self.client_address.is_some() {
            all.push(Self { client_address: None, ..self.clone() });
        }
        if self.peer.is_some() {
            all.push(Self { peer: None, ..self.clone() });
        }
        all
    }

    fn caller_json(&self) -> Option<Value> {
        let caller = self.caller.as_ref()?;
        Some(without_empty(json!({
            "subject": caller.id, "auth_method": (caller.method != CredentialKind::Jwt).then_some(caller.method),
            "tenant": caller.tenant, "roles": caller.roles, "permissions": caller.permissions, "groups": caller.groups,
            "scopes": caller.scopes, "memberships": caller.memberships, "attributes": caller.attributes,
            "email": caller.email, "issuer": caller.issuer,
            "acr": caller.login.acr, "amr": caller.login.amr, "auth_time": caller.login.auth_time,
            "azp": caller.delegation.azp, "act": caller.delegation.act,
        })))
    }

    fn case_json(&self) -> Value {
        let line = format!("{} {}", self.method, self.url);
        let direct_access = self.direct_access.as_ref();
        let mut case = without_empty(json!({
            "request": Some(&line).filter(|line| direct_access.is_none() || *line != "POST /"),
            "permission": direct_access.map(|access| &access.permission),
            "tenant": direct_access.and_then(|access| access.tenant.as_ref()),
            "id": direct_access.and_then(|access| access.id.as_ref()),
            "headers": self.headers, "time": self.time, "client_address": self.client_address, "peer": self.peer,
            "context": direct_access.map(|access| &access.context), "extensions": self.extensions,
        }));
        // An empty body is not the same as none.
        if let Some((members, body)) = case.as_object_mut().zip(self.body.clone()) {
            members.insert("body".to_owned(), body);
        }
        case
    }

    pub fn to_json(&self) -> Value {
        without_empty(
            json!({"caller": self.caller_json(), "case": self.case_json(), "entities": self.entities, "outcomes": self.outcomes}),
        )
    }

    /// A test file, whose cases fail for as long as the findings stand.
    pub fn as_tests<'e>(all: impl IntoIterator<Item = (String, &'e Self)>) -> String {
        let (mut callers, mut cases) = (String::new(), String::new());
        for (number, (name, example)) in (1..).zip(all) {
            let caller = example.caller_json().map(|described| {
                callers += &format!("  caller-{number}: {described}\n");
                format!("caller-{number}")
            });
            let expect = if example.should_allow { "allow" } else { "deny" };
            let mut case = without_empty(json!({"name": name, "caller": caller, "expect": expect}));
            if let Some(members) = case.as_object_mut() {
                members.extend(example.case_json().as_object().cloned().unwrap_or_default());
            }
            for entity in &example.entities {
                cases += &format!("  # Needs in entities.json: {entity}\n");
            }
            // A case that needs entity data is commented out: without it, it would pass and prove nothing.
            cases +=
                &format!("  {}- {case}\n", if example.entities.is_empty() { "" } else { "# " });
        }
        let section = |name: &str, text: String| {
            if text.is_empty() { text } else { format!("{name}:\n{text}") }
        };
        format!("version: 1\n{}{}", section("callers", callers), section("cases", cases))
    }
}

impl fmt::Display for Example {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = |object: Option<Value>, shown: &[&str]| {
            let members = object
                .and_then(|object| object.as_object().cloned())
                .unwrap_or_default()
                .into_iter();
            String::from_iter(
                members
                    .filter(|(name, _)| !shown.contains(&name.as_str()))
                    .map(|(name, value)| format!(", {name} {value}")),
            )
        };
        match &self.caller {
            None => write!(f, "a caller with no credential")?,
            Some(caller) => {
                let tenant = caller
                    .tenant
                    .as_ref()
                    .map_or("no tenant".to_owned(), |tenant| format!("tenant {tenant:?}"));
                let rest = details(self.caller_json(), &["subject", "tenant"]);
                write!(f, "{}::{:?} of {tenant}{rest},", caller.type_name(), caller.id)?;
            }
        }
        match &self.direct_access {
            None => write!(
                f,
                " sends {} {}{}",
                self.method,
                self.url,
                details(Some(self.case_json()), &["request"])
            )?,
            Some(direct_access) => write!(
                f,
                " asks for {}{}",
                direct_access.permission,
                details(Some(self.case_json()), &["permission"])
            )?,
        }
        write!(f, ": {}", self.outcomes.join(", and now "))?;
        match self.entities.is_empty() {
            true => Ok(()),
            false => write!(f, "\nif entities.json were {}", json!(self.entities)),
        }
    }
}

/// Copies of the caller, each with one detail removed.
fn simpler_callers(caller: &Caller) -> Vec<Caller> {
    let mut callers = Vec::new();
    let mut add_copy = |change: &dyn Fn(&mut Caller)| {
        let mut changed = caller.clone();
        change(&mut changed);
        callers.push(changed);
    };
    for n in 0..caller.permissions.len() {
        add_copy(&|caller| drop(caller.permissions.remove(n)));
    }
    for n in (0..caller.roles.len()).rev() {
        add_copy(&|caller| drop(caller.roles.remove(n)));
    }
    for n in 0..caller.groups.len() {
        add_copy(&|caller| drop(caller.groups.remove(n)));
    }
    for n in 0..caller.scopes.len() {
        add_copy(&|caller| drop(caller.scopes.remove(n)));
    }
    for n in 0..caller.memberships.len() {
        add_copy(&|caller| drop(caller.memberships.remove(n)));
    }
    for name in caller.attributes.keys() {
        add_copy(&|caller| drop(caller.attributes.remove(name)));
    }
    if caller.email.is_some() {
        add_copy(&|caller| caller.email = None);
    }
    if caller.issuer.is_some() {
        add_copy(&|caller| caller.issuer = None);
    }
    if caller.login.acr.is_some() {
        add_copy(&|caller| caller.login.acr = None);
    }
    for n in 0..caller.login.amr.len() {
        add_copy(&|caller| drop(caller.login.amr.remove(n)));
    }
    if caller.login.auth_time.is_some() {
        add_copy(&|caller| caller.login.auth_time = None);
    }
    if caller.delegation.azp.is_some() {
        add_copy(&|caller| caller.delegation.azp = None);
    }
    if caller.delegation.act.is_some() {
        add_copy(&|caller| caller.delegation.act = None);
    }
    if caller.method == CredentialKind::Session {
        add_copy(&|caller| caller.method = CredentialKind::Jwt);
    }
    callers
}

fn without_empty(object: Value) -> Value {
    let is_empty = |value: &Value| value.is_null() || *value == json!([]) || *value == json!({});
    let members = object.as_object().cloned().unwrap_or_default().into_iter();
    Map::from_iter(members.filter(|(_, value)| !is_empty(value))).into()
}
