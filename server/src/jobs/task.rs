//! One diagnosis, as a message that holds or names all that it needs, and the code that runs it anywhere.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use faultline_core::Evidence;
use faultline_formats::{RawLog, Source, Warning, read_logs};
use faultline_proto::v1 as pb;

use crate::convert;
use crate::designs::{LoadedDesign, LoadedSet, Loader, stem};
use crate::diagnoses::{LogFile, StoredLog};
use crate::error::{Error, Result, quoted};
use crate::pool::Lane;
use crate::store::Store;

#[derive(prost::Message)]
pub(crate) struct Task {
    #[prost(string, tag = "1")]
    pub(crate) id: String,
    #[prost(message, required, tag = "2")]
    pub(crate) options: pb::DiagnosisOptions,
    #[prost(message, repeated, tag = "3")]
    pub(crate) logs: Vec<TaskLog>,
    /// 0 is no deadline.
    #[prost(double, tag = "4")]
    seconds: f64,
}

#[derive(prost::Message)]
pub(crate) struct TaskLog {
    #[prost(message, required, tag = "1")]
    pub(crate) log: pb::Log,
    #[prost(string, tag = "2")]
    pub(crate) file_id: String,
    /// The file, unless it is to be fetched by its id.
    #[prost(bytes = "bytes", optional, tag = "3")]
    pub(crate) data: Option<Bytes>,
}

/// A task whose designs and files are in memory.
pub(crate) struct Inputs(Vec<(pb::Log, Arc<LoadedSet>, Content)>);

enum Content {
    Unread(Bytes),
    Read(Arc<Vec<RawLog>>),
}

impl Task {
    pub(crate) fn read(store: &Store, id: &str, seconds: f64) -> Result<Self> {
        let diagnosis = store.need::<pb::Diagnosis>(id)?;
        let log = |log: pb::Log| {
            let StoredLog { file_id, file_logs, .. } = store.need(&log.id)?;
            let data = if file_logs == 1 { Some(store.need::<LogFile>(&file_id)?.data) } else { None };
            Ok(TaskLog { log, file_id, data })
        };
        let logs = diagnosis.logs.into_iter().map(log).collect::<Result<_>>()?;
        Ok(Self { id: diagnosis.id, options: diagnosis.options.unwrap_or_default(), logs, seconds })
    }

    pub(crate) async fn load(&self, loader: &Loader) -> Result<Inputs> {
        let mut inputs = Vec::new();
        for TaskLog { log, file_id, data } in &self.logs {
            let content = match data {
                Some(data) => Content::Unread(data.clone()),
                None => Content::Read(loader.logs(file_id, &log.name).await?),
            };
            inputs.push((log.clone(), loader.pattern_set(&log.pattern_set_id).await?, content));
        }
        if inputs.is_empty() { Err(Error::Internal("the job has no log".into())) } else { Ok(Inputs(inputs)) }
    }

    /// Gives the status, report, warnings and seconds. Dropping the future stops the engine.
    pub(crate) async fn run(self, loader: &Loader) -> Result<pb::Diagnosis> {
        let inputs = self.load(loader).await?;
        let options = convert::options(&self.options, inputs.design())?;
        loader
            .pool
            .run_until(Lane::Volume, self.seconds, move |cancel| {
                let start = Instant::now();
                let (evidence, warnings) = inputs.evidence()?;
                let diagnosis = faultline_core::diagnose(&evidence, &options, cancel).map_err(|_| Error::Cancelled)?;
                let mut outcome = convert::outcome(&diagnosis, &evidence);
                outcome.warnings.extend(warnings.iter().map(convert::problem));
                outcome.seconds = start.elapsed().as_secs_f64();
                Ok(outcome)
            })
            .await
    }
}

impl Inputs {
    pub(crate) fn design(&self) -> &LoadedDesign {
        &self.0[0].1.design
    }

    /// Reads the logs against their patterns. Call it on the pool.
    pub(crate) fn evidence(&self) -> Result<(Vec<Evidence>, Vec<Warning>)> {
        let (mut evidence, mut warnings) = (Vec::new(), Vec::new());
        for (log, set, content) in &self.0 {
            let logs = match content {
                Content::Unread(data) => Arc::new(read_logs(Source::new(&log.name, data))?),
                Content::Read(logs) => logs.clone(),
            };
            let raw = logs.get(log.index as usize).ok_or_else(|| Error::Damaged("a file has lost a log".into()))?;
            let resolved = raw.resolve(&set.patterns, &convert::log_options(log.options.as_ref()))?;
            warnings.extend(other_set_warning(raw, &set.name));
            warnings.extend(resolved.warnings);
            evidence.push(Evidence::new(set.patterns.set().clone(), resolved.log));
        }
        Ok((evidence, warnings))
    }
}

/// A warning if the log names a pattern set other than the one that it is read against.
fn other_set_warning(log: &RawLog, set_name: &str) -> Option<Warning> {
    let named = log.pattern_set.as_ref().filter(|named| !stem(named).eq_ignore_ascii_case(stem(set_name)))?;
    let cause = format!("the log names the pattern set {}, and is read against {}", quoted(named), quoted(set_name));
    Some(Warning::in_file(&log.file, cause))
}
