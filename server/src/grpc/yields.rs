//! `YieldService`.

use faultline_proto::v1 as pb;
use faultline_proto::v1::yield_service_server::YieldService;
use futures_util::TryStreamExt;
use tonic::{Request, Response};

use super::api::{Api, Reply, unpack};
use super::streams::Responses;
use crate::wire::{layout_view, yields};

#[tonic::async_trait]
impl YieldService for Api {
    async fn get_pareto(&self, request: Request<pb::GetParetoRequest>) -> Reply<pb::GetParetoResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::pareto(&self.0.yields, &caller, asked).await?))
    }

    async fn find_systematic(&self, request: Request<pb::FindSystematicRequest>) -> Reply<pb::FindSystematicResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::systematic(&self.0.yields, &caller, asked).await?))
    }

    async fn get_wafer_maps(&self, request: Request<pb::GetWaferMapsRequest>) -> Reply<pb::GetWaferMapsResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::wafer_maps(&self.0.yields, &caller, asked).await?))
    }

    async fn get_trend(&self, request: Request<pb::GetTrendRequest>) -> Reply<pb::GetTrendResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::trend(&self.0.yields, &caller, asked).await?))
    }

    async fn pick_lab_dies(&self, request: Request<pb::PickLabDiesRequest>) -> Reply<pb::PickLabDiesResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::lab_dies(&self.0.yields, &caller, asked).await?))
    }

    async fn list_dies(&self, request: Request<pb::ListDiesRequest>) -> Reply<pb::ListDiesResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::list_dies(&self.0.yields, &caller, asked).await?))
    }

    async fn get_intake(&self, request: Request<pb::GetIntakeRequest>) -> Reply<pb::GetIntakeResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::intake(&self.0.yields, &caller, asked).await?))
    }

    async fn get_schematic(&self, request: Request<pb::GetSchematicRequest>) -> Reply<pb::GetSchematicResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(yields::schematic(&self.0.yields, &caller, asked).await?))
    }

    async fn get_layout(&self, request: Request<pb::GetLayoutRequest>) -> Reply<pb::GetLayoutResponse> {
        let (caller, asked) = unpack(request)?;
        Ok(Response::new(layout_view(&self.0.yields, &caller, asked).await?))
    }

    type ExportDiesStream = Responses<pb::ExportDiesResponse>;

    async fn export_dies(&self, request: Request<pb::ExportDiesRequest>) -> Reply<Self::ExportDiesStream> {
        let (caller, asked) = unpack(request)?;
        let chunks = yields::export(&self.0.yields, &caller, asked).await?;
        Ok(Response::new(Box::pin(chunks.map_ok(|data| pb::ExportDiesResponse { data }).map_err(Into::into))))
    }
}
