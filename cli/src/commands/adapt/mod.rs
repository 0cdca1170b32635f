//! `faultline adapt`.

mod args;
mod rounds;
mod run_folder;
mod saved_answer;
mod show;
mod start;
mod state;
mod tester;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use faultline_client::v1::{self as pb, SessionState};

pub(super) use self::args::AdaptArgs;
use self::rounds::SessionDriver;
use self::run_folder::RunFolder;
pub(super) use self::show::{standing, tally};
use self::tester::TesterCommand;
use crate::args::PrintedResults;
use crate::exit::{UsageError, exit_code};
use crate::output;
use crate::service::Service;
use crate::signals::stop_signal;

/// The run folder of a command that has one.
struct LocalRun {
    folder: RunFolder,
    /// Whether the folder holds tester time that has not led to a printed result yet.
    is_worth_keeping: bool,
}

pub(crate) async fn run(args: AdaptArgs) -> Result<ExitCode> {
    let stop = stop_signal()?;
    let Some(folder) = run_folder(&args)? else { return run_session(&args, None, stop).await };
    let mut local = LocalRun { is_worth_keeping: folder.session_id().is_some(), folder };
    let outcome = run_session(&args, Some(&mut local), stop).await;
    if !local.is_worth_keeping
        && let Err(error) = local.folder.remove()
    {
        output::warn(format!("{error:#}"));
    }
    outcome
}

/// The lasting store of a run with neither `--server` nor `--data`.
fn run_folder(args: &AdaptArgs) -> Result<Option<RunFolder>> {
    let has_server = args.service.url().is_some();
    if let Some(data) = &args.data {
        ensure!(!has_server, UsageError("--data is for use without --server or FAULTLINE_SERVER".into()));
        // Only a run that starts from a log can begin with an empty store.
        ensure!(!args.logs.is_empty() || data.is_dir(), "{}: there is no such folder", data.display());
        return Ok(None);
    }
    if has_server {
        return Ok(None);
    }
    if let Some(id) = &args.resume {
        let folder = RunFolder::of_session(id)?;
        ensure!(
            folder.is_some(),
            UsageError(format!("no unfinished local run has session {id}; name its --server URL or --data DIR"))
        );
        return Ok(folder);
    }
    ensure!(!args.logs.is_empty(), UsageError("--diagnosis needs --server URL or --data DIR".into()));
    RunFolder::for_this_command().map(Some)
}

async fn run_session(
    args: &AdaptArgs,
    local: Option<&mut LocalRun>,
    stop: impl Future<Output = ExitCode>,
) -> Result<ExitCode> {
    let mut stop = std::pin::pin!(stop);
    let folder = local.as_ref().map(|local| &local.folder);
    let service = start_service(args, folder).await?;
    let session = tokio::select! {
        session = open_session(args, &service, folder) => session?,
        status = &mut stop => return Ok(status),
    };
    if let Some(folder) = folder {
        folder.set_session_id(&session.id)?;
    }

    let tester = TesterCommand::new(&args.tester, args.tester_timeout)?;
    let reconnect_timeout = if service.is_remote() { args.reconnect_timeout } else { Duration::ZERO };
    let mut driver = SessionDriver::new(session, &tester, args.report.full);
    output::note("to go on after a crash", resume_command(args, &driver.session.id, ""));
    let mut signal_status = None;
    let outcome = tokio::select! {
        outcome = driver.run(&service.client, reconnect_timeout) => outcome,
        status = &mut stop => {
            signal_status = Some(status);
            Err(anyhow!("interrupted"))
        }
    };
    tester.stop().await;
    let printed = show::print_result(&args.report, &driver.session, args.logs.first(), outcome.as_ref().err());

    let mut flags = flags_to_go_on(driver.session.state(), printed.is_ok(), local.is_some());
    if let Some(local) = local {
        local.is_worth_keeping = flags.is_some() && (local.is_worth_keeping || driver.has_used_the_tester());
        if !local.is_worth_keeping {
            flags = None;
        }
    }
    if let Some(flags) = flags {
        output::note("to go on", resume_command(args, &driver.session.id, flags));
    }
    let mut results = PrintedResults::default();
    if let (Ok(true), Some(diagnosis)) = (&printed, &driver.session.diagnosis) {
        results.add(diagnosis);
    }
    let written = args.locations.write(&service.client, &results).await;
    service.close().await?;
    let has_answer = printed?;
    written?;
    Ok(signal_status.unwrap_or(exit_code(has_answer)))
}

async fn start_service(args: &AdaptArgs, folder: Option<&RunFolder>) -> Result<Service> {
    let Some(store) = folder.map(RunFolder::store).or(args.data.clone()) else { return args.service.start().await };
    args.service.start_in(&store).await.with_context(|| format!("the session's store {}", store.display()))
}

/// Resumes the session that the flags or the run folder name, or else starts one.
async fn open_session(args: &AdaptArgs, service: &Service, folder: Option<&RunFolder>) -> Result<pb::Session> {
    let opened = match args.resume.clone().or_else(|| folder?.session_id()) {
        Some(id) => start::resume_session(args, &service.client, id).await,
        None => start::start_session(args, service).await,
    };
    // A script that reads JSON gets a line for its log, whatever happens to it.
    if let Err(error) = &opened
        && let Some(log) = args.logs.first()
        && args.report.json
        && !error.is::<UsageError>()
    {
        show::print_refusal(&log.to_string_lossy(), error)?;
    }
    opened
}

/// What `--resume` needs beside it to take the session further. `None` if the session is over, as it is at a limit
/// in a run folder: that is removed once the result is printed.
fn flags_to_go_on(state: SessionState, is_printed: bool, has_run_folder: bool) -> Option<&'static str> {
    match state {
        SessionState::Planning | SessionState::Waiting | SessionState::Error => Some(""),
        _ if !is_printed => Some(""),
        SessionState::RoundLimit if !has_run_folder => Some(" --max-rounds N"),
        SessionState::PatternLimit if !has_run_folder => Some(" --max-patterns N"),
        _ => None,
    }
}

fn resume_command(args: &AdaptArgs, session_id: &str, flags: &str) -> String {
    let place = match (&args.data, args.service.url()) {
        (Some(folder), _) => format!(" --data {}", shell_word(&folder.to_string_lossy())),
        (None, Some(url)) => format!(" --server {}", shell_word(url)),
        (None, None) => String::new(),
    };
    format!("faultline adapt{place} --resume {session_id}{flags} --tester {}", shell_word(&args.tester))
}

fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
