//! Reads the solver's example as a caller, a resource and entity data, with names that people use.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::IpAddr;

use cedar_policy_core::ast::{self, Entity, EntityUID, Literal, PartialValue, Value, ValueKind};
use cedar_policy_core::entities::Entities;
use cedar_policy_core::extensions::Extensions;
use cedar_policy_symcc::Env;
use jiff::Timestamp;
use serde_json::{Map, Value as Json, json};
use smol_str::SmolStr;

use crate::check::identity::{Caller, Delegation, Login, Membership};
use crate::check::policy::values::{self, as_entity, known};
use crate::check::policy::{Policies, Rule};
use crate::check::vocabulary::{EntityShape, PRINCIPAL_TYPES, Permission, TAGS, Vocabulary};

/// The policies that a proof is about. What they do not name or read is left out of an example.
pub struct RelevantPolicies<'p>(pub Vec<&'p Policies>);

impl RelevantPolicies<'_> {
    pub fn context(&self, name: &str) -> bool {
        self.0.iter().any(|policies| policies.reads.context(name))
    }

    fn attribute(&self, name: &str) -> bool {
        self.0.iter().any(|policies| policies.reads.attribute(name))
    }
}

/// An example request that the solver found.
#[derive(Clone)]
pub struct Model {
    pub caller: Caller,
    /// The tenant that the request acts in.
    pub tenant: Option<String>,
    pub id: Option<String>,
    /// The resource's attributes, as a request would write them.
    pub attributes: Map<String, Json>,
    /// What the entity data would have to hold. The resource comes first.
    pub entities: Vec<Json>,
    /// The fields of `context` that are text.
    pub context: BTreeMap<String, String>,
    /// The fields of `context` that the bundle declares, as a request would write them.
    pub declared_context: Map<String, Json>,
    pub time: Option<Timestamp>,
    pub weekday: Option<i64>,
    pub client_address: Option<IpAddr>,
}

struct Reader<'r> {
    entities: &'r Entities,
    vocabulary: &'r Vocabulary,
    relevant: &'r RelevantPolicies<'r>,
    literals: HashSet<&'r EntityUID>,
    names: HashMap<EntityUID, String>,
}

impl Model {
    pub(super) fn read(
        example: &Env,
        vocabulary: &Vocabulary,
        relevant: &RelevantPolicies,
    ) -> Option<Self> {
        let request: &ast::Request = example.request.as_ref();
        let literals = relevant
            .0
            .iter()
            .flat_map(|policies| &policies.rules)
            .flat_map(Rule::entity_literals)
            .collect();
        let mut reader = Reader {
            entities: example.entities.as_ref(),
            vocabulary,
            relevant,
            literals,
            names: HashMap::new(),
        };
        let (principal, resource) =
            (reader.entity(request.principal().uid()?)?, reader.entity(request.resource().uid()?)?);
        let ast::Context::Value(context) = request.context()? else { return None };
        let field = |name: &str| context.get(name).filter(|_| relevant.context(name));
        let text = |name: &str| Some(plain(context.get(name)?)?.as_str()?.to_owned());

        let mut caller = reader.caller(principal);
        caller.method = serde_json::from_value(text("auth_method")?.into()).ok()?;
        caller.issuer = field("issuer").and_then(|_| text("issuer"));
        let methods =
            field("amr").and_then(|set| serde_json::from_value(reader.json(set, true)?).ok());
        caller.login = Login {
            acr: field("acr").and_then(|_| text("acr")),
            amr: methods.unwrap_or_default(),
            auth_time: field("auth_time").and_then(timestamp),
        };
        let from_token = |name: &str| {
            field(name).filter(|_| !vocabulary.context.contains_key(name)).and_then(|_| text(name))
        };
        caller.delegation = Delegation { azp: from_token("azp"), act: from_token("act") };
        let texts =
            ["method", "host", "path", "peer"].into_iter().filter(|name| relevant.context(name));
        let declared = vocabulary.context.keys();
        let address = field("client_address").map(ToString::to_string);
        Some(Self {
            caller,
            tenant: resource.get("tenant").and_then(as_entity).map(|tenant| reader.name(tenant)),
            id: Some(reader.name(resource.uid())).filter(|id| !id.is_empty()),
            attributes: reader.declared_attributes(resource, true),
            entities: reader.entity_data(resource, principal, context),
            context: texts.filter_map(|name| Some((name.to_owned(), text(name)?))).collect(),
            declared_context: Map::from_iter(
                declared.filter_map(|name| Some((name.clone(), reader.json(field(name)?, true)?))),
            ),
            time: field("time").and_then(timestamp),
            weekday: field("weekday").and_then(plain).and_then(|day| day.as_i64()),
            client_address: address
                .and_then(|address| address.split(['"', '/']).nth(1)?.parse().ok()),
        })
    }
}

impl Model {
    /// The same example for another permission of the same class.
    pub(super) fn for_permission(mut self, from: &Permission, to: &Permission) -> Self {
        let pairs = [(from.name.clone(), to.name.clone()), (from.group(), to.group())];
        for name in &mut self.caller.permissions {
            let swapped =
                pairs.iter().flat_map(|(a, b)| [(a, b), (b, a)]).find(|(a, _)| *a == name);
            *name = swapped.map_or(&*name, |(_, b)| b).clone();
        }
        let resource_type = self.entities.first_mut().and_then(|e| e.pointer_mut("/uid/type"));
        if let Some(name) = resource_type {
            *name = to.type_name.as_str().into();
        }
        self
    }
}

impl<'r> Reader<'r> {
    fn entity(&self, uid: &EntityUID) -> Option<&'r Entity> {
        self.entities.iter().find(|entity| entity.uid() == uid)
    }

    /// A readable id for an entity. One that a policy names keeps its id, as do roles and actions.
    fn name(&mut self, uid: &EntityUID) -> String {
        let (kind, id) = parts(uid);
        let is_enumerated = self.shape(uid).is_some_and(|shape| shape.choices.is_some());
        if self.literals.contains(uid) || is_enumerated || matches!(&*kind, "Role" | "Action") {
            return id.to_owned();
        } else if let Some(known) = self.names.get(uid) {
            return known.clone();
        }
        let friendly_names: &[&str] = match &*kind {
            "Tenant" => &["acme", "globex", "initech"],
            "User" => &["alice", "bob", "carol"],
            _ => &[],
        };
        let mut candidates = friendly_names
            .iter()
            .map(|name| (*name).to_owned())
            .chain((1..).map(|n| format!("{}-{n}", kind.to_lowercase())));
        let is_free = |name: &String| {
            !self.names.values().any(|taken| taken == name)
                && !self.literals.iter().any(|named| parts(named).1 == name)
        };
        let name = candidates.find(is_free).unwrap_or_default();
        self.names.insert(uid.clone(), name.clone());
        name
    }

    fn caller(&mut self, principal: &Entity) -> Caller {
        let items = |name: &str| match principal.get(name) {
            Some(PartialValue::Value(Value { value: ValueKind::Set(set), .. })) => {
                Vec::from_iter(set.iter())
            }
            _ => Vec::new(),
        };
        let mut texts = |values: Vec<&Value>| {
            Vec::from_iter(
                values
                    .into_iter()
                    .filter_map(|value| Some(self.json(value, true)?.as_str()?.to_owned())),
            )
        };
        let (permissions, scopes) = (texts(items("permissions")), texts(items("scopes")));
        let memberships = items("memberships").into_iter().filter_map(|item| {
            let ValueKind::Record(fields) = &item.value else { return None };
            let [resource, role] =
                <[String; 2]>::try_from(texts(fields.values().collect())).ok()?;
            Some(Membership { tenant: None, resource: Some(resource), roles: vec![role] })
        });
        let mut memberships = Vec::from_iter(memberships);
        memberships.retain(|membership| {
            membership.roles.iter().all(|role| self.vocabulary.roles.contains_key(role))
        });
        let id = self.name(principal.uid());
        let parents = self.parents(principal);
        let mut of_type = |type_name: &str| {
            Vec::from_iter(
                parents.iter().filter(|uid| parts(uid).0 == type_name).map(|uid| self.name(uid)),
            )
        };
        let (roles, groups) = (of_type("Role"), of_type("Group"));
        let email = principal
            .get("email")
            .filter(|_| self.relevant.attribute("email"))
            .and_then(known)
            .and_then(plain);
        Caller {
            id,
            tenant: principal.get("tenant").and_then(as_entity).map(|tenant| self.name(tenant)),
            email: email.and_then(|email| Some(email.as_str()?.to_owned())),
            attributes: self.declared_attributes(principal, true),
            roles,
            groups,
            permissions,
            scopes,
            memberships,
            ..Caller::default()
        }
    }

    /// The resource, and whatever it, the caller or the context leads to.
    fn entity_data(
        &mut self,
        resource: &'r Entity,
        principal: &'r Entity,
        context: &BTreeMap<SmolStr, Value>,
    ) -> Vec<Json> {
        let named = self.literals.iter().copied();
        let mut pending = Vec::from_iter(named.filter(|uid| self.shape(uid).is_some()).cloned());
        pending.sort();
        for (_, value) in context.iter().filter(|(name, _)| self.relevant.context(name)) {
            pending.extend(values::entities_in(&value.clone().into()).cloned());
        }
        pending.extend([principal.uid().clone(), resource.uid().clone()]);
        let (mut reached, mut written) = (HashSet::new(), Vec::new());
        while let Some(uid) = pending.pop() {
            let (Some(shape), Some(entity)) = (self.shape(&uid), self.entity(&uid)) else {
                continue;
            };
            if shape.choices.is_some() || !reached.insert(uid.clone()) {
                continue;
            }
            let shown = values::attributes_of(entity).into_iter();
            for (_, value) in shown.filter(|(name, _)| self.is_shown(shape, name)) {
                pending.extend(values::entities_in(&value).cloned());
            }
            let entry = self.entry(entity, uid == *principal.uid());
            written.extend(entry.filter(|entry| reached.len() == 1 || !is_bare(entry)));
        }
        written
    }

    /// The caller's entry has only what no credential can bring.
    fn entry(&mut self, entity: &Entity, is_caller: bool) -> Option<Json> {
        let mut parents = self.parents(entity);
        let mut attributes = self.declared_attributes(entity, false);
        if is_caller {
            parents.retain(|uid| self.shape(uid).is_some());
            let required = &self.vocabulary.principal.required;
            attributes.retain(|name, _| required.contains(name));
        } else if let Some(tenant) = entity.get("tenant").and_then(as_entity) {
            attributes.insert("tenant".to_owned(), self.reference(tenant));
        }
        let parents = Vec::from_iter(parents.into_iter().map(|parent| self.reference(parent)));
        let mut entry =
            json!({"uid": self.reference(entity.uid()), "attrs": attributes, "parents": parents});
        if let Some(tags) = values::attributes_of(entity).get(TAGS).and_then(known)
            && self.relevant.attribute(TAGS)
        {
            entry.as_object_mut()?.insert("tags".to_owned(), self.json(tags, false)?);
        }
        Some(entry)
    }

    /// None for roles, groups, tenants and actions.
    fn shape(&self, uid: &EntityUID) -> Option<&'r EntityShape> {
        let (kind, vocabulary) = (parts(uid).0, self.vocabulary);
        let principal = PRINCIPAL_TYPES.contains(&&*kind).then_some(&vocabulary.principal);
        vocabulary.types.get(&kind).or(principal)
    }

    fn is_shown(&self, shape: &EntityShape, name: &str) -> bool {
        self.relevant.attribute(name) || shape.required.contains(name)
    }

    fn parents<'e>(&self, entity: &'e Entity) -> Vec<&'e EntityUID> {
        let mut parents = Vec::from_iter(entity.ancestors().filter(|uid| match parts(uid) {
            (kind, id) if kind == "Role" => self.vocabulary.roles.contains_key(id),
            (kind, _) => kind != "Tenant",
        }));
        parents.sort();
        parents
    }

    /// With `as_ids`, an entity is its id alone, as in a claim or a request.
    fn declared_attributes(&mut self, entity: &Entity, as_ids: bool) -> Map<String, Json> {
        let Some(shape) = self.shape(entity.uid()) else { return Map::new() };
        let names =
            Vec::from_iter(shape.attributes.keys().filter(|name| self.is_shown(shape, name)));
        names
            .into_iter()
            .filter_map(|name| Some((name.clone(), self.json(known(entity.get(name)?)?, as_ids)?)))
            .collect()
    }

    fn json(&mut self, value: &Value, as_ids: bool) -> Option<Json> {
        match &value.value {
            ValueKind::Lit(Literal::EntityUID(uid)) if as_ids => Some(self.name(uid).into()),
            ValueKind::Lit(Literal::EntityUID(uid)) => Some(self.reference(uid)),
            ValueKind::Set(items) => items.iter().map(|item| self.json(item, as_ids)).collect(),
            ValueKind::Record(fields) => {
                let fields = fields.iter();
                fields
                    .map(|(name, field)| Some((name.to_string(), self.json(field, as_ids)?)))
                    .collect()
            }
            ValueKind::ExtensionValue(_) => timestamp(value)
                .map(|time| format!("{time:.3}"))
                .or_else(|| value.to_string().split('"').nth(1).map(str::to_owned))
                .map(Json::from),
            _ => plain(value),
        }
    }

    fn reference(&mut self, uid: &EntityUID) -> Json {
        json!({"type": parts(uid).0, "id": self.name(uid)})
    }
}

fn is_bare(entry: &Json) -> bool {
    *entry == json!({"uid": entry.get("uid"), "attrs": {}, "parents": []})
}

fn parts(uid: &EntityUID) -> (String, &str) {
    (uid.entity_type().to_string(), uid.eid().as_ref())
}

fn plain(value: &Value) -> Option<Json> {
    match &value.value {
        ValueKind::Lit(Literal::Bool(flag)) => Some((*flag).into()),
        ValueKind::Lit(Literal::Long(number)) => Some((*number).into()),
        ValueKind::Lit(Literal::String(text)) => Some(text.as_str().into()),
        _ => None,
    }
}

fn timestamp(value: &Value) -> Option<Timestamp> {
    let call = |name: &str, arguments: &[Value]| {
        known(&Extensions::all_available().func(&name.parse().ok()?).ok()?.call(arguments).ok()?)
            .cloned()
    };
    let since = call("durationSince", &[value.clone(), call("datetime", &["1970-01-01".into()])?])?;
    Timestamp::from_millisecond(plain(&call("toMilliseconds", &[since])?)?.as_i64()?).ok()
}
