//! A worker: it pulls jobs, runs them with the server's own job code, and keeps nothing on its disk.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::{AckKind, Message as Delivery};
use axum::extract::State;
use axum::routing::get;
use faultline_proto::v1 as pb;
use futures_util::StreamExt;
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::{Link, Outcome, RETRY, result_object, unavailable};
use crate::designs::{Loader, Origin};
use crate::diagnoses::failure;
use crate::error::{Error, Result};
use crate::jobs::{self, task::Task};
use crate::metrics::Metrics;
use crate::pool::Pool;
use crate::settings::{Settings, mib};

/// How long one request for a job stays open. One that was open when NATS went down is lost for this long.
const PULL: Duration = Duration::from_secs(2);
/// Finished jobs for each thread that may wait for the server to store their outcomes.
const UNSTORED: usize = 16;

/// A running worker.
pub struct Worker {
    shared: Arc<Shared>,
    probe_address: Option<SocketAddr>,
}

struct Shared {
    settings: Settings,
    link: Link,
    loader: Loader,
    metrics: Metrics,
    /// The ids that the server says to stop.
    stops: broadcast::Sender<String>,
    stopping: CancellationToken,
    halted: CancellationToken,
    jobs: TaskTracker,
}

impl Worker {
    /// Starts to take jobs from `nats_url`. Neither NATS nor the server need be up yet.
    pub async fn start(settings: Settings) -> Result<Self> {
        settings.check()?;
        let urls = settings.nats_url.as_deref().ok_or_else(|| Error::Invalid("a worker needs --nats-url".into()))?;
        let link = Link::open(&settings, urls).await?;
        let stops = link.client.subscribe(link.subject("stop")).await.map_err(unavailable)?;
        let shared = Arc::new(Shared {
            loader: Loader::new(
                Origin::Nats(link.clone().into()),
                Pool::new(settings.threads)?,
                mib(settings.cache_mib),
            ),
            metrics: Metrics::new(),
            stops: broadcast::channel(4096).0,
            stopping: CancellationToken::new(),
            halted: CancellationToken::new(),
            jobs: TaskTracker::new(),
            settings,
            link,
        });
        let probes = axum::Router::new()
            .route("/healthz", get(async || "alive\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics))
            .with_state(shared.clone());
        let probe_address = crate::listen::probes(&shared.settings, probes, shared.halted.clone()).await?;
        tokio::spawn(shared.halted.clone().run_until_cancelled_owned(shared.clone().relay(stops)));
        tokio::spawn(shared.stopping.clone().run_until_cancelled_owned(shared.clone().pull()));
        Ok(Self { shared, probe_address })
    }

    /// The address of `probe_listen`.
    pub fn probe_address(&self) -> Option<SocketAddr> {
        self.probe_address
    }

    /// Takes no more jobs, lets those that it has go on for `drain_seconds`, and hands the rest back.
    pub async fn stop(self) {
        let Shared { settings, link, stopping, halted, jobs, .. } = &*self.shared;
        stopping.cancel();
        jobs.close();
        let _ = timeout(Duration::from_secs_f64(settings.drain_seconds), jobs.wait()).await;
        halted.cancel();
        let hand_back = async {
            jobs.wait().await;
            link.client.flush().await
        };
        let _ = timeout(PULL, hand_back).await;
    }
}

impl Shared {
    async fn relay(self: Arc<Self>, mut stops: async_nats::Subscriber) {
        while let Some(message) = stops.next().await {
            let id = String::from_utf8_lossy(&message.payload).into_owned();
            self.loader.forget(&id);
            let _ = self.stops.send(id);
        }
    }

    /// Pulls one job at a time, and only with a slot to run it in, so that no worker hoards.
    async fn pull(self: Arc<Self>) {
        let count = 2 * self.loader.pool.threads();
        let (slots, held) = (Arc::new(Semaphore::new(count)), Arc::new(Semaphore::new(count * UNSTORED)));
        let mut consumer = None;
        while let (Ok(place), Ok(slot)) = (held.clone().acquire_owned().await, slots.clone().acquire_owned().await) {
            let job = match self.next(&mut consumer).await {
                Ok(Some(job)) => job,
                Ok(None) => continue,
                Err(error) => {
                    tracing::debug!(%error, "cannot pull a job");
                    sleep(RETRY).await;
                    continue;
                }
            };
            let deaths = job.delivery.info().map_or(0, |info| info.delivered.saturating_sub(1) as u32);
            let Ok(task) = Task::decode(job.delivery.payload.clone()) else {
                let _ = job.delivery.ack_with(AckKind::Term).await;
                continue;
            };
            // A job that may have killed a worker runs alone, so that another death is its own doing.
            let rest = (deaths > 0).then(|| slots.clone().acquire_many_owned(count as u32 - 1));
            let (began, begun) = tokio::sync::oneshot::channel::<()>();
            let slots = async move {
                let (mut slot, _began) = (slot, began);
                if let Some(rest) = rest {
                    slot.merge(rest.await.ok()?);
                }
                Some(slot)
            };
            let (span, shared) = (tracing::info_span!("job", id = task.id), self.clone());
            self.jobs.spawn(async move { shared.work(job, task, deaths, slots, place).await }.instrument(span));
            if deaths > 0 {
                let _ = begun.await;
            }
        }
    }

    async fn next(&self, known: &mut Option<PullConsumer>) -> Result<Option<Job>> {
        let consumer: PullConsumer = match known.take() {
            Some(consumer) => consumer,
            None => {
                let (name, stream) = (self.link.consumer_name(), self.link.stream_name());
                self.link.jetstream.get_consumer_from_stream(name, stream).await.map_err(unavailable)?
            }
        };
        let lease = consumer.cached_info().config.ack_wait;
        let mut batch = consumer.batch().max_messages(1).expires(PULL).messages().await.map_err(unavailable)?;
        let Some(delivery) = timeout(PULL + RETRY, batch.next()).await.map_err(unavailable)? else { return Ok(None) };
        let delivery = delivery.map_err(unavailable)?;
        *known = Some(consumer);
        Ok(Some(Job { delivery, lease }))
    }

    async fn work(
        &self,
        job: Job,
        task: Task,
        deaths: u32,
        slots: impl Future<Output = Option<OwnedSemaphorePermit>>,
        _place: OwnedSemaphorePermit,
    ) {
        let (id, mut stops) = (task.id.clone(), self.stops.subscribe());
        let run = async {
            let slots = slots.await;
            let result = if deaths >= self.settings.job_attempts {
                Err(jobs::set_aside(deaths))
            } else {
                task.run(&self.loader).await
            };
            drop(slots);
            Box::pin(self.report(&id, result)).await;
        };
        let stopped = async { while stops.recv().await.map_or(true, |stopped| stopped != id) {} };
        let heartbeats = async {
            loop {
                sleep(job.lease / 4).await;
                let _ = job.delivery.ack_with(AckKind::Progress).await;
            }
        };
        let verdict = tokio::select! {
            () = run => AckKind::Ack,
            () = stopped => AckKind::Ack,
            () = self.halted.cancelled() => AckKind::Nak(None),
            never = heartbeats => never,
        };
        let _ = job.delivery.ack_with(verdict).await;
    }

    /// Returns once the server has answered, however long it is away.
    async fn report(&self, id: &str, result: Result<pb::Diagnosis>) {
        let retry = result.as_ref().is_err_and(Error::is_transient);
        let diagnosis = result.unwrap_or_else(|error| failure(&error));
        if !retry {
            self.metrics.count_diagnosis(&diagnosis);
        }
        tracing::debug!(status = diagnosis.status().word(), seconds = diagnosis.seconds, retry, "finished");
        let mut outcome = Outcome { id: id.to_owned(), diagnosis: Some(diagnosis), retry };
        let too_large = outcome.encoded_len() > self.link.payload_bytes();
        let (aside, payload) = (outcome.diagnosis.take_if(|_| too_large), bytes::Bytes::from(outcome.encode_to_vec()));
        let send = async || {
            if let Some(diagnosis) = &aside {
                self.link.put(&result_object(id), &diagnosis.encode_to_vec()).await?;
            }
            let request = self.link.client.request(self.link.subject("results"), payload.clone());
            timeout(self.link.lease, request).await.map_err(unavailable)?.map_err(unavailable)
        };
        while send().await.is_err() {
            sleep(RETRY).await;
        }
    }
}

/// A delivery, with the time within which NATS wants to hear of it.
struct Job {
    delivery: Delivery,
    lease: Duration,
}

async fn ready(State(shared): State<Arc<Shared>>) -> Result<&'static str> {
    match shared.link.is_connected() {
        _ if shared.stopping.is_cancelled() => Err(Error::stopping()),
        true => Ok("ready\n"),
        false => Err(unavailable("not connected")),
    }
}

async fn metrics(State(shared): State<Arc<Shared>>) -> axum::response::Response {
    shared.metrics.jobs_running.set(shared.jobs.len() as i64);
    shared.metrics.cache_bytes.set(shared.loader.bytes() as i64);
    shared.metrics.nats_connected.set(shared.link.is_connected().into());
    shared.metrics.response()
}
