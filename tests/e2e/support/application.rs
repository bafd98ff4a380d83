//! The application behind Envoy. It answers with what it received, over HTTP and gRPC.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::LazyLock;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use prost::Message;

use super::{RUNTIME, json};

pub type Response = http::Response<BoxBody<Bytes, Infallible>>;

pub static PORT: LazyLock<u16> = LazyLock::new(|| serve(echo));

/// Serves on a free loopback port until the tests end.
pub fn serve<F: Future<Output = Response> + Send + 'static>(
    handler: impl Fn(http::Request<Incoming>) -> F + Clone + Send + Sync + 'static,
) -> u16 {
    let listener = RUNTIME.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    RUNTIME.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let handler = handler.clone();
            let service = hyper::service::service_fn(move |request| {
                let response = handler(request);
                async move { Ok::<_, Infallible>(response.await) }
            });
            tokio::spawn(async move {
                // Envoy sends a burst before it has heard of a lower limit, and gets streams refused.
                auto::Builder::new(TokioExecutor::new())
                    .http2()
                    .max_concurrent_streams(1024)
                    .serve_connection(TokioIo::new(stream), service)
                    .await
            });
        }
    });
    port
}

async fn echo(request: http::Request<Incoming>) -> Response {
    let (head, body) = request.into_parts();
    body.collect().await.ok();
    if head.uri.path().ends_with("/Watch") {
        let first = stream::iter([Ok(Frame::data(Bytes::from("first event\n")))]);
        let endless = StreamBody::new(futures_util::StreamExt::chain(first, stream::pending()));
        return http::Response::new(endless.boxed());
    }
    let mut headers = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in &head.headers {
        headers.entry(name.as_str()).or_default().push(String::from_utf8_lossy(value.as_bytes()));
    }
    let seen =
        json!({"target": head.uri.path_and_query().map(ToString::to_string), "headers": headers})
            .to_string();
    if head.headers.get("content-type").is_none_or(|media_type| media_type != "application/grpc") {
        return http::Response::new(Full::from(seen).boxed());
    }
    let message = seen.encode_to_vec();
    let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    let trailers = http::HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
    let body = Full::from(frame).with_trailers(async { Some(Ok(trailers)) }).boxed();
    http::Response::builder().header("content-type", "application/grpc").body(body).unwrap()
}
