//! `faultline worker`.

use std::process::ExitCode;

use anyhow::Result;
use faultline_server::Worker;

use super::serve::{SettingsArgs, startup_error};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    settings: SettingsArgs,
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    let stop = super::stop_signal()?;
    let worker = Worker::start(args.settings.apply([])?).await.map_err(startup_error)?;
    worker.probe_address().inspect(|address| tracing::info!("probes at http://{address}"));
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "started");
    stop.await;
    tracing::info!("draining");
    worker.stop().await;
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}
