//! One diagnosis, as a message that holds or names all that it needs, and the code that runs it anywhere.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use faultline_core::{Evidence, FailLog};

use crate::catalogue::{LoadedSet, Loader};
use crate::diagnoses::{engine_options, job_result};
use crate::encoding::messages;
use crate::error::{Error, Result};
use crate::ids::{DiagnosisId, LogFileId, OwnedId};
use crate::logs::{LogReader, RoundReader};
use crate::pool::{Lane, Pool};
use crate::schema::{DiagnosisOptions, JobResult, Log, LogFile, Problem, Refinement, StoredDiagnosis, StoredLog};
use crate::store::Store;

messages! {
    struct DiagnosisTask {
        id: DiagnosisId = 1,
        options: DiagnosisOptions = 2,
        logs: Vec<TaskLog> = 3,
        /// 0 is no deadline.
        seconds: f64 = 4,
        earlier_rounds: Vec<Refinement> = 5,
    }

    struct TaskLog {
        log: Log = 1,
        file_id: LogFileId = 2,
        /// The file, unless it is to be fetched by its id.
        data: Option<Bytes> = 3,
    }
}

impl DiagnosisTask {
    /// This blocks.
    pub(crate) fn read(store: &Store, id: &DiagnosisId, seconds: f64) -> Result<Self> {
        let diagnosis = store.need::<StoredDiagnosis>(id)?;
        let mut logs = Vec::new();
        for log in diagnosis.logs {
            let StoredLog { file_id, file_logs, .. } = store.need(&log.id)?;
            // A file of many logs is fetched once for all their jobs.
            let data = if file_logs == 1 { Some(store.need::<LogFile>(&file_id)?.data) } else { None };
            logs.push(TaskLog { log, file_id, data });
        }
        Ok(Self {
            id: diagnosis.id,
            options: diagnosis.options,
            logs,
            seconds,
            earlier_rounds: diagnosis.earlier_rounds,
        })
    }
}

/// A task's logs, read against their patterns.
#[derive(Default)]
pub(crate) struct TaskInputs {
    /// The patterns of each piece of evidence. While they are held here, the cache keeps them.
    pub(crate) sets: Vec<Arc<LoadedSet>>,
    pub(crate) evidence: Vec<Evidence>,
    pub(crate) warnings: Vec<Problem>,
}

impl TaskInputs {
    pub(crate) fn add(&mut self, set: Arc<LoadedSet>, log: FailLog) {
        self.evidence.push(Evidence::new(set.patterns.set().clone(), log));
        self.sets.push(set);
    }
}

/// Runs tasks, in the server or in a worker.
pub(crate) struct TaskRunner {
    pool: Pool,
    loader: Arc<Loader>,
    logs: Arc<LogReader>,
}

impl TaskRunner {
    pub(crate) fn new(pool: Pool, loader: Arc<Loader>, logs: Arc<LogReader>) -> Self {
        Self { pool, loader, logs }
    }

    /// This comes before the wait for a thread to diagnose on, so that no file stays parsed for that long.
    pub(crate) async fn load(&self, task: &DiagnosisTask) -> Result<TaskInputs> {
        if task.logs.is_empty() {
            return Err(Error::Internal("the job has no log".into()));
        }
        let mut inputs = TaskInputs::default();
        for TaskLog { log, file_id, data } in &task.logs {
            let set = self.loader.pattern_set(&log.pattern_set_id).await?;
            let read = self.logs.read_stored(log, file_id, data.as_ref(), set.clone()).await?;
            inputs.add(set, read.log);
            inputs.warnings.extend(read.warnings.iter().map(Problem::from));
        }
        Ok(inputs)
    }

    /// The task's logs, and then the rounds of its earlier sessions.
    pub(crate) async fn load_with_rounds(&self, task: &DiagnosisTask, rounds: &RoundReader) -> Result<TaskInputs> {
        let mut inputs = self.load(task).await?;
        for earlier in &task.earlier_rounds {
            for round in Box::pin(rounds.rounds_of(earlier)).await? {
                inputs.add(round.patterns, round.log);
            }
        }
        Ok(inputs)
    }

    /// Dropping the future stops the engine.
    pub(crate) async fn diagnose(&self, task: DiagnosisTask, inputs: TaskInputs) -> Result<JobResult> {
        let TaskInputs { sets, evidence, warnings } = inputs;
        let options = engine_options(&task.options, &sets[0].design)?;
        // All the diagnoses of a design are one party on the pool.
        let pool = self.pool.for_party(&task.id.design(), "diagnoses");
        drop(task.logs);
        let run = pool.run_until(Lane::Volume, task.seconds, move |cancel| {
            let start = Instant::now();
            let diagnosis = faultline_core::diagnose(&evidence, &options, cancel)?;
            let mut result = job_result(&diagnosis, &evidence, &options);
            result.warnings.extend(warnings);
            result.seconds = start.elapsed().as_secs_f64();
            Ok(result)
        });
        let result = run.await;
        self.loader.weigh_again(&sets);
        result
    }
}
