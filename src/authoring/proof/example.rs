//! A caller and a request that show a finding, in the terms of a test case.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::check::decision::Decision;
use crate::check::dry_run::suite::DEFAULT_TIME;
use crate::check::engine::{Engine, Overrides, without_waiting};
use crate::check::identity::Caller;
use crate::check::mapping::{Access, Sample};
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
    /// Set where no route leads to it.
    pub(super) question: Option<DirectAccess>,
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
}

impl Example {
    pub(super) fn of(caller: Option<Caller>, sample: &Sample) -> Self {
        Self {
            caller,
            method: sample.method.clone(),
            url: sample.url(),
            headers: sample.headers.clone(),
            ..Self::default()
        }
    }

    pub(super) fn request(&self) -> OwnedRequest {
        let mut request =
            OwnedRequest::new(&self.method, &self.url, self.time.unwrap_or(DEFAULT_TIME));
        self.headers.iter().for_each(|(name, value)| request.add_header(name, value.as_str()));
        (request.client_address, request.peer) = (self.client_address, self.peer.clone());
        request
    }

    pub(super) fn decide<'e>(&self, engine: &'e Engine) -> Decision<'e> {
        let (request, given) =
            (self.request(), Overrides::caller(self.caller.clone().map(Arc::new)));
        let Some(DirectAccess { permission, tenant, id }) = self.question.clone() else {
            return without_waiting(engine.dry_run(&request.as_raw(), given));
        };
        match engine.bundle.vocabulary.permission(&permission) {
            Ok(permission) => without_waiting(engine.dry_run_access(
                &request.as_raw(),
                given,
                Access::new(permission, id),
                tenant,
            )),
            Err(_) => {
                Decision::refused(Reason::NoRoute.because("the bundle has no such permission"))
            }
        }
    }

    /// Each has one thing less.
    pub(super) fn simpler(&self) -> Vec<Self> {
        let Some(caller) = &self.caller else { return Vec::new() };
        let mut callers = Vec::new();
        let mut edit = |change: &dyn Fn(&mut Caller)| {
            let mut changed = caller.clone();
            change(&mut changed);
            callers.push(changed);
        };
        (0..caller.permissions.len())
            .for_each(|n| edit(&|caller| drop(caller.permissions.remove(n))));
        (0..caller.roles.len()).rev().for_each(|n| edit(&|caller| drop(caller.roles.remove(n))));
        (0..caller.groups.len()).for_each(|n| edit(&|caller| drop(caller.groups.remove(n))));
        (0..caller.scopes.len()).for_each(|n| edit(&|caller| drop(caller.scopes.remove(n))));
        (0..caller.memberships.len())
            .for_each(|n| edit(&|caller| drop(caller.memberships.remove(n))));
        caller
            .attributes
            .keys()
            .for_each(|name| edit(&|caller| drop(caller.attributes.remove(name))));
        caller.email.iter().for_each(|_| edit(&|caller| caller.email = None));
        caller.issuer.iter().for_each(|_| edit(&|caller| caller.issuer = None));
        if caller.method == CredentialKind::Session {
            edit(&|caller| caller.method = CredentialKind::Jwt);
        }
        let mut all = Vec::from_iter(
            callers.into_iter().map(|caller| Self { caller: Some(caller), ..self.clone() }),
        );
        let without_id = self
            .question
            .clone()
            .filter(|question| question.id.is_some())
            .map(|question| DirectAccess { id: None, ..question });
        all.extend(without_id.map(|question| Self { question: Some(question), ..self.clone() }));
        all.extend(self.time.map(|_| Self { time: None, ..self.clone() }));
        all.extend(self.client_address.map(|_| Self { client_address: None, ..self.clone() }));
        all.extend(self.peer.as_ref().map(|_| Self { peer: None, ..self.clone() }));
        all
    }

    fn caller_json(&self) -> Option<Value> {
        let caller = self.caller.as_ref()?;
        Some(without_empty(json!({
            "subject": caller.id, "auth_method": (caller.method != CredentialKind::Jwt).then_some(caller.method),
            "tenant": caller.tenant, "roles": caller.roles, "permissions": caller.permissions, "groups": caller.groups,
            "scopes": caller.scopes, "memberships": caller.memberships, "attributes": caller.attributes,
            "email": caller.email, "issuer": caller.issuer,
        })))
    }

    fn case_json(&self) -> Value {
        let line = format!("{} {}", self.method, self.url);
        let question = self.question.as_ref();
        without_empty(json!({
            "request": Some(&line).filter(|line| question.is_none() || *line != "POST /"),
            "permission": question.map(|question| &question.permission),
            "tenant": question.and_then(|question| question.tenant.as_ref()),
            "id": question.and_then(|question| question.id.as_ref()),
            "headers": self.headers, "time": self.time, "client_address": self.client_address, "peer": self.peer,
        }))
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
            case.as_object_mut().into_iter().for_each(|case| {
                case.extend(example.case_json().as_object().cloned().unwrap_or_default())
            });
            example
                .entities
                .iter()
                .for_each(|entity| cases += &format!("  # Needs in entities.json: {entity}\n"));
            // Without its data it would pass, and prove nothing.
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
        match &self.question {
            None => write!(
                f,
                " sends {} {}{}",
                self.method,
                self.url,
                details(Some(self.case_json()), &["request"])
            )?,
            Some(question) => write!(
                f,
                " asks for {}{}",
                question.permission,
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

fn without_empty(object: Value) -> Value {
    let is_empty = |value: &Value| value.is_null() || *value == json!([]) || *value == json!({});
    let members = object.as_object().cloned().unwrap_or_default().into_iter();
    Map::from_iter(members.filter(|(_, value)| !is_empty(value))).into()
}
