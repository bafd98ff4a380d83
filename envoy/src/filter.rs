//! One request on its way through the filter. Nothing passes until its check has allowed it.

use std::cell::Cell;
use std::sync::Arc;

use cedargate::embed::{Answer, METADATA_NAMESPACE, RateLimitStatus};

use crate::abi::{BodyStatus, HeaderMap, HeadersStatus, Stream, TrailersStatus};
use crate::checker::{Checker, Pending, Progress};
use crate::header_changes::change_headers;
use crate::request::{CopiedBody, Request};
use crate::route::RouteSettings;

/// Envoy can call one hook inside another, so the state is taken out and put back, never borrowed.
/// While it is out, the filter is closed.
pub struct Filter {
    /// None where Envoy only validates its configuration.
    checker: Option<Arc<Checker>>,
    state: Cell<State>,
}

#[derive(Default)]
enum State {
    /// The request is new, denied or over.
    #[default]
    Closed,
    /// The check needs the body, and refuses one of this size.
    Buffering(Box<Request>, usize),
    Waiting(Pending),
    Allowed(Option<RateLimitStatus>),
}

/// How far a hook has got with the request.
enum Outcome {
    Allowed(Stream),
    Denied,
    Buffering,
    Waiting,
}

impl Filter {
    pub fn new(checker: Option<Arc<Checker>>) -> Self {
        Self { checker, state: Cell::default() }
    }

    pub fn on_request_headers(
        &self,
        stream: Stream,
        settings: Option<RouteSettings>,
        is_last: bool,
    ) -> HeadersStatus {
        match self.start(stream, settings, is_last) {
            Outcome::Allowed(_) => HeadersStatus::Continue,
            Outcome::Denied | Outcome::Buffering => HeadersStatus::Stop,
            Outcome::Waiting => HeadersStatus::StopAll,
        }
    }

    pub fn on_request_body(&self, stream: Stream, is_last: bool) -> BodyStatus {
        match self.receive(stream, is_last) {
            Outcome::Allowed(_) => BodyStatus::Continue,
            Outcome::Denied => BodyStatus::Discard,
            Outcome::Buffering => BodyStatus::Buffer,
            Outcome::Waiting => BodyStatus::Hold,
        }
    }

    pub fn on_request_trailers(&self, stream: Stream) -> TrailersStatus {
        match self.receive(stream, true) {
            Outcome::Allowed(_) => TrailersStatus::Continue,
            _ => TrailersStatus::Stop,
        }
    }

    pub fn on_answer_ready(&self, stream: Stream) {
        let pending = match self.state.take() {
            State::Waiting(pending) => pending,
            other => return self.state.set(other),
        };
        match pending.take() {
            Some((request, answer)) => {
                if let Outcome::Allowed(stream) = self.carry_out(stream, &request, &answer) {
                    stream.resume();
                }
            }
            None => self.on_fault(stream),
        }
    }

    /// Before an allow, a response is Envoy's own, such as for a time-out. The check then ends.
    pub fn on_response_headers(&self, mut stream: Stream) {
        if let State::Allowed(allowance) = self.state.take() {
            self.state.set(State::Allowed(allowance));
            for (name, value) in allowance.iter().flat_map(|allowance| allowance.headers()) {
                // The response is no worse without them.
                let _ = stream.set_header(HeaderMap::Response, name, Some(value.as_bytes()));
            }
        }
    }

    pub fn on_fault(&self, stream: Stream) {
        self.close();
        deny(stream, &Answer::fault(self.checker.as_ref().map(|checker| &*checker.authorizer)));
    }

    pub fn close(&self) {
        self.state.take();
    }

    fn start(&self, mut stream: Stream, settings: Option<RouteSettings>, is_last: bool) -> Outcome {
        let Some(checker) = &self.checker else { return self.fail(stream) };
        let mut request = match Request::copy_from(&stream, settings) {
            Ok(request) => request,
            Err(refusal) => return deny(stream, &checker.authorizer.deny(refusal)),
        };
        if is_last {
            request.body = CopiedBody::Read(Vec::new());
        } else if may_buffer(&request)
            && let Some(limit) = checker.authorizer.body_limit(&request.as_raw())
        {
            stream.allow_buffering(limit as u64);
            self.state.set(State::Buffering(request.into(), limit));
            return Outcome::Buffering;
        }
        self.check(stream, request)
    }

    /// Takes more of the request after its headers.
    fn receive(&self, stream: Stream, is_last: bool) -> Outcome {
        let (outcome, state) = match self.state.take() {
            State::Buffering(mut request, limit) if stream.body_size() >= limit => {
                request.body = CopiedBody::OverLimit;
                return self.check(stream, *request);
            }
            State::Buffering(mut request, _) if is_last => {
                let Some(body) = stream.body() else { return self.fail(stream) };
                request.body = CopiedBody::Read(body);
                return self.check(stream, *request);
            }
            state @ State::Buffering(..) => (Outcome::Buffering, state),
            state @ State::Waiting(_) => (Outcome::Waiting, state),
            state @ State::Allowed(_) => (Outcome::Allowed(stream), state),
            State::Closed => (Outcome::Denied, State::Closed),
        };
        self.state.set(state);
        outcome
    }

    fn check(&self, stream: Stream, request: Request) -> Outcome {
        let Some(checker) = &self.checker else { return self.fail(stream) };
        match checker.check(request, &stream) {
            Ok(Progress::Done((request, answer))) => self.carry_out(stream, &request, &answer),
            Ok(Progress::Waiting(pending)) => {
                self.state.set(State::Waiting(pending));
                Outcome::Waiting
            }
            Err(refusal) => deny(stream, &checker.authorizer.deny(refusal)),
        }
    }

    fn carry_out(&self, mut stream: Stream, request: &Request, answer: &Answer) -> Outcome {
        let Ok(changes) = &answer.outcome else { return deny(stream, answer) };
        if !change_headers(&mut stream, request, changes) {
            return self.fail(stream);
        }
        stream.set_metadata(METADATA_NAMESPACE, answer.metadata());
        self.state.set(State::Allowed(answer.allowance));
        Outcome::Allowed(stream)
    }

    fn fail(&self, stream: Stream) -> Outcome {
        self.on_fault(stream);
        Outcome::Denied
    }
}

/// After an upgrade the client sends nothing until it has a response, so waiting would never end.
fn may_buffer(request: &Request) -> bool {
    let is_disabled = request.settings.as_ref().is_some_and(|s| s.0.disable_request_body_buffering);
    !is_disabled
        && request.header("upgrade").is_none()
        && request.header(":method") != Some(b"CONNECT")
}

fn deny(mut stream: Stream, answer: &Answer) -> Outcome {
    stream.set_metadata(METADATA_NAMESPACE, answer.metadata());
    if let Err(denial) = &answer.outcome {
        let headers = denial.headers.iter().map(|(name, value)| (*name, value.as_str()));
        let details = format!("cedargate_{}", answer.reason());
        stream.respond(denial.status, headers, &denial.body, &details);
    }
    Outcome::Denied
}
