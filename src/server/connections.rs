//! Serves a listener's connections, over HTTP/1.1 or HTTP/2 and with or without TLS.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use rustls::ServerConfig;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tonic::codegen::Service;

use super::Shared;
use super::listener::{Gathering, Listener, Stream};
use crate::config::Tls;
use crate::identity::Throttle;

/// More wait in the kernel's backlog.
const MAX_CONNECTIONS: u32 = 4096;
/// hyper's default of 200 would make Envoy queue checks or open more connections.
const MAX_STREAMS: u32 = 4096;
/// The admin port's answers are large, and wait in memory for a client that does not read.
const MAX_ADMIN_STREAMS: u32 = 8;
/// For the TLS handshake, and again for the first request.
const GREETING: Duration = Duration::from_secs(10);
/// Longer than proxies keep an idle connection, so that they are the ones to close it.
const IDLE: Duration = Duration::from_secs(150);
/// How long requests in flight get once their connection is closing.
const FINISH: Duration = Duration::from_secs(10);

/// With none, Envoy would sit idle until a whole burst of checks was answered.
const EAGER_POLLS: u32 = 8;

type Certificates = Option<Arc<ServerConfig>>;

pub struct Connections {
    name: &'static str,
    tls: fn(&Tls) -> &Certificates,
    shared: Shared,
    complaints: Throttle,
}

impl Connections {
    pub fn new(name: &'static str, tls: fn(&Tls) -> &Certificates, shared: Shared) -> Arc<Self> {
        Arc::new(Self { name, tls, shared, complaints: Throttle::default() })
    }

    /// Returns once the server is stopping and every connection has ended.
    pub async fn serve<S, B>(self: Arc<Self>, listener: Listener, service: S)
    where
        S: Service<http::Request<Incoming>, Response = http::Response<B>, Error = Infallible>
            + Clone
            + Send
            + Sync
            + 'static,
        S::Future: Send,
        B: hyper::body::Body<Data: Send, Error: std::error::Error + Send + Sync> + Send + 'static,
    {
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
        let accepting = async {
            while let Ok(place) = places.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok(stream) => {
                        let connection = self.clone().converse(stream, service.clone());
                        tokio::spawn(async move { (connection.await, place).0 });
                    }
                    // Most likely out of descriptors, which passes as other connections end.
                    Err(error) => {
                        self.complain("cannot accept a connection", &error);
                        sleep(Duration::from_millis(50)).await;
                    }
                }
            }
        };
        tokio::select! {
            () = accepting => {}
            () = self.shared.stopped() => {}
        }
        drop(listener);
        drop(places.acquire_many(MAX_CONNECTIONS).await);
    }

    async fn converse<S, B>(self: Arc<Self>, stream: Box<dyn Stream>, service: S)
    where
        S: Service<http::Request<Incoming>, Response = http::Response<B>, Error = Infallible>
            + Clone
            + Send
            + Sync
            + 'static,
        S::Future: Send,
        B: hyper::body::Body<Data: Send, Error: std::error::Error + Send + Sync> + Send + 'static,
    {
        let certificates = self.certificates();
        let Some(stream) = self.secure(stream, certificates.clone()).await else { return };
        let is_used = AtomicBool::new(false);
        let service = service_fn(|request| {
            is_used.store(true, Ordering::Relaxed);
            // Our services are always ready, and bound their own work.
            service.clone().call(request)
        });
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(IDLE);
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(IDLE)
            .auto_date_header(false)
            .max_concurrent_streams(if self.name == "admin" {
                MAX_ADMIN_STREAMS
            } else {
                MAX_STREAMS
            })
            // Envoy passes on up to 60 KiB of a client's headers.
            .max_header_list_size(128 << 10);
        let mut connection =
            std::pin::pin!(builder.serve_connection(TokioIo::new(Gathering(stream)), service));
        tokio::select! {
            _ = after_others(connection.as_mut()) => return,
            () = self.shared.stopped() => {}
            () = self.outdated(certificates, &is_used) => {}
        }
        connection.as_mut().graceful_shutdown();
        drop(timeout(FINISH, connection).await);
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
        (self.tls)(self.shared.live.load().state.tls()).clone()
    }

    fn complain(&self, what: &str, error: &std::io::Error) {
        self.complaints.at_most_each_minute(
            |suppressed| tracing::warn!(listener = self.name, %error, suppressed, "{what}"),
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
