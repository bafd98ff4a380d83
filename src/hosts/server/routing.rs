//! Passes plain HTTP requests to their routes, within the listener's budget.

use std::future::ready;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::response::IntoResponse;
use futures_util::FutureExt;
use http::StatusCode;
use tonic::codegen::Service;

use super::ListenerState;
use super::api::Failure;
use super::connections::Handler;
use crate::check::request::MAX_HEADERS;

pub fn handler_for(routes: Router, server: ListenerState) -> Handler {
    Arc::new(move |request| {
        let refused = match server.budget.admit(request.headers()) {
            // hyper limits the number of headers for HTTP/1.1 only.
            _ if request.headers().len() > MAX_HEADERS => {
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE.into_response()
            }
            Ok(permit) => return routes.clone().call(request).inspect(|_| drop(permit)).boxed(),
            Err(refusal) => {
                server.authorizer.refuse(refusal.clone(), Instant::now());
                Failure::from(refusal).into_response()
            }
        };
        ready(Ok(refused)).boxed()
    })
}
