//! What one endpoint's rules ask that another's do not.

use std::collections::{BTreeMap, BTreeSet};

use super::{Endpoint, Limits, Rule, Sdl};
use crate::mapping::compare::{Differences, Direction, Gate};

/// A gate, and whether its absence would deny. Below the root it would allow.
type Gates = BTreeMap<String, (Gate, bool)>;

impl Endpoint {
    pub(in crate::mapping) fn differences(&self, new: &Self) -> Differences {
        let (before, after, open) = (self.gates(), new.gates(), Gate::default());
        let mut found = Differences::new();
        for name in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let sides = [before.get(name), after.get(name)];
            let when_absent = sides.iter().flatten().all(|(_, is_root)| !is_root).then_some(&open);
            let [old, new] = sides.map(|side| side.map(|(gate, _)| gate).or(when_absent));
            found.extend(
                Gate::differences(old, new)
                    .into_iter()
                    .map(|(direction, what)| (direction, format!("{name} {what}"))),
            );
        }
        if self.tenant.as_ref().map(|source| source.identity().0)
            != new.tenant.as_ref().map(|source| source.identity().0)
        {
            found.push((Direction::Wider, "takes its tenant from elsewhere".to_owned()));
        }
        // Another field or return type can lead round a rule.
        if self.rules.sdl.as_ref().map(Sdl::text) != new.rules.sdl.as_ref().map(Sdl::text) {
            found.push((Direction::Wider, "has another schema, which may expose more".to_owned()));
        }
        let limits = |Limits { bytes, depth, fields, aliases, batch, accesses }| {
            [bytes, depth, fields, aliases, batch, accesses]
        };
        for (direction, from, to, what) in
            [(Direction::Wider, self, new, "higher"), (Direction::Narrower, new, self, "lower")]
        {
            if limits(from.limits).into_iter().zip(limits(to.limits)).any(|(from, to)| to > from) {
                found.push((direction, format!("has a {what} limit")));
            }
        }
        found.extend(match (self.documents.allow_list(), new.documents.allow_list()) {
            (Some(_), None) => Some((Direction::Wider, "now takes any document".to_owned())),
            (Some(old), Some(new)) if !new.is_subset(old) => {
                Some((Direction::Wider, "lists new documents".to_owned()))
            }
            (old, new) if old != new => {
                Some((Direction::Narrower, "takes fewer documents".to_owned()))
            }
            _ => None,
        });
        found
    }

    fn gates(&self) -> Gates {
        let rules = &self.rules;
        let fields = rules.fields.iter().flat_map(|(kind, fields)| {
            fields.iter().map(move |(field, all)| {
                (format!("{kind}.{field}"), (gate(all), rules.is_root(kind)))
            })
        });
        let types = rules.types.iter().map(|(kind, all)| (kind.to_string(), (gate(all), false)));
        let special = [Some(&*rules.introspection), rules.websocket.as_ref()].into_iter().flatten();
        fields
            .chain(types)
            .chain(special.map(|rule| (rule.name.to_string(), (gate(&[rule]), true))))
            .collect()
    }
}

fn gate(rules: &[impl std::borrow::Borrow<Rule>]) -> Gate {
    let mut gate = Gate::default();
    for rule in rules.iter().map(std::borrow::Borrow::borrow) {
        gate.needs_caller |= !rule.is_public;
        gate.permissions.extend(rule.permissions.iter().map(|permission| permission.name.clone()));
        for (name, argument) in [("tenant", &rule.tenant), ("id", &rule.id)] {
            let Some(argument) = argument else { continue };
            let (compared, written) = gate.sources.entry(name.to_owned()).or_default();
            compared.push_str(&argument.identity());
            written.clone_from(&argument.written);
        }
    }
    gate
}
