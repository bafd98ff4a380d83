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

/// How long a client has for the TLS handshake, and then again to send its first request.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Longer than proxies keep an idle connection, so that they are the ones to close it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(150);
/// How long requests in flight get once their connection is closing.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);

/// How many polls of a connection run at once, before [`batch_writes`] defers the next. With none,
/// Envoy would sit idle until a whole burst of checks was answered.
const EAGER_POLLS: u32 = 8;

/// None for a listener without TLS.
type TlsConfig = Option<Arc<ServerConfig>>;

/// Answers a listener's requests.
pub type Handler = Arc<dyn Fn(http::Request<Incoming>) -> ResponseFuture + Send + Sync>;
type ResponseFuture = BoxFuture<'static, Result<Response, Infallible>>;

/// How one listener differs from the others.
pub struct ListenerProfile {
    pub name: &'static str,
    /// Picks this listener's TLS configuration.
    pub tls: fn(&Tls) -> &TlsConfig,
    pub max_connections: u32,
    /// For each HTTP/2 connection.
    pub max_streams: u32,
    /// Whether a connection over the limit closes the oldest one, instead of waiting.
    pub evicts_oldest: bool,
}

/// What all the connections of one listener share.
pub struct Connections {
    profile: ListenerProfile,
    handler: Handler,
    server: ListenerState,
    /// Each connection waits on this. Waiters wake in order, so a notification closes the oldest.
    evict_oldest: Notify,
    warning_throttle: Throttle,
}

/// Passes one connection's requests to the handler, and notes that there has been one.
struct ConnectionService {
    handler: Handler,
    has_had_request: AtomicBool,
}

impl hyper::service::Service<http::Request<Incoming>> for ConnectionService {
    type Response = Response;
    type Error = Infallible;
    type Future = ResponseFuture;

    fn call(&self, request: http::Request<Incoming>) -> ResponseFuture {
        self.has_had_request.store(true, Ordering::Relaxed);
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
        let connections = Arc::new(Self {
            profile,
            handler,
            server,
            evict_oldest: Notify::new(),
            warning_throttle: Throttle::default(),
        });
        let permits = Arc::new(Semaphore::new(connections.profile.max_connections as usize));
        tokio::select! {
            () = connections.accept_forever(&listener, &permits) => {}
            () = connections.server.stopped() => {}
        }
        drop(listener);
        // Each open connection holds a permit, so this waits for them all to end.
        drop(permits.acquire_many(connections.profile.max_connections).await);
    }

    async fn accept_forever(self: &Arc<Self>, listener: &Listener, permits: &Arc<Semaphore>) {
        loop {
            match listener.accept().await {
                Ok(stream) => {
                    if permits.available_permits() == 0 && self.profile.evicts_oldest {
                        self.evict_oldest.notify_one();
                    }
                    let Ok(permit) = permits.clone().acquire_owned().await else { return };
                    tokio::spawn(self.clone().serve_until_evicted(stream, permit));
                }
                // Most likely out of descriptors, which passes as other connections end.
                Err(error) => {
                    self.warn_throttled("cannot accept a connection", &error);
                    sleep(Duration::from_millis(50)).await;
                }
            }
        }
    }

    async fn serve_until_evicted(
        self: Arc<Self>,
        stream: Box<dyn Stream>,
        _permit: OwnedSemaphorePermit,
    ) {
        tokio::select! {
            () = self.serve_one(stream) => {}
            () = self.evict_oldest.notified(), if self.profile.evicts_oldest => {}
        }
    }

    async fn serve_one(&self, stream: Box<dyn Stream>) {
        let tls_config = self.tls_config();
        let Some(stream) = self.tls_handshake(stream, tls_config.clone()).await else { return };
        let service = Arc::new(ConnectionService {
            handler: self.handler.clone(),
            has_had_request: false.into(),
        });
        let builder = self.http_builder();
        let mut connection = std::pin::pin!(
            builder.serve_connection(TokioIo::new(Coalescing(stream)), service.clone())
        );
        tokio::select! {
            _ = batch_writes(connection.as_mut()) => return,
            () = self.server.stopped() => {}
            () = self.wait_until_stale(tls_config, &service.has_had_request) => {}
        }
        connection.as_mut().graceful_shutdown();
        drop(timeout(SHUTDOWN_TIMEOUT, connection).await);
    }

    fn http_builder(&self) -> auto::Builder<TokioExecutor> {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT)
            .max_headers(MAX_HEADERS)
            .max_buf_size(MAX_HEADER_BYTES);
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(IDLE_TIMEOUT)
            .auto_date_header(false)
            .max_concurrent_streams(self.profile.max_streams)
            // Envoy cancels the check of each client that leaves. By default, 21 of those in one
            // read would end the connection, and every other check on it.
            .max_pending_accept_reset_streams(self.profile.max_streams as usize)
            .max_header_list_size(MAX_HEADER_BYTES as u32);
        builder
    }

    /// Returns the stream as it is if the listener has no TLS, and None if the handshake fails.
    async fn tls_handshake(
        &self,
        stream: Box<dyn Stream>,
        tls_config: TlsConfig,
    ) -> Option<Box<dyn Stream>> {
        let Some(tls_config) = tls_config else { return Some(stream) };
        match timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(tls_config).accept(stream)).await.ok()? {
            Ok(stream) => Some(Box::new(stream)),
            Err(error) => {
                self.warn_throttled("a TLS handshake failed", &error);
                None
            }
        }
    }

    /// Returns once the TLS configuration has changed, or if no first request came in time. Envoy
    /// keeps a connection for good, so a client that is no longer trusted has to be disconnected.
    async fn wait_until_stale(&self, at_handshake: TlsConfig, has_had_request: &AtomicBool) {
        let opened = Instant::now();
        let address = |tls_config: &TlsConfig| tls_config.as_ref().map(Arc::as_ptr);
        loop {
            if address(&at_handshake) != address(&self.tls_config()) {
                return;
            }
            if !has_had_request.load(Ordering::Relaxed) && opened.elapsed() >= HANDSHAKE_TIMEOUT {
                return;
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    fn tls_config(&self) -> TlsConfig {
        let snapshot = self.server.authorizer.current();
        (self.profile.tls)(snapshot.state.tls()).clone()
    }

    fn warn_throttled(&self, what: &str, error: &std::io::Error) {
        self.warning_throttle.at_most_each_minute(
            |suppressed| tracing::warn!(listener = self.profile.name, %error, suppressed, "{what}"),
        );
    }
}

/// Drives a connection so that its responses share system calls.
///
/// Tokio would poll the connection straight after each response, which costs one write each. After
/// [`EAGER_POLLS`], this sends the task to the back of the run queue instead, so that one write
/// takes all the responses that are ready by then.
async fn batch_writes<F: Future>(mut future: Pin<&mut F>) -> F::Output {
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
