//! `faultline diagnose`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use faultline_client::{File, LogRefusal, v1 as pb};
use futures_util::{Stream, StreamExt, stream};

use crate::args::{DesignArgs, LocationArgs, LogArgs, MethodArgs, PrintedResults};
use crate::exit::exit_code;
use crate::output::Progress;
use crate::report::ReportArgs;
use crate::service::ServiceArgs;

/// Files that are read ahead of the one being sent.
const READ_AHEAD: usize = 4;

#[derive(clap::Args)]
pub(crate) struct DiagnoseArgs {
    /// Fail logs, or folders of them
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    method: MethodArgs,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    locations: LocationArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: DiagnoseArgs) -> Result<ExitCode> {
    let paths = expand_folders(args.logs)?;
    let service = args.service.start().await?;
    let target = args.design.upload(&service).await?;
    let batch = args.log.batch(target, args.method.options());
    let file_count = paths.len() as u64;
    let progress = Progress::bar("diagnosing", file_count);

    let mut outcomes = service.client.diagnose_logs(batch, read_logs(paths).await).await?;
    let bar = progress.0.clone();
    outcomes.on_progress(move |counts| {
        bar.set_length(file_count + counts.extra_logs);
        bar.set_position(counts.finished_logs);
    });
    let mut all_have_answers = true;
    let mut printed = PrintedResults::default();
    while let Some(outcome) = outcomes.next().await? {
        let diagnosis = outcome.result.unwrap_or_else(|refusal| Arc::new(failed_diagnosis(refusal)));
        all_have_answers &= diagnosis.report.is_some();
        progress.0.suspend(|| args.report.print(&outcome.file_name, outcome.index_in_file, &diagnosis))?;
        printed.add(&diagnosis);
    }
    drop(progress);
    args.locations.write(&service.client, &printed).await?;
    Ok(exit_code(all_have_answers))
}

/// Puts the files of a folder, by name, in its place.
fn expand_folders(paths: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            let inside = visible_files(&path).with_context(|| path.display().to_string())?;
            ensure!(!inside.is_empty(), "{}: the folder holds no files", path.display());
            files.extend(inside);
        } else {
            files.push(path);
        }
    }
    Ok(files)
}

fn visible_files(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        let is_hidden = entry.file_name().to_string_lossy().starts_with('.');
        if !is_hidden && entry.path().is_file() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

/// Regular files are read as the server takes them. Pipes are read now, before the call begins, because one can take
/// longer to fill than a server waits on an open stream.
async fn read_logs(paths: Vec<PathBuf>) -> impl Stream<Item = Result<File, faultline_client::Error>> + Send {
    let mut reads = Vec::new();
    for path in paths {
        let piped = if path.is_file() { None } else { Some(File::read(&path).await) };
        reads.push(async move {
            match piped {
                Some(file) => file,
                None => File::read(path).await,
            }
        });
    }
    stream::iter(reads).buffered(READ_AHEAD)
}

/// A refused log is printed like one whose diagnosis failed, so that every log has its line.
fn failed_diagnosis(refusal: LogRefusal) -> pb::Diagnosis {
    let status = pb::DiagnosisStatus::Error.into();
    pb::Diagnosis { status, die: refusal.die.map(|die| *die), error: Some(refusal.problem), ..Default::default() }
}
