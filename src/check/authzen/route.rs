//! A question about a method and a path, which the bundle's routes decide.

use super::context::{self, Context};
use super::message::{Entity, invalid};
use super::resource;
use super::subject::Asker;
use super::unknown::refuse_near_misses;
use crate::check::engine::{AccessQuery, Engine};
use crate::check::mapping::{Outline, Requirements, Route};
use crate::check::request::Request;
use crate::common::refusal::{Reason, Refusal};

pub fn query<'a>(
    asker: &Asker<'a>,
    method: &str,
    (resource, target): (&Entity, &str),
    context: Context,
) -> Result<AccessQuery<'a>, Refusal> {
    context::require_upper_case("a route's action", method)?;
    for (name, given, own) in [("method", context.method, method), ("path", context.path, target)] {
        if given.is_some_and(|given| given != own) {
            return Err(context::two_values(name));
        }
    }
    let outline = Outline::new(target, context.host.is_some())?;
    let (mut owned, mut unknown) = context.request(asker.now);
    (owned.method, owned.target) = (method.to_owned(), outline.target().into());
    unknown.retain(|name| *name == "host");

    let (engine, raw) = (asker.engine, owned.as_raw());
    let mut request = Request::parse(&raw)?;
    request.query = request.query.without(engine.headers.removed_parameters());
    let matched = engine.bundle.routes.find_outlined(&request, &outline).map_err(as_api_denial)?;
    request.path.trim(matched.trim);
    let mut requirements = matched.requirements(&request, false).map_err(as_api_denial)?;
    require_same_for_all_values(engine, &outline, matched.route, &requirements)?;

    let properties = Vec::from_iter(resource.property_names());
    for access in &mut requirements.accesses {
        let declared = resource::property_names(&access.permission, asker.vocabulary());
        refuse_near_misses("resource.properties.", &properties, declared)?;
        context::merge(&mut access.object.context, context.declared.clone())?;
    }
    drop(request);
    Ok(AccessQuery { requirements, matched: Some(matched), request: owned, unknown })
}

/// Refuses placeholders unless the policies would judge every value of theirs alike.
fn require_same_for_all_values(
    engine: &Engine,
    outline: &Outline,
    route: &Route,
    requirements: &Requirements,
) -> Result<(), Refusal> {
    if !outline.has_placeholders() {
        return Ok(());
    }
    let is_id_open = outline.leaves_id_open(route);
    for permission in requirements.accesses.iter().map(|access| &access.permission) {
        let why = if engine.known().is_path_read_for(permission) {
            format!("a policy for `{}` reads `context.path`", permission.name)
        } else if is_id_open && engine.known().tells_apart(&permission.type_name) {
            format!("the bundle can tell one `{}` from another", permission.type_name)
        } else {
            continue;
        };
        return Err(invalid(format!("{why}; fill in the path's placeholders")));
    }
    Ok(())
}

/// `replay` takes a line with `no_route` for a request to the application.
fn as_api_denial(refusal: Refusal) -> Refusal {
    match refusal.reason {
        Reason::NoRoute => Reason::NotPermitted.because(refusal.detail),
        _ => refusal,
    }
}
