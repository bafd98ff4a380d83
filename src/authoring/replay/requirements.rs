//! Rebuilds what a request asked for from the values in the log, where its body is needed.

use super::Undetermined;
use crate::check::mapping::{
    Access, Binding, Bindings, Endpoint, Object, Purpose, Requirements, Route,
};
use crate::check::policy::Policies;
use crate::check::request::Request;
use crate::check::vocabulary::AttributeValue;
use crate::common::refusal::Reason;
use crate::runtime::telemetry::{Line, LoggedAccess};

const NOT_LOGGED: Undetermined =
    "a value of the request was not logged, or no longer fits; see `decision_log.personal_data`";

/// None if the route reads only what the request's URL and the line's `parameters` have.
pub fn logged(
    line: &Line,
    route: &Route,
    request: &Request,
    policies: &Policies,
) -> Result<Option<Requirements>, Undetermined> {
    if line.withheld.iter().any(|name| name == "accesses") {
        return Err("the request had too many ids and values to log");
    }
    let reader = LogReader { line, request, policies };
    if let Some(endpoint) = route.endpoint() {
        return reader.of_endpoint(line, endpoint).map(Some);
    }
    let has_private = |bindings: &Bindings| bindings.values.iter().any(Binding::is_private);
    let target =
        route.plain().filter(|target| target.reads_body() || has_private(&target.bindings));
    let Some(target) = target else { return Ok(None) };
    let tenant = match target.tenant_in_body() {
        Some(source) => {
            let logged = line.parameters.get(source.written.as_str());
            let logged = logged.filter(|tenant| tenant.is_some() || source.is_optional());
            logged.ok_or(NOT_LOGGED)?.as_deref().map(str::to_owned)
        }
        None => target.tenant_outside_body(request).map_err(|_| NOT_LOGGED)?,
    };
    let mut accesses = Vec::new();
    // A request that was public or had no route has no accesses, and so no logged values.
    for logged in line.accesses.iter().map(Some).chain(line.accesses.is_empty().then_some(None)) {
        let object = reader.object(&target.bindings, logged)?;
        accesses.extend(target.permissions.iter().map(|permission| Access {
            permission: permission.clone(),
            object: object.clone(),
            field: None,
        }));
    }
    Ok(Some(Requirements { tenant, accesses, needs_caller: true, ..Requirements::default() }))
}

struct LogReader<'r> {
    line: &'r Line<'r>,
    request: &'r Request<'r>,
    policies: &'r Policies,
}

impl LogReader<'_> {
    /// The body is not logged, so this takes the fields or operations that had a rule, under their
    /// new rules.
    fn of_endpoint(
        &self,
        line: &Line,
        endpoint: &dyn Endpoint,
    ) -> Result<Requirements, Undetermined> {
        let with_access =
            line.accesses.iter().map(|logged| (logged.field.as_deref(), Some(logged)));
        let has_access =
            |name: &str| line.accesses.iter().any(|a| a.field.as_deref() == Some(name));
        let without = line.operations.iter().filter(|name| !has_access(name));
        let used = Vec::from_iter(with_access.chain(without.map(|name| (Some(&**name), None))));
        if used.is_empty() {
            return Err("the request to an endpoint met no rule, and its body was not logged");
        }
        let tenant = line.tenant.as_deref().filter(|_| line.tenant_named == Some(true));
        let mut requirements =
            Requirements { tenant: tenant.map(str::to_owned), ..Requirements::default() };
        for (name, logged) in used {
            let rule = name.and_then(|name| endpoint.rule_named(name));
            let rule = rule
                .ok_or("a field or an operation has lost its rule, and the body was not logged")?;
            // Relay's `node` has such a rule, and its real ones depend on the document.
            if rule.is_automatic && rule.permissions.is_empty() {
                return Err("`node` is now checked by id, and the document was not logged");
            }
            let id = logged.and_then(|logged| logged.id.as_deref()).map(str::to_owned);
            let needs_id = rule.bindings.id().any(|source| !source.is_optional());
            let needs_tenant = rule.bindings.tenant.iter().any(|source| !source.is_optional());
            if (logged.is_none() && !rule.bindings.is_empty())
                || (needs_id && id.is_none())
                || (needs_tenant && tenant.is_none())
            {
                return Err("a rule now reads an id, a tenant or a value that was not logged");
            }
            requirements.needs_caller |= !rule.is_public;
            let values =
                rule.bindings.values.iter().filter(|binding| binding.purpose != Purpose::Id);
            let without_id = Bindings { tenant: None, values: values.cloned().collect() };
            let object = Object { id, ..self.object(&without_id, logged)? };
            requirements.accesses.extend(rule.permissions.iter().map(|permission| Access {
                permission: permission.clone(),
                object: object.clone(),
                field: None,
            }));
        }
        Ok(requirements)
    }

    fn object(
        &self,
        bindings: &Bindings,
        logged: Option<&LoggedAccess>,
    ) -> Result<Object, Undetermined> {
        let read =
            |_, binding: &Binding| match binding.is_private() || binding.source.field().is_some() {
                true => self.value(binding, logged).ok_or(Reason::BadParameter.because(NOT_LOGGED)),
                false => binding.read(self.request),
            };
        bindings.object(read).map_err(|_| NOT_LOGGED)
    }

    /// None if the value matters and is unknown.
    fn value(
        &self,
        binding: &Binding,
        logged: Option<&LoggedAccess>,
    ) -> Option<Option<AttributeValue>> {
        let matters = match &binding.purpose {
            Purpose::Id => true,
            // Entity data may contradict the attribute of a resource that has an id.
            Purpose::Attribute(name) => {
                self.policies.needs_attribute(name)
                    || logged.is_some_and(|access| access.id.is_some())
            }
            Purpose::Context(name) => {
                self.policies.reads_context(name) || self.policies.checks_value(name)
            }
        };
        match logged.and_then(|access| access.values.get(binding.source.written.as_str())) {
            None => {
                let was_read =
                    self.line.withheld.iter().any(|name| *name == binding.source.written);
                (!matters && was_read).then_some(None)
            }
            Some(serde_json::Value::Null) => binding.source.is_optional().then_some(None),
            Some(value) => binding.kind.read_json(value).map(Some),
        }
    }
}
