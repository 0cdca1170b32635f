//! `AdminService`.

use std::io::{self, BufWriter, Write};

use faultline_core::Method;
use faultline_proto::v1::admin_service_server::AdminService;
use faultline_proto::{CHUNK_BYTES, v1 as pb};
use tonic::{Request, Response};

use super::{Api, Reply, Responder, Responses, respond};
use crate::access::Caller;
use crate::settings::mib;

#[tonic::async_trait]
impl AdminService for Api {
    async fn get_server_info(&self, _: Request<pb::GetServerInfoRequest>) -> Reply<pb::GetServerInfoResponse> {
        let settings = &self.0.settings;
        Ok(Response::new(pb::GetServerInfoResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            methods: Method::ALL.iter().map(|method| method.name().into()).collect(),
            max_upload_bytes: mib(settings.max_upload_mib),
            max_log_bytes: mib(settings.max_log_mib),
            max_failures: settings.max_failures,
        }))
    }

    type BackupStream = Responses<pb::BackupResponse>;

    async fn backup(&self, request: Request<pb::BackupRequest>) -> Reply<Self::BackupStream> {
        tracing::info!(by = Caller::of(&request)?.name(), "making a backup");
        let (app, snapshot) = (self.0.clone(), self.0.store.snapshot().await?);
        Ok(respond(async move |out| {
            app.blocking(move |_| {
                snapshot.check()?;
                snapshot.write(BufWriter::with_capacity(CHUNK_BYTES, Chunked(&out)))?;
                out.blocking_send(pb::BackupResponse { chunk: Some(pb::FileChunk::default()) })
            })
            .await
        }))
    }

    async fn compact(&self, _: Request<pb::CompactRequest>) -> Reply<pb::CompactResponse> {
        let bytes_before = self.0.store.journal_bytes()?;
        let deleted_diagnoses = crate::upkeep::tidy(&self.0, true).await?;
        Ok(Response::new(pb::CompactResponse {
            deleted_diagnoses,
            bytes_before,
            bytes_after: self.0.store.journal_bytes()?,
        }))
    }
}

struct Chunked<'a>(&'a Responder<pb::BackupResponse>);

impl Write for Chunked<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let data = bytes::Bytes::copy_from_slice(&bytes[..bytes.len().min(CHUNK_BYTES)]);
        let (count, chunk) = (data.len(), pb::FileChunk { data, more: true, ..Default::default() });
        self.0.blocking_send(pb::BackupResponse { chunk: Some(chunk) }).map(|()| count).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
