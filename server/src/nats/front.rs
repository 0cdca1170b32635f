//! The server's side: it keeps each running job on the queue until its result is stored.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::header::NATS_EXPECTED_LAST_SUBJECT_SEQUENCE;
use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::{object_store, stream};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use prost::Message;
use quick_cache::sync::Cache;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::crashes::CrashCount;
use super::link::{NatsLink, RETRY, WorkerReport, result_object, unavailable};
use crate::catalogue::BundleSource;
use crate::error::{Error, Result};
use crate::ids::{BundleId, DesignId, DiagnosisId, Id, OwnedId, PatternSetId};
use crate::pool::{CrashCounts, CrashLedger};
use crate::scheduler::{DiagnosisTask, RemoteWorkers, Scheduler};
use crate::schema::{JobResult, StoredDesign, StoredPatternSet};
use crate::settings::Settings;
use crate::shutdown::Shutdown;
use crate::store::Store;
use crate::time::Time;

/// How many objects the server remembers having published.
const REMEMBERED_OBJECTS: usize = 4096;
/// Log files and results that are this old are swept from NATS. One that is still needed is published again.
const LEFTOVER_SECONDS: i64 = 3600;
/// The same for jobs, which a server that was upgraded or retired leaves behind.
const JOB_AGE: Duration = Duration::from_secs(24 * 3600);
/// How often the workers are reminded of the designs that have jobs.
const ANNOUNCE: Duration = Duration::from_millis(500);

pub(crate) struct Front {
    link: NatsLink,
    replicas: usize,
    store: Store,
    scheduler: Arc<Scheduler>,
    crashes: Arc<CrashCounts>,
    shutdown: Shutdown,
    /// What is believed to exist on NATS. Any failure clears it, so that all is looked at again.
    published: Cache<OnNats, ()>,
    /// Only the designs that have jobs with the workers.
    designs: Mutex<HashMap<DesignId, DesignJobs>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum OnNats {
    StreamAndBucket,
    Consumer(DesignId),
    Object(BundleId),
}

#[derive(Default)]
struct DesignJobs {
    /// Each job's way to hear that its result is stored.
    waiting: HashMap<DiagnosisId, oneshot::Sender<Result<()>>>,
    /// When one of the jobs last looked at the design's consumer.
    checked: Option<Instant>,
    /// The deliveries that the consumer had made by then.
    delivered: Option<u64>,
}

impl RemoteWorkers for Front {
    fn run(&self, task: DiagnosisTask) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.run_task(task))
    }

    fn sweep(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if let Err(error) = timeout(4 * self.link.lease, self.sweep_objects()).await.map_err(unavailable).flatten()
            {
                tracing::warn!(%error, "cannot sweep the object store; the next round will");
            }
        })
    }
}

impl Front {
    /// `None` without `nats_url`. NATS need not be up yet.
    pub(crate) async fn open(
        settings: &Settings,
        store: Store,
        scheduler: Arc<Scheduler>,
        crashes: Arc<CrashCounts>,
        shutdown: Shutdown,
    ) -> Result<Option<Arc<Self>>> {
        let Some(urls) = &settings.nats_url else { return Ok(None) };
        Ok(Some(Arc::new(Self {
            link: NatsLink::open(settings, urls).await?,
            replicas: settings.nats_replicas as usize,
            store,
            scheduler,
            crashes,
            shutdown,
            published: Cache::new(REMEMBERED_OBJECTS),
            designs: Mutex::default(),
        })))
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.link.is_connected()
    }

    /// Announces work, keeps the workers' counts of crashes and takes their results, until the server halts.
    pub(crate) async fn keep_in_touch(self: Arc<Self>) {
        // A changed `nats_replicas` should not wait for the first job.
        let set_up = async {
            while self.set_up().await.is_err() {
                sleep(RETRY).await;
            }
        };
        let all = async { tokio::join!(set_up, self.keep_announcing(), self.keep_counts(), self.collect_results()) };
        self.shutdown.halted.run_until_cancelled(all).await;
    }

    async fn run_task(&self, task: DiagnosisTask) -> Result<()> {
        let (done, stored) = oneshot::channel();
        let job = WithdrawOnDrop { front: self, id: task.id.clone() };
        let design = job.id.design();
        let is_first = self.add_waiting(&job.id, done);
        let keep_offering = async {
            let payload = self.prepare(task).await?;
            self.offer(&job.id, &payload).await?;
            if is_first {
                self.announce(&design).await;
            }
            loop {
                sleep(self.link.lease).await;
                self.check_consumer(&design).await?;
                self.offer(&job.id, &payload).await?;
            }
        };
        let result = tokio::select! {
            stored = stored => stored.unwrap_or_else(|_| Err(Error::stopping())),
            failed = keep_offering => failed,
        };
        // A job that stays on the queue through an outage is not withdrawn.
        self.remove_waiting(&job.id);
        result.inspect_err(|_| self.published.clear())
    }

    /// Returns whether it is its design's only job with the workers.
    fn add_waiting(&self, id: &DiagnosisId, done: oneshot::Sender<Result<()>>) -> bool {
        let mut designs = self.designs.lock();
        let jobs = designs.entry(id.design()).or_default();
        jobs.waiting.insert(id.clone(), done);
        jobs.waiting.len() == 1
    }

    fn remove_waiting(&self, id: &DiagnosisId) -> Option<oneshot::Sender<Result<()>>> {
        let design = id.design();
        let mut designs = self.designs.lock();
        let jobs = designs.get_mut(&design)?;
        let done = jobs.waiting.remove(id);
        if jobs.waiting.is_empty() {
            designs.remove(&design);
        }
        done
    }

    fn is_waiting(&self, id: &DiagnosisId) -> bool {
        self.designs.lock().get(&id.design()).is_some_and(|jobs| jobs.waiting.contains_key(id))
    }

    /// Publishes the objects that the task names, and returns it as a message.
    async fn prepare(&self, mut task: DiagnosisTask) -> Result<Bytes> {
        let design = task.id.design();
        self.set_up().await?;
        self.set_up_consumer(&design).await?;
        self.share(BundleId::of(&design)).await?;
        let is_too_large = task.encoded_len() > self.link.payload_bytes();
        for log in &mut task.logs {
            self.share(BundleId::of(&log.log.pattern_set_id)).await?;
            if is_too_large || log.data.is_none() {
                log.data = None;
                self.share(BundleId::of(&log.file_id)).await?;
            }
        }
        if task.encoded_len() > self.link.payload_bytes() {
            return Err(Error::TooLarge("the job's options are larger than NATS's max_payload".into()));
        }
        Ok(task.encode_to_vec().into())
    }

    async fn set_up(&self) -> Result<()> {
        let create = async {
            if !self.link.is_connected() {
                return Err(unavailable("not connected"));
            }
            let made = self.create_stream_and_bucket().await.map_err(unavailable);
            if let Err(error) = &made {
                tracing::warn!(%error, "cannot set up JetStream");
                // Every waiting job tries in turn.
                sleep(RETRY).await;
            }
            made
        };
        self.published.get_or_insert_async(&OnNats::StreamAndBucket, Box::pin(create)).await
    }

    async fn create_stream_and_bucket(&self) -> Result<(), async_nats::Error> {
        let link = &self.link;
        let queue = stream::Config {
            name: link.stream_name(),
            subjects: vec![link.subject("jobs.>")],
            retention: stream::RetentionPolicy::WorkQueue,
            max_age: JOB_AGE,
            num_replicas: self.replicas,
            ..Default::default()
        };
        link.jetstream.get_or_create_stream(queue).await?;
        if link.objects().await.is_err() {
            let bucket =
                object_store::Config { bucket: link.name.clone(), num_replicas: self.replicas, ..Default::default() };
            link.jetstream.create_object_store(bucket).await?;
        }
        for stream in [link.stream_name(), link.bucket_stream_name()] {
            // The copies that there are can still carry the jobs.
            if let Err(error) = self.set_replicas(&stream).await {
                tracing::warn!(%error, %stream, "cannot change the stream's copies to nats_replicas");
            }
        }
        Ok(())
    }

    async fn set_replicas(&self, stream: &str) -> Result<(), async_nats::Error> {
        let config = self.link.jetstream.get_stream(stream).await?.cached_info().config.clone();
        if config.num_replicas != self.replicas {
            self.link.jetstream.update_stream(stream::Config { num_replicas: self.replicas, ..config }).await?;
        }
        Ok(())
    }

    /// Each design has a consumer of its own, so that its jobs do not queue behind another's.
    async fn set_up_consumer(&self, design: &DesignId) -> Result<()> {
        let link = &self.link;
        let create = async {
            let workers = pull::Config {
                durable_name: Some(link.consumer_name(design)),
                filter_subject: link.all_jobs_subject(design),
                ack_wait: link.lease,
                max_ack_pending: -1,
                max_waiting: 65_536,
                ..Default::default()
            };
            let made = link.jetstream.create_consumer_on_stream(workers, link.stream_name()).await;
            made.map(drop).map_err(unavailable).inspect_err(|error| tracing::warn!(%error, "cannot set up a consumer"))
        };
        self.published.get_or_insert_async(&OnNats::Consumer(design.clone()), Box::pin(create)).await
    }

    async fn share(&self, id: BundleId) -> Result<()> {
        let publish = async {
            if !self.link.has(id.as_str()).await? {
                let put = self.link.put(id.as_str(), &self.store.fetch(&id).await?.encode_to_vec()).await;
                put.inspect_err(|error| tracing::warn!(%error, %id, "cannot put a file in the object store"))?;
            }
            Ok(())
        };
        self.published.get_or_insert_async(&OnNats::Object(id.clone()), Box::pin(publish)).await
    }

    /// Puts the job on the queue unless it is there, so that a job which NATS has lost comes back.
    async fn offer(&self, id: &DiagnosisId, payload: &Bytes) -> Result<()> {
        let mut if_absent = async_nats::HeaderMap::new();
        if_absent.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, "0");
        let sent = self.link.jetstream.publish_with_headers(self.link.job_subject(id), if_absent, payload.clone());
        match sent.await.map_err(unavailable)?.await {
            Err(error) if error.kind() != PublishErrorKind::WrongLastSequence => Err(unavailable(error)),
            _ => Ok(()),
        }
    }

    /// After a crash, NATS can take a message for done that is not, or stop at one that it has deleted. So a job that
    /// has waited for a lease looks at its design's consumer, unless another has within the last lease. If the consumer
    /// is stuck it is deleted, and the job fails, to be tried again with a new one.
    async fn check_consumer(&self, design: &DesignId) -> Result<()> {
        let delivered_before = match self.designs.lock().get_mut(design) {
            Some(jobs) if jobs.checked.is_none_or(|checked| checked.elapsed() >= self.link.lease) => {
                jobs.checked = Some(Instant::now());
                jobs.delivered.take()
            }
            _ => return Ok(()),
        };
        let queue = self.link.jetstream.get_stream_no_info(self.link.stream_name()).await.map_err(unavailable)?;
        let workers = queue.consumer_info(self.link.consumer_name(design)).await.map_err(unavailable)?;
        let delivered = workers.delivered.consumer_sequence;
        let is_taken_for_done = workers.num_pending == 0 && workers.num_ack_pending == 0;
        let has_stopped = workers.num_pending > 0 && workers.num_waiting > 0 && delivered_before == Some(delivered);
        if is_taken_for_done || has_stopped {
            // A new consumer starts from the first message. A purge would move other designs' consumers on in NATS 2.9.
            self.link.delete_consumer(design).await?;
            return Err(unavailable("the job was lost"));
        }
        if let Some(jobs) = self.designs.lock().get_mut(design) {
            jobs.delivered = Some(delivered);
        }
        Ok(())
    }

    async fn announce(&self, design: &DesignId) {
        let _ = self.link.client.publish(self.link.work_subject(), design.to_string().into()).await;
    }

    async fn keep_announcing(&self) {
        loop {
            sleep(ANNOUNCE).await;
            if self.is_connected() {
                let designs: Vec<_> = self.designs.lock().keys().cloned().collect();
                for design in &designs {
                    self.announce(design).await;
                }
            }
        }
    }

    /// Keeps the workers' counts of crashes, and tells them those of jobs that another worker has had.
    async fn keep_counts(&self) {
        let Ok(mut messages) = self.link.client.subscribe(self.link.crashes_subject()).await else { return };
        while let Some(message) = messages.next().await {
            let Ok(CrashCount { id, crashes }) = CrashCount::decode(message.payload) else { continue };
            if let Some(reply) = message.reply {
                let count = CrashCount { crashes: self.crashes.noted(&id), id };
                let _ = self.link.client.publish(reply, count.encode_to_vec().into()).await;
            } else if self.is_waiting(&DiagnosisId::new(id.as_str())) || crashes < self.crashes.noted(&id) {
                self.crashes.note(&id, crashes);
            }
        }
    }

    /// A job that ran twice is stored once, since only its first result counts.
    async fn collect_results(self: &Arc<Self>) {
        let Ok(mut reports) = self.link.client.subscribe(self.link.subject("results")).await else { return };
        while let Some(message) = reports.next().await {
            let (Ok(report), Some(reply)) = (WorkerReport::decode(message.payload), message.reply) else { continue };
            let span = tracing::info_span!("job", id = %report.id);
            let front = self.clone();
            let store = async move {
                let id = report.id.clone();
                let stored = front.store_result(report).await;
                if let Err(error) = &stored {
                    tracing::debug!(%error, "the job will be offered again");
                }
                if let Some(done) = front.remove_waiting(&id) {
                    let _ = done.send(stored);
                }
                // Either way the worker is done with it: what is not stored is offered again.
                let _ = front.link.client.publish(reply, Bytes::new()).await;
            };
            self.shutdown.tasks.spawn(store.instrument(span));
        }
    }

    async fn store_result(&self, report: WorkerReport) -> Result<()> {
        if report.retry {
            return Err(unavailable("a worker could not get the job's files"));
        }
        let result = match report.result {
            Some(result) => result,
            None => {
                let object = result_object(&report.id);
                let result = JobResult::decode(self.link.get(&object).await?);
                let _ = self.link.objects().await?.delete(object).await;
                result.map_err(unavailable)?
            }
        };
        if !result.status.is_final() {
            return Err(unavailable("a worker sent an unfinished outcome"));
        }
        self.scheduler.finish(report.id, result).await.map(drop)
    }

    /// Removes the objects of designs and pattern sets that are deleted, and leftovers.
    async fn sweep_objects(&self) -> Result<()> {
        self.set_up().await?;
        let objects = self.link.objects().await?;
        let all: Vec<_> = objects.list().await.map_err(unavailable)?.try_collect().await.map_err(unavailable)?;
        let now = Time::now().seconds() as i64;
        for object in all {
            let id = BundleId::new(&object.name);
            let design = id.design();
            let is_design = id.as_str() == design.as_str();
            let is_young = object.modified.is_some_and(|time| now - time.unix_timestamp() < LEFTOVER_SECONDS);
            let is_wanted =
                is_design || is_young || self.store.has::<StoredPatternSet>(&PatternSetId::new(id.as_str()))?;
            if is_wanted && self.store.has::<StoredDesign>(&design)? {
                continue;
            }
            objects.delete(&object.name).await.map_err(unavailable)?;
            if is_design {
                let _ = self.link.delete_consumer(&design).await;
                self.published.remove(&OnNats::Consumer(design));
            }
            self.published.remove(&OnNats::Object(id));
            self.link.client.publish(self.link.subject("stop"), object.name.into()).await.map_err(unavailable)?;
        }
        Ok(())
    }
}

/// Withdraws a job that was cancelled, replaced or deleted while the workers had it.
struct WithdrawOnDrop<'a> {
    front: &'a Front,
    id: DiagnosisId,
}

impl Drop for WithdrawOnDrop<'_> {
    fn drop(&mut self) {
        if self.front.remove_waiting(&self.id).is_some() && !self.front.shutdown.halted.is_cancelled() {
            let link = self.front.link.clone();
            let id = self.id.clone();
            tokio::spawn(async move {
                let _ = link.withdraw(&id).await;
                let _ = link.client.publish(link.subject("stop"), id.to_string().into()).await;
            });
        }
    }
}
