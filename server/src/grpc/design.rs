//! `DesignService`.

use faultline_proto::v1::design_service_server::DesignService;
use faultline_proto::v1::upload_design_request::Chunk;
use faultline_proto::{chunks, v1 as pb};
use futures_util::TryStreamExt;
use tonic::{Request, Response, Streaming};

use super::api::{Api, Reply, unpack};
use super::streams::{Responses, requests, respond};
use crate::catalogue::{DesignOptions, PatternSetOptions, Upload};
use crate::error::Result;
use crate::ids::Id;
use crate::paging::{Page, PageRequest};
use crate::schema::FileRole;
use crate::wire::analysis::log_format;
use crate::wire::convert_all;

const DEFAULT_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

#[tonic::async_trait]
impl DesignService for Api {
    async fn upload_design(
        &self,
        request: Request<Streaming<pb::UploadDesignRequest>>,
    ) -> Reply<pb::UploadDesignResponse> {
        let (caller, stream) = unpack(request)?;
        let mut requests = requests(stream);
        let mut upload = Upload::new(&self.0.catalogue)?;
        let mut options = DesignOptions::default();
        while let Some(message) = requests.try_next().await? {
            if options.name.is_empty() {
                options.name = message.name;
            }
            if options.top.is_empty() {
                options.top = message.top;
            }
            if options.clock_period_ns == 0.0 {
                options.clock_period_ns = message.clock_period_ns;
            }
            match message.chunk {
                Some(Chunk::Netlist(chunk)) => push(&mut upload, FileRole::Netlist, chunk).await?,
                Some(Chunk::Library(chunk)) => push(&mut upload, FileRole::Library, chunk).await?,
                Some(Chunk::Neighbours(chunk)) => push(&mut upload, FileRole::Neighbours, chunk).await?,
                Some(Chunk::Sdf(chunk)) => push(&mut upload, FileRole::Sdf, chunk).await?,
                Some(Chunk::Lef(chunk)) => push(&mut upload, FileRole::Lef, chunk).await?,
                Some(Chunk::Def(chunk)) => push(&mut upload, FileRole::Def, chunk).await?,
                Some(Chunk::Spice(chunk)) => push(&mut upload, FileRole::Spice, chunk).await?,
                None => {}
            }
        }
        let uploaded = upload.into_design(&caller, options).await?;
        Ok(Response::new(pb::UploadDesignResponse { design: Some(uploaded.design.into()), created: uploaded.is_new }))
    }

    async fn get_design(&self, request: Request<pb::GetDesignRequest>) -> Reply<pb::GetDesignResponse> {
        let (caller, asked) = unpack(request)?;
        let design = self.0.catalogue.design(&caller, &asked.design)?;
        Ok(Response::new(pb::GetDesignResponse { design: Some(design.into()) }))
    }

    async fn list_designs(&self, request: Request<pb::ListDesignsRequest>) -> Reply<pb::ListDesignsResponse> {
        let (caller, asked) = unpack(request)?;
        let all = self.0.catalogue.visible_designs(&caller)?;
        let page =
            page(all, |design| design.id.as_str(), PageRequest { size: asked.page_size, token: asked.page_token });
        Ok(Response::new(pb::ListDesignsResponse {
            designs: convert_all(page.items),
            next_page_token: page.next_token,
        }))
    }

    async fn delete_design(&self, request: Request<pb::DeleteDesignRequest>) -> Reply<pb::DeleteDesignResponse> {
        let (caller, asked) = unpack(request)?;
        let design = self.0.catalogue.only_revision(&caller, &asked.design)?;
        self.0.maintenance.delete_design(design, asked.only_if_unused).await?;
        Ok(Response::new(pb::DeleteDesignResponse {}))
    }

    async fn upload_pattern_set(
        &self,
        request: Request<Streaming<pb::UploadPatternSetRequest>>,
    ) -> Reply<pb::UploadPatternSetResponse> {
        let (caller, stream) = unpack(request)?;
        let mut requests = requests(stream);
        let first = requests.try_next().await?.unwrap_or_default();
        let design = self.0.catalogue.newest_revision(&caller, &first.design)?;
        let options = PatternSetOptions {
            at_speed_tables: first.at_speed_tables.clone(),
            report_wrong_model: first.report_wrong_model,
        };
        let mut upload = Upload::new(&self.0.catalogue)?;
        let mut next = Some(first);
        while let Some(pb::UploadPatternSetRequest { patterns, include, mask, .. }) = next {
            for (role, chunk) in [(FileRole::Patterns, patterns), (FileRole::Include, include), (FileRole::Mask, mask)]
            {
                if let Some(chunk) = chunk {
                    push(&mut upload, role, chunk).await?;
                }
            }
            next = requests.try_next().await?;
        }
        let set = upload.into_pattern_set(design.id, options).await?;
        Ok(Response::new(pb::UploadPatternSetResponse { pattern_set: Some(set.into()) }))
    }

    async fn get_pattern_set(&self, request: Request<pb::GetPatternSetRequest>) -> Reply<pb::GetPatternSetResponse> {
        let (caller, asked) = unpack(request)?;
        let set = self.0.catalogue.pattern_set(&caller, &asked.design, &asked.pattern_set)?;
        Ok(Response::new(pb::GetPatternSetResponse { pattern_set: Some(set.into()) }))
    }

    async fn list_pattern_sets(
        &self,
        request: Request<pb::ListPatternSetsRequest>,
    ) -> Reply<pb::ListPatternSetsResponse> {
        let (caller, asked) = unpack(request)?;
        let all = self.0.catalogue.sets_of(&self.0.catalogue.design(&caller, &asked.design)?.id)?;
        let page = page(all, |set| set.id.as_str(), PageRequest { size: asked.page_size, token: asked.page_token });
        let pattern_sets = convert_all(page.items);
        Ok(Response::new(pb::ListPatternSetsResponse { pattern_sets, next_page_token: page.next_token }))
    }

    async fn delete_pattern_set(
        &self,
        request: Request<pb::DeletePatternSetRequest>,
    ) -> Reply<pb::DeletePatternSetResponse> {
        let (caller, asked) = unpack(request)?;
        let set = self.0.catalogue.newest_version(&caller, &asked.design, &asked.pattern_set)?;
        self.0.maintenance.delete_pattern_set(set).await?;
        Ok(Response::new(pb::DeletePatternSetResponse {}))
    }

    type InjectStream = Responses<pb::InjectResponse>;

    async fn inject(&self, request: Request<pb::InjectRequest>) -> Reply<Self::InjectStream> {
        let (caller, asked) = unpack(request)?;
        let set = self.0.analysis.pattern_set(&caller, &asked.design, &asked.pattern_set).await?;
        let format = log_format(&asked.format)?;
        let log = self.0.analysis.inject(&caller, set, convert_all(asked.faults), format).await?;
        Ok(respond(async move |out| {
            let mut warning = log.warning.map(pb::Problem::from);
            for chunk in chunks("log".into(), log.text.into()) {
                out.send(pb::InjectResponse { chunk: Some(chunk), warnings: Vec::from_iter(warning.take()) }).await?;
            }
            Ok(())
        }))
    }
}

async fn push(upload: &mut Upload<'_>, role: FileRole, chunk: pb::FileChunk) -> Result<()> {
    upload.push(role, &chunk.name, &chunk.data, chunk.more).await
}

/// One page of records that are in the order of their ids. A token is the id that its page starts at.
fn page<R: prost::Message>(all: Vec<R>, id_of: fn(&R) -> &str, request: PageRequest) -> Page<R> {
    let mut page = request.empty_page(DEFAULT_PAGE, LARGEST_PAGE);
    for record in all {
        let id = id_of(&record).to_owned();
        if id >= request.token && !page.try_add(record) {
            page.next_token = id;
            break;
        }
    }
    page
}
