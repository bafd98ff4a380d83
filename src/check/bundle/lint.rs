//! Warnings about what is valid but probably not meant.

use std::collections::HashSet;

use super::ApiFile;
use crate::check::mapping::{Mode, Purpose, RouteTable};
use crate::check::policy::Policies;
use crate::check::vocabulary::Vocabulary;
use crate::common::input::yaml::Report;
use crate::common::input::{Problem, did_you_mean};

pub fn warn(
    api: &ApiFile,
    vocabulary: &Vocabulary,
    routes: &RouteTable,
    policies: &Policies,
    report: &mut Report,
) {
    let mut reached = HashSet::new();
    let tenant_is_read = policies.tenant_is_read();
    for route in routes.routes() {
        let permissions = route.permissions();
        reached.extend(permissions.iter().map(|(permission, _)| permission.name.as_str()));
        let mut named = permissions.iter().filter(|(_, names_tenant)| *names_tenant);
        if let Some((permission, _)) =
            named.find(|(p, _)| tenant_is_read.get(p.index) == Some(&false))
        {
            let message = format!(
                "this names a tenant, but no policy for `{}` reads `resource.tenant`",
                permission.name
            );
            report.add(
                route.declared,
                Problem::warning(message).help("any caller could act in any tenant"),
            );
        }
        if let Some(mode) = route.options.mode.filter(|mode| *mode != Mode::Enforce) {
            report.add(
                route.declared,
                Problem::warning(format!("AUDIT MODE on `{}`: {}", route.name, mode.consequence())),
            );
        }
    }
    for (resource, spec) in &api.resources {
        for action in spec
            .actions
            .iter()
            .filter(|action| !reached.contains(format!("{resource}:{action}").as_str()))
        {
            report.add(
                action.node,
                Problem::warning(format!("no route reaches `{resource}:{action}`")),
            );
        }
    }
    let unbound = if api.not_tenant.is_empty() { Vec::new() } else { routes.unbound_parameters() };
    let names = || unbound.iter().map(|one| one.parameter.as_str());
    for name in api.not_tenant.iter().filter(|name| name.as_str() != "*") {
        if names().all(|known| known != name.as_str()) {
            let problem = Problem::warning(format!("`prove` does not ask about `{name}`"));
            report.add(name.node, problem.maybe_help(did_you_mean(name, names())));
        }
    }

    warn_of_unfilled_context(api, routes, policies, report);

    let in_use = policies.roles_in_use();
    for name in api.roles.keys() {
        let inherited =
            vocabulary.roles.get(name.as_str()).into_iter().flat_map(|role| &role.ancestors);
        if !inherited.chain([&name.value]).any(|role| in_use.contains(role)) {
            report.add(name.node, Problem::warning(format!("no policy uses the role `{name}`")));
        }
        if vocabulary.crosses_tenants(name)
            && let Some(member) = policies.member_with_role(name)
        {
            let message = format!(
                "the entity data gives `{member}` the cross-tenant role `{name}` by a membership, \
                which has no effect"
            );
            report.add(name.node, Problem::warning(message).help("name an ordinary role there"));
        }
        if vocabulary.crosses_tenants(name)
            && !vocabulary.is_super_admin(name)
            && !policies.may_grant_in_other_tenants(name)
        {
            let message = format!("the cross-tenant role `{name}` grants nothing in other tenants");
            let help = "there it brings only itself and what it inherits, so give it a permit or \
                `inherits`, and exempt it from the isolation policy";
            report.add(name.node, Problem::warning(message).help(help));
        }
    }
}

/// A policy must test whether `context` has a declared field. So a `forbid` on that field does not
/// apply on a route that leaves it out.
fn warn_of_unfilled_context(
    api: &ApiFile,
    routes: &RouteTable,
    policies: &Policies,
    report: &mut Report,
) {
    for name in api.context.keys().filter(|name| policies.reads_context(name)) {
        let purpose = Purpose::Context(name.value.clone());
        let rules = routes.routes().iter().flat_map(|route| {
            route
                .rules()
                .into_iter()
                .map(move |(permissions, bindings)| (route, permissions, bindings))
        });
        let (filling, others): (Vec<_>, Vec<_>) = rules.partition(|(.., b)| b.has(&purpose));
        let filled =
            HashSet::<_>::from_iter(filling.iter().flat_map(|(_, all, _)| *all).map(|p| p.index));
        if filling.is_empty() {
            report.add(name.node, Problem::warning(format!("no route fills `context.{name}`")));
        }
        for (route, permissions, _) in others {
            if let Some(permission) = permissions.iter().find(|p| filled.contains(&p.index)) {
                let message = format!(
                    "this asks for `{}` without `context.{name}`, which is filled elsewhere",
                    permission.name
                );
                let help = "a `forbid` that reads the field does not apply here";
                report.add(route.declared, Problem::warning(message).help(help));
            }
        }
    }
}
