//! What the server does by itself: retention, compaction, and finishing what a crash or a full disk cut short.

use std::sync::Arc;
use std::time::Duration;

use faultline_proto::v1 as pb;
use tokio::time::{Instant, sleep};

use crate::app::App;
use crate::designs::{self, Deletion};
use crate::diagnoses::{self, query::Filter};
use crate::error::Result;
use crate::store::now_micros;

const PERIOD: Duration = Duration::from_secs(3600);
/// How often a store that could not be written is tried again.
const PROBE: Duration = Duration::from_secs(1);
/// Diagnoses that one transaction deletes.
const STEP: usize = 50;

pub(crate) async fn run(app: Arc<App>) {
    let rounds = async {
        let (mut due, mut failed) = (Instant::now(), false);
        loop {
            if app.store.is_failing() {
                failed = true;
                let _ = app.store.write(|_| Ok(())).await;
            } else if Instant::now() >= due || std::mem::take(&mut failed) {
                due = Instant::now() + PERIOD;
                if let Err(error) = tidy(&app, false).await {
                    tracing::warn!(%error, "retention or compaction failed");
                }
            }
            sleep(PROBE).await;
        }
    };
    app.stopping.run_until_cancelled(rounds).await;
}

/// One round. Returns how many diagnoses were past the retention period.
pub(crate) async fn tidy(app: &Arc<App>, everything: bool) -> Result<u64> {
    let _alone = app.upkeep.lock().await;
    app.blocking(|app| app.jobs.requeue(&app.store)).await?;
    for deletion in app.store.all::<Deletion>("")? {
        designs::finish_deletion(app, deletion.design_id).await?;
    }
    app.store.sweep_files().await?;
    let mut expired = 0;
    if app.settings.retention_days > 0.0 {
        let cutoff = now_micros().saturating_sub((app.settings.retention_days * 86_400e6) as u64);
        expired = expire_diagnoses(app, cutoff).await?;
        crate::sessions::control::expire(app, cutoff).await?;
    }
    app.store.compact(everything).await?;
    if let Some(front) = &app.front {
        front.sweep(&app.store).await;
    }
    Ok(expired)
}

/// Deletes the final diagnoses whose last log came, and whose sessions last changed, before `cutoff`.
async fn expire_diagnoses(app: &App, cutoff: u64) -> Result<u64> {
    let (mut old, mut count) = (Filter::default().candidates(&app.store, 0..=cutoff), 0);
    loop {
        let step = old.by_ref().take(STEP).collect::<Result<Vec<_>>>()?;
        if step.is_empty() {
            if count > 0 {
                tracing::info!(count, "deleted the diagnoses past the retention period");
            }
            return Ok(count);
        }
        let deleted = app.store.write(move |tx| {
            let mut deleted = 0;
            for summary in step {
                if let Some(diagnosis) = tx.get::<pb::Diagnosis>(&summary.id)?.filter(|it| it.status().is_final())
                    && !crate::sessions::control::changed_since(tx, &diagnosis.session_ids, cutoff)?
                {
                    diagnoses::delete(tx, &diagnosis)?;
                    deleted += 1;
                }
            }
            Ok(deleted)
        });
        count += deleted.await?;
    }
}
