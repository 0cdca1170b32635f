//! Sockets: accepting connections, TLS, and HTTP/1 and HTTP/2 on one port.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use crate::error::{Error, Result};
use crate::gate::Peer;
use crate::settings::Settings;

/// How long a new connection may take over its handshake, and over its first request.
const GREETING: Duration = Duration::from_secs(20);
const KEEP_ALIVE: Duration = Duration::from_secs(30);
/// What a sender may have in flight on one stream while the server is not reading it.
const STREAM_WINDOW: u32 = 256 << 10;
/// Room for many such streams, so that one that is held back does not block its connection's others.
const CONNECTION_WINDOW: u32 = 16 << 20;

/// Serves connections until `stopping`, and then lets each finish what it has begun.
#[derive(Clone)]
pub(crate) struct Connections {
    pub(crate) router: Router,
    pub(crate) stopping: CancellationToken,
    pub(crate) open: TaskTracker,
}

impl Connections {
    pub(crate) fn new(router: Router, stopping: CancellationToken) -> Self {
        Self { router, stopping, open: TaskTracker::new() }
    }

    pub(crate) async fn accept(self, listener: TcpListener, tls: Option<TlsAcceptor>, limit: usize) {
        let room = Arc::new(Semaphore::new(limit));
        while let Some(accepted) = self.stopping.run_until_cancelled(listener.accept()).await {
            let (socket, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(200)).await;
                    continue;
                }
            };
            let Ok(place) = room.clone().try_acquire_owned() else {
                tracing::debug!(%peer, "closed a connection past max_connections");
                continue;
            };
            let _ = socket.set_nodelay(true);
            let (connections, tls) = (self.clone(), tls.clone());
            self.open.spawn(async move {
                let _place = place;
                let Some(tls) = tls else { return connections.serve(socket, Some(peer.ip())).await };
                match timeout(GREETING, tls.accept(socket)).await {
                    Ok(Ok(socket)) => connections.serve(socket, Some(peer.ip())).await,
                    Ok(Err(error)) => tracing::debug!(%peer, %error, "a TLS handshake failed"),
                    Err(_) => {}
                }
            });
        }
    }

    /// With no `peer`, the client is in this process, and may take its time over its first request.
    pub(crate) async fn serve(self, io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: Option<IpAddr>) {
        let used = Arc::new(AtomicBool::new(peer.is_none()));
        let (router, mark) = (self.router, used.clone());
        let service = hyper::service::service_fn(move |mut request: http::Request<hyper::body::Incoming>| {
            mark.store(true, Ordering::Relaxed);
            if let Some(peer) = peer {
                request.extensions_mut().insert(Peer(peer));
            }
            router.clone().oneshot(request)
        });
        let mut builder = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new());
        builder
            .http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(STREAM_WINDOW);
        let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(io), service));
        let silent = async {
            sleep(GREETING).await;
            if used.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            _ = connection.as_mut() => return,
            () = silent => return,
            () = self.stopping.cancelled() => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }
}

/// The socket address that a `HOST:PORT` setting means. A name with both kinds of address takes IPv4.
pub(crate) async fn resolve(setting: &str) -> Result<SocketAddr> {
    let refuse = |cause: String| Error::Invalid(format!("cannot listen on {setting:?}, as HOST:PORT: {cause}"));
    let addresses = tokio::net::lookup_host(setting).await.map_err(|error| refuse(error.to_string()))?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| refuse("the name has no address".into()))
}

pub(crate) async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| Error::Unavailable(format!("cannot listen on {address}: {error}")))
}

pub(crate) fn tls(settings: &Settings) -> Result<Option<TlsAcceptor>> {
    let (Some(cert), Some(key)) = (&settings.tls_cert, &settings.tls_key) else { return Ok(None) };
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but the provider that has one is a large C build"
    )]
    let ring = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let builder = ServerConfig::builder_with_provider(ring.clone()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| Error::Internal(error.to_string()))?;
    let builder = match &settings.tls_client_ca {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let mut roots = RootCertStore::empty();
            certificates(path)?.into_iter().try_for_each(|root| roots.add(root)).map_err(bad_file(path))?;
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), ring).build();
            builder.with_client_cert_verifier(verifier.map_err(bad_file(path))?)
        }
    };
    // The reader's own error could quote the file.
    let secret =
        PrivateKeyDer::from_pem_file(key).map_err(|_| bad_file(key)("no PEM private key can be read from it"))?;
    let mut config = builder.with_single_cert(certificates(cert)?, secret).map_err(bad_file(key))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Some(TlsAcceptor::from(Arc::new(config))))
}

pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect).map_err(bad_file(path))?;
    if all.is_empty() { Err(bad_file(path)("it holds no PEM certificate")) } else { Ok(all) }
}

fn bad_file<E: std::fmt::Display>(path: &Path) -> impl FnOnce(E) -> Error {
    move |cause| Error::Invalid(format!("{}: {cause}", path.display()))
}

/// Serves `router` on `probe_listen`, if that is set.
pub(crate) async fn probes(
    settings: &Settings,
    router: Router,
    until: CancellationToken,
) -> Result<Option<SocketAddr>> {
    const CONNECTIONS: usize = 64;
    let Some(setting) = &settings.probe_listen else { return Ok(None) };
    let listener = bind(resolve(setting).await?).await?;
    let address = listener.local_addr()?;
    tokio::spawn(Connections::new(router, until).accept(listener, None, CONNECTIONS));
    Ok(Some(address))
}
