//! The gRPC services, a file each. A handler checks its caller, converts, and calls the module that does the work.

mod admin;
mod analysis;
mod design;
mod diagnosis;
mod pattern;
mod session;
mod streams;
mod yields;

use std::sync::Arc;
use std::time::Duration;

use faultline_proto::v1::admin_service_server::AdminServiceServer;
use faultline_proto::v1::analysis_service_server::AnalysisServiceServer;
use faultline_proto::v1::design_service_server::DesignServiceServer;
use faultline_proto::v1::diagnosis_service_server::DiagnosisServiceServer;
use faultline_proto::v1::pattern_service_server::PatternServiceServer;
use faultline_proto::v1::session_service_server::SessionServiceServer;
use faultline_proto::v1::yield_service_server::YieldServiceServer;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

pub(crate) use self::streams::{Responder, Responses, requests, respond};
use crate::app::App;
use crate::error::{Error, Result};

/// What a handler returns.
pub(crate) type Reply<T> = Result<tonic::Response<T>, tonic::Status>;

/// Implements every service.
#[derive(Clone)]
pub(crate) struct Api(Arc<App>);

pub(crate) async fn router(app: &Arc<App>) -> Result<axum::Router> {
    let api = Api(app.clone());
    let (reporter, health) = tonic_health::server::health_reporter();
    report_health(app, &reporter).await;
    tokio::spawn(keep_reporting(app.clone(), reporter));
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(faultline_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let broken = |error: tonic_reflection::server::Error| Error::Internal(error.to_string());
    let routes = Routes::new(health)
        .add_service(reflection().build_v1().map_err(broken)?)
        .add_service(reflection().build_v1alpha().map_err(broken)?)
        .add_service(AdminServiceServer::new(api.clone()))
        .add_service(AnalysisServiceServer::new(api.clone()))
        .add_service(SessionServiceServer::new(api.clone()))
        .add_service(YieldServiceServer::new(api.clone()))
        .add_service(DesignServiceServer::new(api.clone()))
        .add_service(PatternServiceServer::new(api.clone()))
        .add_service(DiagnosisServiceServer::new(api));
    Ok(routes.into_axum_router())
}

/// The service "" is liveness, and is always serving. These are readiness.
const READINESS: [&str; 4] =
    ["ready", "faultline.v1.SessionService", "faultline.v1.DesignService", "faultline.v1.DiagnosisService"];

async fn report_health(app: &App, reporter: &HealthReporter) {
    let status = if app.ready().is_ok() { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in READINESS {
        reporter.set_service_status(service, status).await;
    }
}

async fn keep_reporting(app: Arc<App>, mut reporter: HealthReporter) {
    let mut ready = app.ready().is_ok();
    while !app.stopping.is_cancelled() {
        app.stopping.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await;
        if ready != app.ready().is_ok() {
            ready = !ready;
            report_health(&app, &reporter).await;
        }
    }
    // This ends the Watch streams, which would hold up the drain.
    for service in READINESS.into_iter().chain([""]) {
        reporter.clear_service_status(service).await;
    }
}
