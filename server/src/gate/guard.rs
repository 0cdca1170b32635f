//! Letting a request in, or refusing it.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, RequestExt};
use http::HeaderValue;

use super::call::OpenCall;
use super::connections::Connection;
use super::limits::{CallPermits, CallerLimits};
use super::request::RequestBody;
use super::response::{self, RequestCounter};
use super::silence::SilenceTimer;
use super::turns::TurnTracker;
use crate::access::Access;
use crate::access::rules::{self, Need};
use crate::error::{Error, Result};

/// The most that a request which needs no token may send. The longest is a health check, which names one service.
pub(crate) const OPEN_REQUEST_BYTES: usize = 4 << 10;

/// The state of the `guard` middleware.
#[derive(Clone)]
pub(crate) struct GateState {
    access: Access,
    limits: CallerLimits,
    count_request: RequestCounter,
}

/// The middleware, for `axum::middleware::from_fn_with_state` with a `GateState`.
pub(crate) async fn guard(
    State(gate): State<GateState>,
    Extension(connection): Extension<Arc<Connection>>,
    request: Request,
    next: Next,
) -> Response {
    let content_type = request.headers().get(http::header::CONTENT_TYPE);
    let is_grpc = content_type.is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"));
    let is_from_script = request.headers().contains_key("x-requested-with");
    let rule = rules::find(request.method(), request.uri().path());
    let name = rule.map_or("unknown", |(name, _)| name);
    let silence = SilenceTimer::new(gate.limits.silence, TurnTracker::for_rpc(name));
    let mut call = OpenCall { name, is_grpc, connection, caller: None, silence };

    let outcome = match rule {
        Some((_, need)) => gate.run(&mut call, request, need, next).await,
        None if is_grpc => Ok((tonic::Status::unimplemented("there is no such RPC").into_http(), None)),
        None => Err(Error::NotFound("there is no such page".into())),
    };
    match outcome {
        Ok((response, permits)) => response::wrap(response, call, permits, gate.count_request),
        Err(error) => {
            // The error may be a revoked token or an expired timer. Either would cut the refusal off too.
            call.caller = None;
            call.silence = SilenceTimer::new(gate.limits.silence, None);
            response::wrap(refusal(error, is_grpc, is_from_script), call, None, gate.count_request)
        }
    }
}

impl GateState {
    /// `count_request` gets the rule's name and the status code of each call that has ended.
    pub(crate) fn new(
        access: Access,
        limits: CallerLimits,
        count_request: impl Fn(&str, String) + Send + Sync + 'static,
    ) -> Self {
        Self { access, limits, count_request: Arc::new(count_request) }
    }

    /// Lets the request in, and runs its handler up to the start of the response.
    async fn run(
        &self,
        call: &mut OpenCall,
        mut request: Request,
        need: Need,
        next: Next,
    ) -> Result<(Response, Option<CallPermits>)> {
        let is_rpc = rules::is_rpc(call.name);
        if is_rpc && request.version() != http::Version::HTTP_2 {
            return Err(Error::Invalid("gRPC needs HTTP/2".into()));
        }
        let admitted = self.access.admit(&request, need);
        call.caller = admitted
            .inspect_err(|error| tracing::debug!(peer = %call.connection.peer, call = call.name, %error, "refused"))?;

        let mut permits = None;
        let mut memory = None;
        if let Some(caller) = &call.caller {
            request.extensions_mut().insert(caller.clone());
            if is_rpc {
                memory = Some(self.limits.message_memory(caller.name()));
            }
            // Metrics are exempt from the limits, so that an overloaded server can still be monitored.
            if call.name != "GET /metrics" {
                permits = Some(self.limits.admit(caller.name(), need, &call.connection)?);
            }
        } else {
            DefaultBodyLimit::max(OPEN_REQUEST_BYTES).apply(&mut request);
            request = request.with_limited_body();
        }

        let request = request.map(|body| Body::new(RequestBody::new(body, memory, call.silence.clone())));
        tokio::select! {
            biased;
            reason = call.reason_to_end() => Err(reason),
            response = next.run(request) => Ok((response, permits)),
        }
    }
}

fn refusal(error: Error, is_grpc: bool, is_from_script: bool) -> Response {
    if is_grpc {
        return tonic::Status::from(error).into_http();
    }
    let mut response = error.into_response();
    if response.status() == http::StatusCode::UNAUTHORIZED {
        // The dashboard's script asks for a token itself, and `Basic` would put the browser's own dialog over it.
        let challenge =
            if is_from_script { "Bearer" } else { "Basic realm=\"Faultline: give a token as the password\"" };
        response.headers_mut().insert(http::header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    }
    response
}
