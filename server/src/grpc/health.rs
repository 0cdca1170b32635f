//! What the standard health service reports.

use std::sync::Arc;
use std::time::Duration;

use faultline_proto::v1 as pb;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::services::Services;

/// The service "" is liveness, and is always serving. These are readiness.
const READINESS: [&str; 8] = [
    "ready",
    pb::admin_service_server::SERVICE_NAME,
    pb::analysis_service_server::SERVICE_NAME,
    pb::design_service_server::SERVICE_NAME,
    pb::diagnosis_service_server::SERVICE_NAME,
    pb::pattern_service_server::SERVICE_NAME,
    pb::session_service_server::SERVICE_NAME,
    pb::yield_service_server::SERVICE_NAME,
];
const POLL: Duration = Duration::from_secs(1);

/// Reports the server's readiness now, and then each change of it until the server stops.
pub(super) async fn start_reporting(services: Arc<Services>, mut reporter: HealthReporter) {
    let mut was_ready = services.check_ready().is_ok();
    report(&reporter, was_ready).await;
    tokio::spawn(async move {
        let stopping = &services.shutdown.stopping;
        while !stopping.is_cancelled() {
            stopping.run_until_cancelled(tokio::time::sleep(POLL)).await;
            let is_ready = services.check_ready().is_ok();
            if is_ready != was_ready {
                report(&reporter, is_ready).await;
                was_ready = is_ready;
            }
        }
        // This ends the Watch streams, which would hold up the drain.
        for service in READINESS.into_iter().chain([""]) {
            reporter.clear_service_status(service).await;
        }
    });
}

async fn report(reporter: &HealthReporter, is_ready: bool) {
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in READINESS {
        reporter.set_service_status(service, status).await;
    }
}
