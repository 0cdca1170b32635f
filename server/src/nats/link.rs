//! The connection to NATS, and the names and messages that the server and its workers share.

use std::fmt::Display;
use std::time::Duration;

use async_nats::jetstream::object_store::{InfoErrorKind, ObjectStore};
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use async_nats::{ConnectOptions, Event, ServerAddr, jetstream};
use backon::ConstantBuilder;
use bytes::Bytes;
use faultline_core::ENGINE_VERSION;
use futures_util::future::BoxFuture;
use prost::Message;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::catalogue::{Bundle, BundleSource};
use crate::encoding::messages;
use crate::error::{Error, Result};
use crate::ids::{BundleId, DesignId, DiagnosisId, Id, OwnedId};
use crate::schema::JobResult;
use crate::settings::Settings;

/// The wait before a call to NATS that failed is made again.
pub(super) const RETRY: Duration = Duration::from_millis(500);
/// For a call that must get through, however long NATS or the server is away.
pub(super) const UNTIL_ANSWERED: ConstantBuilder = ConstantBuilder::new().with_delay(RETRY).without_max_times();

messages! {
    /// A worker's answer for a job.
    struct WorkerReport {
        id: DiagnosisId = 1,
        /// If it is too large for a message, it is in the object store under the name of [`result_object`].
        result: Option<JobResult> = 2,
        /// The worker could not get the job's files, so the server should publish them and the job again.
        retry: bool = 3,
    }
}

pub(super) fn result_object(id: &DiagnosisId) -> String {
    format!("{id}.result")
}

/// A connection that comes back by itself. Calls fail as passing errors while NATS is away.
#[derive(Clone)]
pub(super) struct NatsLink {
    pub(super) client: async_nats::Client,
    pub(super) jetstream: jetstream::Context,
    pub(super) name: String,
    pub(super) lease: Duration,
}

impl NatsLink {
    pub(super) async fn open(settings: &Settings, urls: &str) -> Result<Self> {
        // The address may hold a password, so no message repeats it.
        let servers: Result<Vec<ServerAddr>, _> = urls.split(',').map(|url| url.trim().parse()).collect();
        let servers = servers.map_err(|_| Error::Invalid("nats_url must be like nats://HOST:4222".into()))?;
        let mut options = ConnectOptions::new().name("faultline").retry_on_initial_connect().event_callback(log_event);
        options = match (servers[0].username(), servers[0].password()) {
            (Some(user), Some(password)) => options.user_and_password(decoded(user), decoded(password)),
            (Some(token), None) => options.token(decoded(token)),
            _ => options,
        };
        if let Some(path) = &settings.nats_credentials {
            let refuse = |error: std::io::Error| Error::Invalid(format!("{}: {error}", path.display()));
            options = options.credentials_file(path).await.map_err(refuse)?;
        }
        if let Some(path) = &settings.nats_ca {
            crate::listen::certificates(path)?;
            options = options.add_root_certificates(path.clone()).require_tls(true);
        }
        let client = options.connect(servers).await.map_err(unavailable)?;
        let name = settings.nats_name.clone();
        let lease = Duration::from_secs_f64(settings.nats_lease_seconds);
        Ok(Self { jetstream: jetstream::new(client.clone()), client, name, lease })
    }

    pub(super) fn subject(&self, rest: &str) -> String {
        format!("{}.{rest}", self.name)
    }

    pub(super) fn job_subject(&self, id: &DiagnosisId) -> String {
        self.subject(&format!("jobs.v{ENGINE_VERSION}.{}.{id}", id.design()))
    }

    pub(super) fn all_jobs_subject(&self, design: &DesignId) -> String {
        self.subject(&format!("jobs.v{ENGINE_VERSION}.{design}.*"))
    }

    pub(super) fn work_subject(&self) -> String {
        self.subject(&format!("work.v{ENGINE_VERSION}"))
    }

    pub(super) fn crashes_subject(&self) -> String {
        self.subject("deaths")
    }

    pub(super) fn stream_name(&self) -> String {
        format!("{}-jobs", self.name)
    }

    /// The stream in which NATS keeps the object store.
    pub(super) fn bucket_stream_name(&self) -> String {
        format!("OBJ_{}", self.name)
    }

    pub(super) fn consumer_name(&self, design: &DesignId) -> String {
        format!("workers-v{ENGINE_VERSION}-{design}")
    }

    /// The most bytes that go in a message, with room for its headers.
    pub(super) fn payload_bytes(&self) -> usize {
        self.client.server_info().max_payload.saturating_sub(1024)
    }

    pub(super) fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// A request to the server, which fails if no reply comes within a lease.
    pub(super) async fn ask(&self, subject: String, payload: Bytes) -> Result<Bytes> {
        let reply = timeout(self.lease, self.client.request(subject, payload)).await.map_err(unavailable)?;
        Ok(reply.map_err(unavailable)?.payload)
    }

    /// Takes a job off the queue. A purge of its subject would make NATS 2.9 pass over the jobs before it.
    pub(super) async fn withdraw(&self, id: &DiagnosisId) -> Result<()> {
        let queue = self.jetstream.get_stream_no_info(self.stream_name()).await.map_err(unavailable)?;
        match queue.get_last_raw_message_by_subject(&self.job_subject(id)).await {
            Ok(job) => queue.delete_message(job.sequence).await.map(drop).map_err(unavailable),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(()),
            Err(error) => Err(unavailable(error)),
        }
    }

    pub(super) async fn delete_consumer(&self, design: &DesignId) -> Result<()> {
        let deleted = self.jetstream.delete_consumer_from_stream(self.consumer_name(design), self.stream_name());
        deleted.await.map(drop).map_err(unavailable)
    }

    pub(super) async fn objects(&self) -> Result<ObjectStore> {
        self.jetstream.get_object_store(&self.name).await.map_err(unavailable)
    }

    pub(super) async fn has(&self, name: &str) -> Result<bool> {
        match self.objects().await?.info(name).await {
            Ok(info) => Ok(!info.deleted),
            Err(error) if error.kind() == InfoErrorKind::NotFound => Ok(false),
            Err(error) => Err(unavailable(error)),
        }
    }

    pub(super) async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.objects().await?.put(name, &mut &*bytes).await.map(drop).map_err(unavailable)
    }

    pub(super) async fn get(&self, name: &str) -> Result<Bytes> {
        let mut object = self.objects().await?.get(name).await.map_err(unavailable)?;
        let mut bytes = Vec::new();
        while timeout(self.lease, object.read_buf(&mut bytes)).await.map_err(unavailable)?.map_err(unavailable)? > 0 {
            bytes.reserve(faultline_proto::CHUNK_BYTES);
        }
        Ok(bytes.into())
    }
}

impl BundleSource for NatsLink {
    fn fetch<'a>(&'a self, id: &'a BundleId) -> BoxFuture<'a, Result<Bundle>> {
        Box::pin(async { Ok(Bundle::decode(self.get(id.as_str()).await?)?) })
    }
}

/// Parsing a URL escapes such characters as `=` and `@` in its user and password.
fn decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
}

async fn log_event(event: Event) {
    match event {
        Event::Connected => tracing::info!("connected to NATS"),
        Event::Disconnected => tracing::warn!("lost the connection to NATS"),
        other => tracing::warn!(event = %other, "trouble with NATS"),
    }
}

pub(super) fn unavailable(error: impl Display) -> Error {
    Error::Unavailable(format!("NATS: {error}"))
}
