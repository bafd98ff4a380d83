//! Turns a test file into whole requests, and compares a decision with what was expected.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::file::{CaseSpec, Expectation, MatrixSpec, Status, TestFile};
use crate::check::bundle::Bundle;
use crate::check::decision::{Decision, HeaderRules};
use crate::check::identity::{Caller, DescribedCaller};
use crate::check::mapping::{Access, graphql, mcp};
use crate::check::request::OwnedRequest;
use crate::common::input::yaml::{At, NodeId, Report};
use crate::common::input::{Problem, did_you_mean};

/// Fixed, so that a commit that passed in review also passes on a sidecar at midnight.
pub const DEFAULT_TIME: Timestamp = Timestamp::constant(1_767_614_400, 0);

pub struct Case {
    pub name: String,
    pub node: NodeId,
    pub caller: Option<Arc<Caller>>,
    pub request: OwnedRequest,
    /// Set if the case asks for a permission without a route: the access, and the tenant that it
    /// names.
    pub direct_access: Option<(Access, Option<String>)>,
    expected: Expectation,
}

struct Reader<'a> {
    bundle: &'a Bundle,
    report: &'a mut Report,
    /// None for a caller whose description is faulty.
    callers: HashMap<String, Option<Arc<Caller>>>,
    time: Timestamp,
}

/// Cases with a mistake are reported and left out.
pub fn read(file: TestFile, bundle: &Bundle, report: &mut Report) -> Vec<Case> {
    let callers = file.callers.into_iter().map(|(name, mut described)| {
        described.value.subject.get_or_insert(name.clone());
        (name, report.check(described.node, described.resolve(&bundle.vocabulary)).map(Arc::new))
    });
    let callers = callers.collect();
    let time = file.time.map_or(DEFAULT_TIME, |time| time.0);
    let mut reader = Reader { bundle, report, callers, time };
    let mut cases = file.matrix.map(|matrix| reader.matrix(&matrix)).unwrap_or_default();
    cases.extend(file.cases.into_iter().filter_map(|spec| reader.case(spec)));
    cases
}

impl Reader<'_> {
    fn case(&mut self, At { value: spec, node }: At<CaseSpec>) -> Option<Case> {
        self.check_expectation(&spec.expect);
        let caller = spec.caller.as_ref().map_or(Some(None), |name| self.caller(name, None));
        let line = spec.request.as_ref();
        let line_text = line.map(|line| line.as_str());
        let protocol = (spec.graphql.as_ref().map(|_| graphql::PROTOCOL))
            .or(spec.mcp.as_ref().map(|_| mcp::PROTOCOL));
        let request = match &spec.permission {
            Some(_) if protocol.is_none() => self.request(line_text.or(Some("POST /")), None),
            None if spec.tenant.is_none() && spec.id.is_none() && spec.context.is_none() => {
                self.request(line_text, protocol)
            }
            _ => Err(Problem::error(
                "`tenant`, `id` and `context` go with `permission`, and `graphql` and `mcp` do not",
            )),
        };
        let direct_access = match &spec.permission {
            Some(name) => {
                let permission =
                    self.report.check(name.node, self.bundle.vocabulary.permission(name))?;
                let mut access = Access::new(permission, spec.id.clone());
                if let Some(context) = &spec.context {
                    let read = self.bundle.vocabulary.read_context(&context.value);
                    access.object.context = self.report.check(context.node, read)?;
                }
                Some((access, spec.tenant.clone()))
            }
            None => None,
        };
        let mut request = self.report.check(line.map_or(node, |line| line.node), request)?;
        spec.headers.iter().for_each(|(name, value)| request.add_header(name, value.as_str()));
        let with_body = self.add_body(&spec, &mut request);
        let content = spec.message.as_ref().or(spec.body.as_ref()).map(|content| content.node);
        let call = spec.mcp.as_ref();
        self.report.check(content.or(call.map(|call| call.node)).unwrap_or(node), with_body)?;
        request.extensions.extend(spec.extensions);
        request.time = spec.time.map_or(self.time, |time| time.0);
        request.client_address = spec.client_address;
        request.peer = spec.peer;
        let what = spec
            .graphql
            .as_deref()
            .or(call.or(spec.permission.as_ref()).map(|name| name.as_str()))
            .or(line_text)
            .unwrap_or_default();
        let name = spec
            .name
            .unwrap_or_else(|| title(what, spec.caller.as_ref().map_or("anonymous", |name| name)));
        Some(Case { name, node, caller: caller?, request, direct_access, expected: spec.expect.0 })
    }

    fn add_body(&self, spec: &CaseSpec, request: &mut OwnedRequest) -> Result<(), Problem> {
        if spec.arguments.is_some() && spec.mcp.is_none() {
            return Err(Problem::error("`arguments` go with `mcp`"));
        }
        match (&spec.graphql, &spec.mcp, spec.body.as_deref(), spec.message.as_deref()) {
            (None, None, None, None) => {}
            (None, Some(call), None, None) => {
                request.set_body(mcp::described_call(call, spec.arguments.as_ref())?.to_string());
            }
            (Some(query), None, None, None) => {
                request.set_graphql(query, spec.variables.as_ref(), spec.operation_name.as_deref());
            }
            (None, None, Some(Value::String(text)), None) => request.set_body(text.as_str()),
            (None, None, Some(json), None) => request.set_body(json.to_string()),
            (None, None, None, Some(json)) => self.bundle.routes.set_message(request, json)?,
            _ => {
                return Err(Problem::error(
                    "a case has one of `graphql`, `mcp`, `body` and `message`",
                ));
            }
        }
        Ok(())
    }

    fn matrix(&mut self, matrix: &MatrixSpec) -> Vec<Case> {
        let callers: Vec<_> =
            matrix.callers.iter().map(|name| self.caller(name, Some(matrix))).collect();
        let mut cases = Vec::new();
        for (row, statuses) in &matrix.requests {
            if statuses.len() != callers.len() {
                let message = format!(
                    "this row has {} statuses for {} callers",
                    statuses.len(),
                    callers.len()
                );
                self.report.error(row.node, message);
            }
            let request = self.row(row, matrix);
            let Some(request) = self.report.check(row.node, request) else { continue };
            for ((name, caller), status) in matrix.callers.iter().zip(&callers).zip(statuses) {
                let Some(caller) = caller else { continue };
                cases.push(Case {
                    name: title(row, name),
                    node: row.node,
                    caller: caller.clone(),
                    request: request.clone(),
                    direct_access: None,
                    expected: (*status).into(),
                });
            }
        }
        cases
    }

    fn row(&self, row: &str, matrix: &MatrixSpec) -> Result<OwnedRequest, Problem> {
        let starts = ["{", "query", "mutation", "subscription"];
        let is_graphql = starts.iter().any(|start| row.starts_with(start));
        let is_mcp = mcp::is_described_call(row);
        let protocol = is_graphql.then_some(graphql::PROTOCOL).or(is_mcp.then_some(mcp::PROTOCOL));
        let mut request = self.request(protocol.is_none().then_some(row), protocol)?;
        matrix.headers.iter().for_each(|(name, value)| request.add_header(name, value.as_str()));
        if is_graphql {
            request.set_graphql(row, None, None);
        } else if is_mcp {
            request.set_body(mcp::described_call(row, None)?.to_string());
        }
        Ok(request)
    }

    /// Returns None after a mistake, and `Some(None)` for the anonymous caller. In a matrix, a
    /// role's name stands for a user with that role.
    fn caller(
        &mut self,
        name: &At<String>,
        matrix: Option<&MatrixSpec>,
    ) -> Option<Option<Arc<Caller>>> {
        let vocabulary = &self.bundle.vocabulary;
        let roles = || vocabulary.roles.keys().filter(|_| matrix.is_some());
        if let Some(known) = self.callers.get(name.as_str()) {
            known.clone().map(Some)
        } else if roles().any(|role| role == name.as_str()) {
            let (subject, tenant) = (Some(name.value.clone()), matrix?.tenant.clone());
            let described = DescribedCaller {
                subject,
                tenant,
                roles: vec![name.value.clone()],
                ..Default::default()
            };
            self.report
                .check(name.node, described.resolve(vocabulary))
                .map(|caller| Some(Arc::new(caller)))
        } else if name.as_str() == "anonymous" {
            Some(None)
        } else {
            let problem = Problem::error(format!("unknown caller `{name}`"))
                .help("describe it under `callers`");
            self.report.add(
                name.node,
                problem.maybe_help(did_you_mean(name, self.callers.keys().chain(roles()))),
            );
            None
        }
    }

    /// Without a line, it goes to the bundle's only endpoint of `protocol`.
    fn request(&self, line: Option<&str>, protocol: Option<&str>) -> Result<OwnedRequest, Problem> {
        let words = line.map(|line| Vec::from_iter(line.split_whitespace()));
        match (words.as_deref(), protocol) {
            (Some([method, url]), _) => {
                Ok(OwnedRequest::new(&method.to_uppercase(), url, self.time))
            }
            (None, Some(protocol)) => {
                let path = self.bundle.routes.only_endpoint_path(protocol)?;
                Ok(OwnedRequest::new("POST", &path, self.time))
            }
            _ => Err(Problem::error(
                "expected a request such as GET /tasks, a GraphQL document or an MCP call",
            )),
        }
    }

    fn check_expectation(&mut self, expected: &Expectation) {
        let ids = || self.bundle.policies.rules().iter().map(|rule| &*rule.id);
        for id in expected.policy.iter().filter(|id| ids().all(|known| known != id.as_str())) {
            self.report.add(
                id.node,
                Problem::error(format!("unknown policy `{id}`"))
                    .maybe_help(did_you_mean(id, ids())),
            );
        }
        let known = HeaderRules::standard_names;
        for name in expected
            .headers
            .keys()
            .filter(|name| known().all(|other| !other.eq_ignore_ascii_case(name)))
        {
            let problem = Problem::error(format!("`{name}` is not a standard identity header"));
            self.report.add(name.node, problem.maybe_help(did_you_mean(name, known())));
        }
    }
}

fn title(request: &str, caller: &str) -> String {
    format!("{} as {caller}", request.split_whitespace().collect::<Vec<_>>().join(" "))
}

impl Case {
    /// How the decision differs from the expected one, if it does.
    pub fn failure(&self, decision: &Decision) -> Option<String> {
        let (expected, deciding) = (&self.expected, decision.record.deciding_policies());
        let status = decision.status();
        let unmet = match expected.status {
            Status::Exactly(200) if decision.refusal().is_some() => Some("200".to_owned()),
            Status::Exactly(wanted) => (wanted != status).then(|| wanted.to_string()),
            Status::Denied => (!matches!(status, 401 | 403)).then(|| "a denial".to_owned()),
        };
        let unmet = unmet
            .or_else(|| expected.reason.clone().filter(|reason| reason != decision.reason()))
            .or_else(|| {
                let missing = expected.policy.iter().find(|id| !deciding.contains(&id.as_str()))?;
                Some(format!("policy `{missing}` to decide"))
            });
        if let Some(unmet) = unmet {
            return Some(format!("expected {unmet}, got {}", decision.summary()));
        }
        let set = decision.outcome.as_ref().map_or(&[][..], |allow| &allow.headers().set);
        expected.headers.iter().find_map(|(name, wanted)| {
            let found = set
                .iter()
                .find(|(other, _)| other.eq_ignore_ascii_case(name))
                .map_or("", |(_, value)| value);
            (found != wanted).then(|| format!("expected {name} to be {wanted:?}, got {found:?}"))
        })
    }
}
