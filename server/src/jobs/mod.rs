//! From a queued diagnosis to its stored result. The store says what is to be done; the queue only orders it.

mod marks;
mod queue;
pub(crate) mod task;

use std::sync::Arc;
use std::time::Duration;

use faultline_proto::v1::{self as pb, DiagnosisStatus};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use self::marks::Marks;
pub(crate) use self::queue::Place;
use self::queue::Queue;
use self::task::Task;
use crate::app::App;
use crate::convert::micros;
use crate::diagnoses::query::Summary;
use crate::diagnoses::{self, Job};
use crate::error::{Error, Result};
use crate::settings::Settings;
use crate::store::Store;

/// The wait before a job that could not be run or stored is tried again.
const RETRY: Duration = Duration::from_secs(1);
/// How far a watcher of new results may fall behind.
const WATCH_BACKLOG: usize = 8192;

pub(crate) struct Jobs {
    pub(crate) queue: Queue,
    /// Each diagnosis as it becomes final.
    pub(crate) finished: broadcast::Sender<Arc<Summary>>,
    marks: Marks,
}

impl Jobs {
    /// Queues what the last process left unfinished, and counts its death against the jobs that it was running.
    pub(crate) async fn recover(store: &Store, settings: &Settings) -> Result<Self> {
        let (marks, suspects) = Marks::open(&store.folder().join("running"))?;
        let counted = store.write(move |tx| {
            for id in suspects {
                if let Some(job) = tx.get::<Job>(&id)? {
                    tx.put(&id, &Job { deaths: job.deaths + 1, ..job })?;
                }
            }
            Ok(())
        });
        if let Err(error) = counted.await {
            tracing::warn!(%error, "cannot note which jobs were running when the server died");
        }
        let queue = Queue::new(settings.queue_jobs as usize);
        let jobs = Self { queue, finished: broadcast::channel(WATCH_BACKLOG).0, marks };
        let count = jobs.requeue(store)?;
        if count > 0 {
            tracing::info!(count, "resuming unfinished jobs");
        }
        Ok(jobs)
    }

    /// Queues every job in the store that is not queued yet.
    pub(crate) fn requeue(&self, store: &Store) -> Result<usize> {
        let mut pending = store.all::<Job>("")?;
        pending.sort_by_key(|job| job.sequence);
        pending.iter().for_each(|job| drop(self.queue.push(&job.id, None)));
        Ok(pending.len())
    }
}

/// Starts jobs as threads come free, until the server halts.
pub(crate) async fn dispatch(app: Arc<App>) {
    // One job more for each thread is kept ready, so that a thread never waits for the next to be read.
    let count = if app.front.is_some() { app.settings.nats_jobs } else { 2 * app.pool.threads() as u32 };
    let slots = Arc::new(Semaphore::new(count as usize));
    let turns = async {
        while let Ok(mut slot) = slots.clone().acquire_owned().await {
            let (id, stop) = app.jobs.queue.next().await;
            let deaths = app.store.get::<Job>(&id).ok().flatten().map_or(0, |job| job.deaths);
            // A suspect runs alone, so that another death is its own doing.
            if deaths > 0
                && app.front.is_none()
                && let Ok(rest) = slots.clone().acquire_many_owned(count - 1).await
            {
                slot.merge(rest);
            }
            let span = tracing::info_span!("job", id);
            app.tasks.spawn(run(app.clone(), id, deaths, stop, slot).instrument(span));
        }
    };
    app.halted.run_until_cancelled(turns).await;
}

async fn run(app: Arc<App>, id: String, deaths: u32, stop: CancellationToken, slot: OwnedSemaphorePermit) {
    let work = app.halted.run_until_cancelled(stop.run_until_cancelled(execute(&app, &id, deaths)));
    let outcome = work.await.flatten().unwrap_or(Err(Error::Cancelled));
    drop(slot);
    let stored = match outcome {
        Ok(None) | Err(Error::Cancelled) => Ok(None),
        Err(error) if error.is_transient() => Err(error),
        Err(error) => finish(&app, &id, diagnoses::failure(&error)).await,
        Ok(Some(outcome)) => finish(&app, &id, outcome).await,
    };
    if let Err(error) = stored {
        tracing::debug!(code = ?error.code(), "the job will be tried again");
        app.halted.run_until_cancelled(tokio::time::sleep(RETRY)).await;
    }
    app.jobs.queue.end(&id);
    // It may have failed for a passing reason, or been cancelled and asked for again meanwhile.
    if !app.halted.is_cancelled() && !matches!(app.store.get::<Job>(&id), Ok(None)) {
        app.jobs.queue.push(&id, None);
    }
}

/// Returns the outcome, unless one has been stored already.
async fn execute(app: &App, id: &str, deaths: u32) -> Result<Option<pb::Diagnosis>> {
    if app.store.get::<Job>(id)?.is_none() {
        return Ok(None);
    }
    if deaths >= app.settings.job_attempts {
        tracing::error!(deaths, "set the job aside");
        return Err(set_aside(deaths));
    }
    let task = Task::read(&app.store, id, app.settings.job_seconds)?;
    if let Some(front) = &app.front {
        return Box::pin(front.run(app, task)).await.map(|()| None);
    }
    let _mark = app.jobs.marks.mark(id);
    task.run(&app.loader).await.map(Some)
}

pub(crate) fn set_aside(deaths: u32) -> Error {
    Error::Internal(format!(
        "set aside, because the process died {deaths} times while it ran this job; its log is kept, \
         and sending it again starts it anew"
    ))
}

/// Stores a job's outcome and tells the watchers. Returns `None` if the diagnosis had one already, or is gone.
pub(crate) async fn finish(app: &App, id: &str, outcome: pb::Diagnosis) -> Result<Option<DiagnosisStatus>> {
    let id = id.to_owned();
    let Some(diagnosis) = app.store.write(move |tx| diagnoses::finish(tx, &id, outcome)).await? else {
        return Ok(None);
    };
    let waited = micros(diagnosis.finish_time).saturating_sub(micros(diagnosis.create_time));
    app.metrics.count_diagnosis(&diagnosis);
    app.metrics.wait_seconds.observe(waited as f64 / 1e6);
    // The cause of an error may name nets, so only its code is logged.
    match &diagnosis.error {
        Some(error) => tracing::warn!(code = ?tonic::Code::from(error.code), "the job failed"),
        None => tracing::debug!(status = diagnosis.status().word(), seconds = diagnosis.seconds, "finished"),
    }
    let _ = app.jobs.finished.send(Arc::new(Summary::of(&diagnosis)));
    Ok(Some(diagnosis.status()))
}

/// Waits until the diagnosis, or the one that replaces it, is final.
pub(crate) async fn result(app: &App, id: &str) -> Result<pb::Diagnosis> {
    let mut watcher = app.jobs.queue.watch(id);
    loop {
        if let Some(mut watcher) = watcher {
            let ended = async { while watcher.changed().await.is_ok() {} };
            app.halted.run_until_cancelled(ended).await.ok_or_else(Error::stopping)?;
        }
        let diagnosis = diagnoses::find(&app.store, id)?;
        if diagnosis.status().is_final() {
            return Ok(diagnosis);
        }
        if app.store.get::<pb::Design>(&diagnosis.design_id)?.is_none() {
            return Err(Error::not_found("design", &diagnosis.design_id));
        }
        watcher = Some(app.jobs.queue.push(&diagnosis.id, None));
    }
}
