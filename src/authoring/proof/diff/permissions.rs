//! Asks the solver who gains or loses one permission.

use super::{Change, Entry, Side, differ_as};
use crate::authoring::proof::Example;
use crate::authoring::proof::search::{Finding, Search};
use crate::check::decision::Decision;
use crate::check::engine::Engine;
use crate::check::vocabulary::Permission;

/// Returns nothing if both bundles give the permission to exactly the same requests.
pub fn compare(permission: &Permission, sides: &[Side; 2], search: &Search) -> Vec<Entry> {
    let name = &permission.name;
    let declared =
        sides.each_ref().map(|side| side.subject.engine.bundle.vocabulary.permissions.get(name));
    let [gains, losses] = match declared {
        [Some(old), _] if old.type_name != permission.type_name => {
            return vec![Entry::new(Change::Unknown, name, "its resource type changed")];
        }
        [None, _] => ["is new, and is granted", ""],
        [_, None] => ["", "is gone"],
        _ => ["more requests have it", "fewer requests have it"],
    };
    let [allowed_before, allowed_after] =
        sides.each_ref().map(|side| side.terms.allowed(permission));
    if allowed_before.is_same_as(&allowed_after) {
        return Vec::new();
    }
    // Where a route changed too, a difference in the decisions may be that route's.
    let asks_only_for_permission = |(decision, declared): (&Decision, Option<_>)| {
        let asked = decision.record.accesses.iter().map(|access| &access.permission.name);
        declared.is_none() || asked.eq([name])
    };
    let [old, new] = sides;
    let directions = [
        (Change::Wider, new, (&allowed_after, &allowed_before), gains),
        (Change::Narrower, old, (&allowed_before, &allowed_after), losses),
    ];
    let entries = directions.into_iter().filter_map(|(change, allowing, question, what)| {
        let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
            differ_as(change, decisions)
                && decisions.iter().zip(declared).all(asks_only_for_permission)
        };
        match search.check_both_role_sets(permission, question, &allowing.tenancy, &confirm) {
            Finding::Holds => None,
            Finding::Broken(example) => Some(Entry {
                example: Some(Example { should_allow: change == Change::Narrower, ..*example }),
                ..Entry::new(change, name, what)
            }),
            Finding::Unknown(why) => Some(Entry::new(Change::Unknown, name, why)),
        }
    });
    entries.collect()
}

/// To search every tenant's ids, a caller needs `evaluate` from a permit that names it.
pub fn compare_searching(
    permission: &Permission,
    sides: &[Side; 2],
    search: &Search,
) -> Option<Entry> {
    let [before, after] = sides.each_ref().map(|side| side.terms.some_permit_by_name(permission));
    let is_gained = !before.is_same_as(&after)
        && search.follows(permission, &after.and(&sides[1].terms.allowed(permission)), &before)
            != Ok(true);
    let what = "more callers have it by name, which lets them search every tenant";
    is_gained.then(|| Entry::new(Change::Wider, &permission.name, what))
}
