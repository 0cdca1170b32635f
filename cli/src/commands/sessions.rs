//! `faultline sessions`.

use std::process::ExitCode;

use anyhow::Result;
use faultline_client::v1 as pb;
use faultline_proto::json::SessionSummary;

use super::adapt::{standing, tally};
use crate::output;
use crate::service::RemoteArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only this design's, by name or id
    #[arg(long, value_name = "NAME")]
    design: Option<String>,
    /// Only those that have not ended
    #[arg(long)]
    open: bool,
    /// End this session, and show only it
    #[arg(long, value_name = "ID", conflicts_with_all = ["design", "open"])]
    cancel: Option<String>,
    /// Print one line of JSON for each session
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    let client = args.remote.connect().await?;
    let sessions = match args.cancel {
        Some(id) => {
            client.sessions().cancel_session(pb::CancelSessionRequest { id: id.clone() }).await?;
            vec![client.get_session(&id).await?]
        }
        None => {
            let (design, open_only) = (args.design.unwrap_or_default(), args.open);
            client.list_sessions(pb::ListSessionsRequest { design, open_only, ..Default::default() }).await?
        }
    };
    for session in &sessions {
        match args.json {
            true => output::print_json(&SessionSummary::new(session))?,
            false => output::print_lines([line(session)])?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn line(session: &pb::Session) -> String {
    let die = session.die.as_ref().map(crate::report::die).filter(|die| !die.is_empty());
    let facts = [Some(tally(&session.refinement())), session.standing.map(standing), die];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    format!("{}  {:<13}  {}", session.id, session.state().word(), facts.join("; "))
}
