//! `YieldService`.

use faultline_proto::v1 as pb;
use faultline_proto::v1::yield_service_server::YieldService;
use futures_util::TryStreamExt;
use tonic::{Request, Response};

use super::{Api, Reply, Responses};
use crate::access::Caller;
use crate::yields;

#[tonic::async_trait]
impl YieldService for Api {
    async fn get_pareto(&self, request: Request<pb::GetParetoRequest>) -> Reply<pb::GetParetoResponse> {
        Ok(Response::new(yields::pareto(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn find_systematic(&self, request: Request<pb::FindSystematicRequest>) -> Reply<pb::FindSystematicResponse> {
        Ok(Response::new(yields::systematic(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn get_wafer_maps(&self, request: Request<pb::GetWaferMapsRequest>) -> Reply<pb::GetWaferMapsResponse> {
        Ok(Response::new(yields::wafer_maps(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn get_trend(&self, request: Request<pb::GetTrendRequest>) -> Reply<pb::GetTrendResponse> {
        Ok(Response::new(yields::trend(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn pick_lab_dies(&self, request: Request<pb::PickLabDiesRequest>) -> Reply<pb::PickLabDiesResponse> {
        Ok(Response::new(yields::lab_dies(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn list_dies(&self, request: Request<pb::ListDiesRequest>) -> Reply<pb::ListDiesResponse> {
        Ok(Response::new(yields::list_dies(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn get_intake(&self, request: Request<pb::GetIntakeRequest>) -> Reply<pb::GetIntakeResponse> {
        Ok(Response::new(yields::intake(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    async fn get_schematic(&self, request: Request<pb::GetSchematicRequest>) -> Reply<pb::GetSchematicResponse> {
        Ok(Response::new(yields::schematic(&self.0, &Caller::of(&request)?, request.into_inner()).await?))
    }

    type ExportDiesStream = Responses<pb::ExportDiesResponse>;

    async fn export_dies(&self, request: Request<pb::ExportDiesRequest>) -> Reply<Self::ExportDiesStream> {
        let chunks = yields::export(&self.0, &Caller::of(&request)?, request.into_inner())?;
        Ok(Response::new(Box::pin(chunks.map_ok(|data| pb::ExportDiesResponse { data }).map_err(Into::into))))
    }
}
