//! Serves a listener's connections, over HTTP/1.1 or HTTP/2 and with or without TLS.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use axum::response::Response;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use rustls::ServerConfig;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::ListenerState;
use super::listener::{Coalescing, Listener, Stream};
use crate::check::request::{MAX_HEADER_BYTES, MAX_HEADERS};
use crate::common::throttle::Throttle;
use crate::runtime::load::Tls;

/// For the TLS handshake, and again for the first request.
const GREETING: Duration = Duration::from_secs(10);
/// Longer than proxies keep an idle connection, so that they are the ones to close it.
const IDLE: Duration = Duration::from_secs(150);
/// How long requests in flight get once their connection is closing.
const FINISH: Duration = Duration::from_secs(10);

/// With none, Envoy would sit idle until a whole burst of checks was answered.
const EAGER_POLLS: u32 = 8;

type Certificates = Option<Arc<ServerConfig>>;

/// Answers a listener's requests.
pub type Handler = Arc<dyn Fn(http::Request<Incoming>) -> Answering + Send + Sync>;
type Answering = BoxFuture<'static, Result<Response, Infallible>>;

/// How one listener differs from the others.
pub struct ListenerProfile {
    pub name: &'static str,
    pub tls: fn(&Tls) -> &Certificates,
    pub max_connections: u32,
    /// For each HTTP/2 connection.
    pub max_streams: u32,
    /// Whether one connection too many ends the oldest, instead of waiting.
    pub evicts_oldest: bool,
}

pub struct Connections {
    profile: ListenerProfile,
    handler: Handler,
    server: ListenerState,
    crowded: Notify,
    complaints: Throttle,
}

/// One connection's requests.
struct Requests {
    handler: Handler,
    is_used: AtomicBool,
}

impl hyper::service::Service<http::Request<Incoming>> for Requests {
    type Response = Response;
    type Error = Infallible;
    type Future = Answering;

    fn call(&self, request: http::Request<Incoming>) -> Answering {
        self.is_used.store(true, Ordering::Relaxed);
        (self.handler)(request)
    }
}

impl Connections {
    /// Returns once the server is stopping and every connection has ended.
    pub async fn serve(
        listener: Listener,
        profile: ListenerProfile,
        handler: Handler,
        server: ListenerState,
    ) {
        let (crowded, complaints) = Default::default();
        let this = Arc::new(Self { profile, handler, server, crowded, complaints });
        let permits = Arc::new(Semaphore::new(this.profile.max_connections as usize));
        tokio::select! {
            () = this.accept(&listener, &permits) => {}
            () = this.server.stopped() => {}
        }
        drop(listener);
        drop(permits.acquire_many(this.profile.max_connections).await);
    }

    async fn accept(self: &Arc<Self>, listener: &Listener, permits: &Arc<Semaphore>) {
        loop {
            match listener.accept().await {
                Ok(stream) => {
                    if permits.available_permits() == 0 && self.profile.evicts_oldest {
                        self.crowded.notify_one();
                    }
                    let Ok(permit) = permits.clone().acquire_owned().await else { return };
                    tokio::spawn(self.clone().host(stream, permit));
                }
                // Most likely out of descriptors, which passes as other connections end.
                Err(error) => {
                    self.complain("cannot accept a connection", &error);
                    sleep(Duration::from_millis(50)).await;
                }
            }
        }
    }

    async fn host(self: Arc<Self>, stream: Box<dyn Stream>, _permit: OwnedSemaphorePermit) {
        tokio::select! {
            () = self.converse(stream) => {}
            () = self.crowded.notified(), if self.profile.evicts_oldest => {}
        }
    }

    async fn converse(&self, stream: Box<dyn Stream>) {
        let certificates = self.certificates();
        let Some(stream) = self.secure(stream, certificates.clone()).await else { return };
        let service = Arc::new(Requests { handler: self.handler.clone(), is_used: false.into() });
        let builder = self.protocols();
        let mut connection = std::pin::pin!(
            builder.serve_connection(TokioIo::new(Coalescing(stream)), service.clone())
        );
        tokio::select! {
            _ = after_others(connection.as_mut()) => return,
            () = self.server.stopped() => {}
            () = self.outdated(certificates, &service.is_used) => {}
        }
        connection.as_mut().graceful_shutdown();
        drop(timeout(FINISH, connection).await);
    }

    fn protocols(&self) -> auto::Builder<TokioExecutor> {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE)
            .max_headers(MAX_HEADERS)
            .max_buf_size(MAX_HEADER_BYTES);
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(IDLE)
            .auto_date_header(false)
            .max_concurrent_streams(self.profile.max_streams)
            // Envoy cancels the check of each client that leaves. By default, 21 of those in one
            // read would end the connection, and every other check on it.
            .max_pending_accept_reset_streams(self.profile.max_streams as usize)
            .max_header_list_size(MAX_HEADER_BYTES as u32);
        builder
    }

    async fn secure(
        &self,
        stream: Box<dyn Stream>,
        certificates: Certificates,
    ) -> Option<Box<dyn Stream>> {
        let Some(certificates) = certificates else { return Some(stream) };
        match timeout(GREETING, TlsAcceptor::from(certificates).accept(stream)).await.ok()? {
            Ok(stream) => Some(Box::new(stream)),
            Err(error) => {
                self.complain("a TLS handshake failed", &error);
                None
            }
        }
    }

    /// Envoy keeps a connection for good, so a client that is no longer trusted has to be sent away.
    async fn outdated(&self, greeted_with: Certificates, is_used: &AtomicBool) {
        let opened = Instant::now();
        let identity = |certificates: &Certificates| certificates.as_ref().map(Arc::as_ptr);
        while identity(&greeted_with) == identity(&self.certificates())
            && (is_used.load(Ordering::Relaxed) || opened.elapsed() < GREETING)
        {
            sleep(Duration::from_secs(1)).await;
        }
    }

    fn certificates(&self) -> Certificates {
        (self.profile.tls)(self.server.authorizer.current().state.tls()).clone()
    }

    fn complain(&self, what: &str, error: &std::io::Error) {
        self.complaints.at_most_each_minute(
            |suppressed| tracing::warn!(listener = self.profile.name, %error, suppressed, "{what}"),
        );
    }
}

/// Tokio would run a connection straight after each answer, for a system call each. After the first
/// few, this goes to the back of the queue instead, so that one write takes all the others.
async fn after_others<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let mut polls = 0;
    poll_fn(|context| {
        polls = (polls + 1) % (EAGER_POLLS + 2);
        if polls <= EAGER_POLLS {
            return future.as_mut().poll(context);
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
