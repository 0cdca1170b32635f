//! The gRPC services, a file each. A handler converts its request, calls an operation, and converts the answer.

mod admin;
mod analysis;
mod api;
mod design;
mod diagnose_stream;
mod diagnosis;
mod health;
mod pattern;
mod session;
mod session_stream;
mod streams;
mod yields;

use std::sync::Arc;

use faultline_proto::v1::admin_service_server::AdminServiceServer;
use faultline_proto::v1::analysis_service_server::AnalysisServiceServer;
use faultline_proto::v1::design_service_server::DesignServiceServer;
use faultline_proto::v1::diagnosis_service_server::DiagnosisServiceServer;
use faultline_proto::v1::pattern_service_server::PatternServiceServer;
use faultline_proto::v1::session_service_server::SessionServiceServer;
use faultline_proto::v1::yield_service_server::YieldServiceServer;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::service::Routes;

use self::api::Api;
use crate::error::{Error, Result};
use crate::gate::OPEN_REQUEST_BYTES;
use crate::services::Services;

pub(crate) async fn router(services: &Arc<Services>) -> Result<axum::Router> {
    let api = Api(services.clone());
    let (reporter, health) = tonic_health::server::health_reporter();
    health::start_reporting(services.clone(), reporter).await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(faultline_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let broken = |error: tonic_reflection::server::Error| Error::Internal(error.to_string());
    // Anyone may ask for the health, so such a request must stay small when it is expanded too.
    let routes = Routes::new(health.accept_compressed(Gzip).max_decoding_message_size(OPEN_REQUEST_BYTES))
        .add_service(reflection().build_v1().map_err(broken)?.accept_compressed(Gzip))
        .add_service(reflection().build_v1alpha().map_err(broken)?.accept_compressed(Gzip))
        .add_service(AdminServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(AnalysisServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(SessionServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(YieldServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(DesignServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(PatternServiceServer::new(api.clone()).accept_compressed(Gzip))
        .add_service(DiagnosisServiceServer::new(api).accept_compressed(Gzip));
    Ok(routes.into_axum_router())
}
