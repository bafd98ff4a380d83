//! The index, the entity slice and remembered verdicts must never change what Cedar would decide on
//! the whole bundle.

use std::cell::Cell;
use std::collections::BTreeSet;

use cedar_policy::{Authorizer, Decision, Entities, PolicySet};
use cedar_policy_core::ast;
use fastrand::Rng;
use serde_json::json;

use super::*;
use crate::check::bundle::Bundle;
use crate::check::identity::Caller;
use crate::check::mapping::Access;
use crate::check::request::{OwnedRequest, Request};
use crate::check::vocabulary::AttributeValue;
use crate::common::input::FileSet;
use crate::common::refusal::Reason;

thread_local! {
/// How many verdicts came from memory.
pub static RECALLED: Cell<usize> = const { Cell::new(0) };
}

const API: &str = "version: 1
resources:
  docs: {actions: [read, write], in: [Folder], attributes: {owner: User, folder: Folder, size: Long}}
  folders: {actions: [read], in: [Folder], attributes: {owner: User, folder: Folder, size: Long}}
roles: {r0: {}, r1: {inherits: [r0]}, r2: {inherits: [r1]}}
principal: {attributes: {level: Long}}
context: {amount: Long}
";

/// Each `#` stands for a random digit from 0 to 2.
const PRINCIPALS: [&str; 7] = [
    "principal",
    "principal",
    r#"principal == User::"u#""#,
    r#"principal in Role::"r#""#,
    r#"principal in Tenant::"t#""#,
    r#"principal is User in Group::"g#""#,
    "principal is User",
];
const ACTIONS: [&str; 5] = [
    "action",
    r#"action == Action::"docs:read""#,
    r#"action in Action::"docs:*""#,
    r#"action in Action::"*""#,
    r#"action in [Action::"docs:write", Action::"docs:*", Action::"folders:read"]"#,
];
const RESOURCES: [&str; 6] = [
    "resource",
    "resource",
    r#"resource == Doc::"d#""#,
    r#"resource in Folder::"f#""#,
    r#"resource in Tenant::"t#""#,
    "resource is Doc",
];
const CONDITIONS: [&str; 17] = [
    "true",
    "action in principal.permissions",
    r#"action == Action::"docs:write""#,
    r#"principal in Role::"r#""#,
    r#"resource in Folder::"f#""#,
    r#"resource has tenant && resource.tenant == Tenant::"t#""#,
    r#"principal has tenant && principal.tenant == Tenant::"t#""#,
    "resource has owner && resource.owner == principal",
    r#"resource has owner && resource.owner in Role::"r#""#,
    "resource has folder.owner.level && resource.folder.owner.level > #",
    r#"resource has folder && resource.folder in Folder::"f#""#,
    r#"Folder::"f#" has owner.level"#,
    r#"(if resource is Doc then Role::"r2" else Role::"r#") in Role::"r1""#,
    "resource has size && resource.size + 9223372036854775806 > 0",
    "resource has owner && resource.owner.scopes.isEmpty()",
    r#"context.method == "GET""#,
    r#"{all: context}.all.path == "/""#,
];

/// Conditions that a remembered verdict must tell apart, and some that look as if it could.
const VARYING_CONDITIONS: [&str; 22] = [
    "true",
    r#"principal in Role::"r#""#,
    r#"resource == Doc::"d#""#,
    r#"resource in Folder::"f#""#,
    r#"resource in Tenant::"t#""#,
    r#"resource in [Folder::"f#"]"#,
    "resource has size",
    "resource has size && resource.size > #",
    "resource has size && resource.size + 9223372036854775806 > 0",
    "resource has owner && principal == resource.owner",
    r#"resource has owner && resource.owner == User::"u#""#,
    r#"resource has owner && resource.owner in Role::"r#""#,
    "resource has tenant && principal has tenant && resource.tenant == principal.tenant",
    r#"Doc::"d2" in Tenant::"t#""#,
    r#"Folder::"f#" has tenant"#,
    r#"context.method == "GET""#,
    r#"context.path like "/a*""#,
    "context.weekday == 4",
    "context has client_address",
    r#"context has client_address && context.client_address.isLoopback()"#,
    r#"context.time < datetime("1970-01-01T12:00:00Z")"#,
    "context has amount && context.amount > #",
];

fn pick(random: &mut Rng, choices: &[&str]) -> String {
    let choice = random.choice(choices).unwrap();
    choice.chars().map(|c| if c == '#' { random.char('0'..='2') } else { c }).collect()
}

fn varying_policy(random: &mut Rng) -> String {
    let effect = pick(random, &["permit", "permit", "forbid", "@step_up_acr(\"a#\") forbid"]);
    let resource = if random.bool() { pick(random, &RESOURCES) } else { "resource".to_owned() };
    let (action, kind) = (pick(random, &ACTIONS), pick(random, &["when", "unless"]));
    let condition = pick(random, &VARYING_CONDITIONS);
    format!("{effect} (principal, {action}, {resource}) {kind} {{ {condition} }};\n")
}

fn policy(random: &mut Rng) -> String {
    let effect = pick(random, &["permit", "permit", "forbid"]);
    let scope =
        [&PRINCIPALS[..], &ACTIONS, &RESOURCES].map(|choices| pick(random, choices)).join(", ");
    let [first, second] = [(); 2].map(|()| pick(random, &CONDITIONS));
    let (kind, join) =
        (pick(random, &["when", "when", "unless"]), pick(random, &["&&", "&&", "||"]));
    format!("{effect} ({scope}) {kind} {{ {first} {join} {second} }};\n")
}

fn entities(random: &mut Rng) -> String {
    let mut uid = |kind: &str, id: &str| json!({"type": kind, "id": pick(random, &[id])});
    let mut all = Vec::new();
    for n in 0..2 {
        let own = |kind: &str, id: char| json!({"type": kind, "id": format!("{id}{n}")});
        let above = [json!({"type": "Folder", "id": format!("f{}", n + 1)})];
        all.extend([
            json!({"uid": own("Group", 'g'), "attrs": {}, "parents": [uid("Role", "r#")]}),
            json!({"uid": own("User", 'u'), "attrs": {"level": n * 2}, "parents": [uid("Group", "g#")]}),
            json!({"uid": own("Folder", 'f'), "attrs": {"owner": uid("User", "u#")}, "parents": above}),
            json!({"uid": own("Doc", 'd'), "parents": [uid("Folder", "f#")], "attrs": {
                "owner": uid("User", "u#"), "folder": uid("Folder", "f#"), "size": n * 2, "tenant": uid("Tenant", "t#"),
            }}),
        ]);
    }
    json!(all).to_string()
}

fn load(policies: &str, entities: &str) -> Result<Bundle, String> {
    let files = [("api.yaml", API), ("p.cedar", policies), ("entities.json", entities)];
    let files = files.map(|(name, text)| (name.to_owned(), text.as_bytes().into())).into();
    Bundle::load(&FileSet { files, ..FileSet::default() }, "")
        .map_err(|problems| problems.to_string())
}

/// The reason and the deciding policies according to Cedar's public API, given everything.
fn plain_cedar(
    policies: &Policies,
    cedar_request: &evaluate::CedarRequest,
) -> (Option<Reason>, BTreeSet<String>) {
    let set =
        PolicySet::from_policies(policies.rules.iter().map(|rule| rule.policy.clone().into()))
            .unwrap();
    let asked = [&cedar_request.principal, &cedar_request.action, &cedar_request.resource];
    let others =
        policies.data.all().filter(|known| asked.iter().all(|own| own.uid() != known.uid()));
    let all = others
        .map(Listed::to_entity)
        .chain(asked.map(Arc::clone))
        .map(|entity| Entity::clone(&entity).into());
    let [principal, action, resource] = asked.map(|entity| entity.uid().clone().into());
    let context = ast::Context::Value(cedar_request.context.0.clone()).into();
    let request = cedar_policy::Request::new(principal, action, resource, context, None).unwrap();
    let response = Authorizer::new().is_authorized(
        &request,
        &set,
        &Entities::from_entities(all, None).unwrap(),
    );
    let failed = response.diagnostics().errors().map(|error| {
        let cedar_policy::AuthorizationError::PolicyEvaluationError(error) = error;
        error.policy_id().to_string()
    });
    let (failed, deciding): (BTreeSet<_>, BTreeSet<_>) =
        (failed.collect(), response.diagnostics().reason().map(ToString::to_string).collect());
    match response.decision() {
        _ if !failed.is_empty() => (Some(Reason::PolicyError), failed),
        Decision::Allow => (None, deciding),
        Decision::Deny if deciding.is_empty() => (Some(Reason::NotPermitted), deciding),
        Decision::Deny => (Some(Reason::ForbiddenByPolicy), deciding),
    }
}

#[test]
fn the_fast_path_agrees_with_plain_cedar() {
    let owned = OwnedRequest::new("GET", "/", jiff::Timestamp::UNIX_EPOCH);
    let raw = owned.as_raw();
    let request = Request::parse(&raw).unwrap();
    let mut outcomes = BTreeSet::new();
    for seed in 0..80 {
        let random = &mut Rng::with_seed(seed);
        let count = random.usize(1..14);
        let loadable =
            std::iter::repeat_with(|| policy(random)).filter(|text| load(text, "[]").is_ok());
        let text: String = loadable.take(count).collect();
        let bundle = load(&text, &entities(random)).unwrap();
        let policies = &bundle.policies;
        for _ in 0..25 {
            let caller = Arc::new(Caller {
                id: pick(random, &["u#"]),
                tenant: random.bool().then(|| pick(random, &["t#"])),
                roles: vec![pick(random, &["r#", "none"])],
                groups: vec![pick(random, &["g#", "none"])],
                permissions: vec![pick(random, &["docs:*", "folders:read", "none"])],
                ..Caller::default()
            });
            let permission =
                random.choice(bundle.vocabulary.permissions.values().take(3)).unwrap().clone();
            let id = pick(random, &[if permission.type_name == "Doc" { "d#" } else { "f#" }]);
            let access = Access::new(permission, Some(id));
            let (principal, tenant) = (
                policies.principal(&caller, &everything_of(&caller, policies)).unwrap(),
                policies.tenant_of(&access).or(caller.tenant.as_deref()),
            );
            let request_context = RequestContext {
                unknown: &[],
                request: &request,
                method: "GET",
                client_address: None,
                caller: &caller,
            };

            let verdict = policies.decide(
                &principal,
                &access,
                tenant,
                &policies.context(&request_context).unwrap(),
            );
            let fast = (
                verdict.refusal.map(|r| r.reason),
                verdict.policies.iter().map(ToString::to_string).collect(),
            );
            let whole_context = request_context.context(policies.vocabulary(), |_| true).unwrap();
            let cedar_request =
                policies.cedar_request(&principal, &access, tenant, &whole_context).unwrap();
            assert_eq!(
                fast,
                plain_cedar(policies, &cedar_request),
                "seed {seed}\n{text}{caller:?}\n{access:?}"
            );
            outcomes.insert(fast.0.map(Reason::name));
        }
    }
    assert_eq!(outcomes.len(), 4, "the generator must reach every outcome");
}

/// A request as the choice that it makes for each of its parts.
#[derive(Clone, Copy, Debug, Default)]
struct Choices([usize; 10]);

impl Choices {
    /// Changes one part. The id changes most often, and the rest keep returning to their first value.
    fn vary(&mut self, random: &mut Rng) {
        let part = random.usize(..14).saturating_sub(4);
        self.0[part] = if part == 0 || self.0[part] == 0 { random.usize(..4) } else { 0 };
    }

    fn request(self) -> OwnedRequest {
        let [.., method, path, time, address] = self.0;
        let time = jiff::Timestamp::from_second([0, 50_000, 90_000, 1][time]).unwrap();
        let path = ["/", "/a", "/b", &"/long".repeat(30)][path].to_owned();
        let mut request = OwnedRequest::new(["GET", "PUT"][method % 2], &path, time);
        let addresses = [None, Some([127, 0, 0, 1].into()), Some([10, 0, 0, 1].into()), None];
        request.client_address = addresses[address];
        request
    }

    fn access(self, vocabulary: &Vocabulary) -> (Access, Option<&'static str>) {
        let [id, _, permission, tenant, size, amount, ..] = self.0;
        let permission = vocabulary.permissions.values().nth(permission % 3).unwrap().clone();
        let id = format!("{}{id}", if permission.type_name == "Doc" { 'd' } else { 'f' });
        let mut access = Access::new(permission, Some(id));
        let supplied = |name: &str, choice| {
            Vec::from_iter((choice > 2).then(|| (name.to_owned(), AttributeValue::Long(2))))
        };
        access.object.attributes = supplied("size", size);
        access.object.context = supplied("amount", amount);
        (access, [Some("t0"), Some("t1"), Some("t0"), None][tenant])
    }
}

#[test]
fn remembered_verdicts_agree_with_plain_cedar_on_nearly_equal_requests() {
    let mut outcomes = BTreeSet::new();
    for seed in 0..100 {
        let random = &mut Rng::with_seed(seed);
        let count = random.usize(1..5);
        let loadable = std::iter::repeat_with(|| varying_policy(random));
        let text: String = loadable.filter(|text| load(text, "[]").is_ok()).take(count).collect();
        let data = entities(random);
        let data = if seed % 4 > 0 {
            data.replace("\"t1\"", "\"t0\"").replace("\"t2\"", "\"t0\"")
        } else {
            data
        };
        let bundle = load(&text, &data).unwrap();
        let policies = &bundle.policies;
        let callers = [0, 1].map(|n| Caller {
            id: format!("u{n}"),
            tenant: Some(format!("t{n}")),
            roles: vec![pick(random, &["r#", "none"])],
            ..Caller::default()
        });
        let principals = callers
            .each_ref()
            .map(|caller| policies.principal(caller, &everything_of(caller, policies)).unwrap());
        let mut choices = Choices::default();
        for _ in 0..120 {
            choices.vary(random);
            let (caller, principal) = (&callers[choices.0[1] % 2], &principals[choices.0[1] % 2]);
            let (owned, (access, tenant)) = (choices.request(), choices.access(&bundle.vocabulary));
            let raw = owned.as_raw();
            let request_context = RequestContext {
                unknown: &[],
                request: &Request::parse(&raw).unwrap(),
                method: raw.method,
                client_address: raw.client_address,
                caller,
            };
            let context = policies.context(&request_context).unwrap();
            let verdict = policies.decide(principal, &access, tenant, &context);
            let anew = policies.decide_anew(principal, &access, tenant, &context);
            let case = || format!("seed {seed}\n{text}{choices:?}");
            assert_eq!(
                (&verdict.refusal, &verdict.policies),
                (&anew.refusal, &anew.policies),
                "{}",
                case()
            );

            let reason = verdict.refusal.map(|refusal| refusal.reason);
            outcomes.insert(reason.map(Reason::name));
            let whole_context = request_context.context(policies.vocabulary(), |_| true).unwrap();
            if let Ok(request) = policies.cedar_request(principal, &access, tenant, &whole_context)
            {
                let is_step_up = reason == Some(Reason::StepUpRequired);
                let reason = if is_step_up { Some(Reason::ForbiddenByPolicy) } else { reason };
                let deciding = verdict.policies.iter().map(ToString::to_string).collect();
                assert_eq!((reason, deciding), plain_cedar(policies, &request), "{}", case());
            }
        }
    }
    assert_eq!(outcomes.len(), 6, "the generator must reach every outcome: {outcomes:?}");
    assert!(RECALLED.get() > 2000, "only {} verdicts came from memory", RECALLED.get());
}

#[test]
fn a_check_meets_only_the_policies_filed_under_its_own_entities() {
    let each = |n: usize| {
        format!(
            r#"permit (principal == User::"u{n}", action, resource);
            permit (principal, action == Action::"docs:read", resource == Doc::"d{n}");
            permit (principal, action, resource) when {{ resource has tenant && resource.tenant == Tenant::"t{n}" }};"#
        )
    };
    let file = SourceFile::decode("p", String::from_iter((0..100).map(each)).as_bytes()).unwrap();
    let rules = parse(&[("p", file)], &mut Problems::default()).rules;
    let entity = |uid: &str, parents: &[&str]| {
        values::entity(
            uid.parse().unwrap(),
            Default::default(),
            parents.iter().map(|p| p.parse().unwrap()).collect(),
        )
    };
    let (action, principal) = (entity(r#"Action::"docs:read""#, &[]), entity(r#"User::"u1""#, &[]));
    let resource = entity(r#"Doc::"d2""#, &[r#"Tenant::"t3""#]);
    let index = Index::of(&rules);
    let found = index.candidates(&action, &principal, &resource);
    assert_eq!(Vec::from_iter(found.iter().map(|candidate| candidate.position)), [3, 7, 11]);
}

#[test]
fn a_forbid_that_a_typo_would_switch_off_does_not_load() {
    let forbid = |scope: &str, condition: &str| {
        load(&format!("forbid (principal, {scope}, resource) when {{ {condition} }};"), "[]").err()
    };
    for (scope, condition, message) in [
        ("action", "resource has tennant", "did you mean `tenant`?"),
        ("action", r#"context.method == "PUT" || context has client_adress"#, "`client_address`?"),
        ("action", "resource has level", "impossible"),
        (r#"action == Action::"docs:*""#, "true", "applicable action"),
    ] {
        assert!(forbid(scope, condition).unwrap().contains(message), "{condition}");
    }
    assert_eq!(forbid("action", "resource has owner"), None);
    assert_eq!(forbid("action", "resource has owner } when { false"), None);
}

#[test]
fn prevalidation_passes_exactly_what_cedars_validator_passes() {
    let mistakes = [
        "resource.size > 0",
        r#"User::"u#" == User::"u#""#,
        r#"User::"u#" == User::"u#" || resource.size > 0"#,
        r#"principal == User::"p\u{430}ypal#""#,
        r#"principal in Team::"t#""#,
        "resource is Thing || true",
        r#"action == Action::"docs:red" || true"#,
    ];
    let random = &mut Rng::with_seed(0);
    let faulty_policy = |random: &mut Rng| {
        let (id, action, slip) = (random.u8(..), pick(random, &ACTIONS), pick(random, &mistakes));
        format!("@note(\"{id}\") permit (principal, {action}, resource) when {{ {slip} }};\n")
    };
    let text = String::from_iter(
        (0..600).map(|n| if n % 2 == 0 { policy(random) } else { faulty_policy(random) }),
    );
    let rules = parse(
        &[("p", SourceFile::decode("p", text.as_bytes()).unwrap())],
        &mut Problems::default(),
    )
    .rules;
    let schema = schema::parse(&schema::schema_text(&load("", "[]").unwrap().vocabulary)).unwrap();
    let (validator, mut prevalidator) = (
        cedar_policy::Validator::new(schema.clone()),
        prevalidation::Prevalidator::new(schema.as_ref()),
    );
    let mut clean = 0;
    for rule in &rules {
        let alone = PolicySet::from_policies([rule.policy.clone().into()]).unwrap();
        let passes = validator
            .validate(&alone, cedar_policy::ValidationMode::Strict)
            .validation_passed_without_warnings();
        assert_eq!(prevalidator.is_clean(rule), passes, "{}", rule.policy);
        clean += usize::from(passes);
    }
    assert!(rules.len() == 600 && (100..500).contains(&clean), "{clean}");
}

#[test]
fn what_the_quick_reader_takes_from_entity_data_is_what_cedar_reads() {
    let vocabulary = load("", "[]").unwrap().vocabulary;
    let schema = schema::parse(&schema::data_schema_text(&vocabulary)).unwrap();
    let (types, random, mut taken) =
        (values::Types::new(&vocabulary).unwrap(), &mut Rng::with_seed(0), 0);
    let uid = |random: &mut Rng| {
        let kind =
            pick(random, &["Doc", "Folder", "User", "User", "Tenant", "Role", "Group", "Nope"]);
        let usual = r##"{"type": "T", "id": "r#"}"##;
        let odd = [
            r#"["T", "a"]"#,
            r#"{"type": "T", "id": "\u0061"}"#,
            r#"{"type": "T", "id": "a", "id": "b"}"#,
        ];
        pick(random, &[&[usual; 9][..], &odd].concat()).replace('T', &kind)
    };
    let attribute = |random: &mut Rng| {
        let name = pick(random, &["tenant", "owner", "folder", "size", "level", "email", "other"]);
        let values =
            [&uid(random), "#", "-#", "1.0", "9223372036854775808", "\"#\"", "true", "null", "[]"];
        format!(r#""{name}": {}"#, pick(random, &values))
    };
    for _ in 0..30_000 {
        let attributes =
            Vec::from_iter((0..random.usize(..3)).map(|_| attribute(random))).join(", ");
        let (own, parent) = (uid(random), if random.bool() { uid(random) } else { String::new() });
        let json = format!(r#"{{"uid": {own}, "attrs": {{{attributes}}}, "parents": [{parent}]}}"#);
        if let Some(plain) = entity_file::read_plain(&json, &vocabulary, &types) {
            taken += usize::from(!plain.1.attributes.is_empty());
            assert_eq!(Some(plain), entity_file::read_with_cedar(&json, &schema).ok(), "{json}");
        }
    }
    assert!(taken > 50, "{taken}");
}

/// What the caller holds in its own tenant.
fn everything_of<'c>(caller: &'c Caller, policies: &'c Policies) -> Holdings<'c> {
    let from_entry = policies.entry_of(caller).into_iter().flat_map(|entry| entry.roles);
    let from_groups = caller.groups.iter().flat_map(|group| policies.roles_of_group(group));
    let own = caller.roles.iter().map(String::as_str).filter(|role| *role != "none");
    Holdings {
        tenant: caller.tenant.as_deref(),
        roles: own.chain(from_entry).chain(from_groups).collect(),
        permissions: caller
            .permissions
            .iter()
            .map(String::as_str)
            .filter(|p| *p != "none")
            .collect(),
        has_entry: true,
        has_groups: true,
        ..Holdings::default()
    }
}
