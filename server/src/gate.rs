//! What every request passes on its way in: its access rule, the limits of rate and streams, and a count.

use std::collections::HashMap;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue};
use http_body::Frame;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::access::rules::{self, Need};
use crate::app::App;
use crate::error::{Error, Result};
use crate::settings::Settings;

/// The address at the other end of a request's connection.
#[derive(Clone, Copy)]
pub(crate) struct Peer(pub(crate) IpAddr);

pub(crate) struct Limits {
    pub(crate) streams: Arc<Semaphore>,
    /// For each caller, the requests that it may still make at once, and when that was worked out.
    buckets: Mutex<HashMap<String, (f64, Instant)>>,
    rate: f64,
}

impl Limits {
    pub(crate) fn new(settings: &Settings) -> Self {
        let streams = Arc::new(Semaphore::new(settings.max_streams as usize));
        Self { streams, buckets: Mutex::default(), rate: settings.max_request_rate.into() }
    }

    fn enter(&self, caller: String) -> Result<OwnedSemaphorePermit> {
        if self.rate > 0.0 && !self.take(caller, Instant::now()) {
            return Err(Error::Exhausted(format!("over the limit of {} requests a second", self.rate)));
        }
        let stream = self.streams.clone().try_acquire_owned();
        stream.map_err(|_| Error::Exhausted("the server is at its limit of open calls (max_streams)".into()))
    }

    fn take(&self, caller: String, now: Instant) -> bool {
        let mut buckets = self.buckets.lock();
        if buckets.len() == buckets.capacity() {
            // After a second a bucket is full again, which is the same as having none.
            buckets.retain(|_, (_, then)| (now - *then).as_secs() == 0);
        }
        let (left, then) = buckets.entry(caller).or_insert((self.rate, now));
        *left = self.rate.min(*left + self.rate * (now - *then).as_secs_f64());
        *then = now;
        let allowed = *left >= 1.0;
        *left -= f64::from(u8::from(allowed));
        allowed
    }
}

pub(crate) async fn guard(State(app): State<Arc<App>>, mut request: Request, next: Next) -> Response {
    let content_type = request.headers().get(http::header::CONTENT_TYPE);
    let is_grpc = content_type.is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"));
    let is_script = request.headers().contains_key("x-requested-with");
    let rule = rules::find(request.method(), request.uri().path());
    let (mut response, stream) = match rule.map(|(name, need)| admit(&app, &mut request, name, need)) {
        Some(Ok(stream)) => (next.run(request).await, stream),
        Some(Err(error)) if is_grpc => (tonic::Status::from(error).into_http(), None),
        Some(Err(error)) => (error.into_response(), None),
        None if is_grpc => (tonic::Status::unimplemented("there is no such RPC").into_http(), None),
        None => (Error::NotFound("there is no such page".into()).into_response(), None),
    };
    if response.status() == http::StatusCode::UNAUTHORIZED {
        // The dashboard asks for a token itself, and `Basic` would put the browser's own dialog over it.
        let challenge = if is_script { "Bearer" } else { "Basic realm=\"Faultline: give a token as the password\"" };
        response.headers_mut().insert(http::header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    }
    let code = if is_grpc { grpc_code(response.headers()) } else { Some(response.status().as_str().to_owned()) };
    let name = rule.map_or("unknown", |(name, _)| name);
    response.map(|body| Body::new(Counted { body, app, name, code, _stream: stream }))
}

fn admit(app: &App, request: &mut Request, name: &str, need: Need) -> Result<Option<OwnedSemaphorePermit>> {
    if rules::is_rpc(name) && request.version() != http::Version::HTTP_2 {
        return Err(Error::Invalid("gRPC needs HTTP/2".into()));
    }
    let peer = request.extensions().get().map(|Peer(address)| address.to_string()).unwrap_or_default();
    let admitted = app.access.admit(request, need);
    let Some(caller) = admitted.inspect_err(|error| tracing::debug!(peer, call = name, %error, "refused"))? else {
        return Ok(None);
    };
    let key = if caller.name().is_empty() { peer } else { caller.name().to_owned() };
    request.extensions_mut().insert(caller);
    // An overloaded server is the one whose metrics matter most.
    if name == "GET /metrics" { Ok(None) } else { app.limits.enter(key).map(Some) }
}

fn grpc_code(headers: &HeaderMap) -> Option<String> {
    headers.get("grpc-status").map(|code| format!("{:?}", tonic::Code::from_bytes(code.as_bytes())))
}

/// A response body that holds its place among the open streams, and is counted when it ends.
struct Counted {
    body: Body,
    app: Arc<App>,
    name: &'static str,
    code: Option<String>,
    _stream: Option<OwnedSemaphorePermit>,
}

impl http_body::Body for Counted {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if let Some(trailers) = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.trailers_ref()) {
            self.code = grpc_code(trailers);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> http_body::SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.app.metrics.count_request(self.name, self.code.take().unwrap_or_else(|| "Cancelled".into()));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn each_caller_gets_its_own_rate() {
        let limits = Limits::new(&Settings { max_request_rate: 10, ..Settings::default() });
        let start = Instant::now();
        let allowed = |caller: &str, millis| {
            (0..100).filter(|_| limits.take(caller.into(), start + Duration::from_millis(millis))).count()
        };
        assert_eq!([allowed("a", 0), allowed("b", 0), allowed("a", 350), allowed("a", 60_000)], [10, 10, 3, 10]);
    }
}
