//! What any gRPC client may expect: the health of each service, and compressed requests.

use std::time::Duration;

use faultline_client::v1::diagnose_request::Part;
use faultline_client::v1::diagnose_response::Event;
use faultline_client::v1::{self as pb};
use futures_util::{StreamExt, stream};
use prost::Message;
use tonic::Code;
use tonic::codec::CompressionEncoding::Gzip;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::common::{Circuit, Server};

#[tokio::test]
async fn every_service_of_the_schema_reports_its_health_and_takes_compressed_requests() {
    let server = Server::start(&[]);
    let client = server.client().await;
    let mut health = HealthClient::new(client.transport()).send_compressed(Gzip);
    let schema = prost_types::FileDescriptorSet::decode(faultline_proto::DESCRIPTORS).unwrap();
    let services: Vec<_> = schema.file.iter().flat_map(|file| &file.service).collect();
    assert!(services.len() >= 7);
    for service in services {
        let name = format!("faultline.v1.{}", service.name());
        let reply = health.check(HealthCheckRequest { service: name.clone() }).await.expect(&name);
        assert_eq!(reply.into_inner().status(), ServingStatus::Serving, "{name}");

        // An empty request may be refused, but not for its compression.
        let mut any = tonic::client::Grpc::new(client.transport()).send_compressed(Gzip);
        any.ready().await.unwrap();
        let path = format!("/{name}/{}", service.method[0].name()).parse().unwrap();
        let codec = tonic_prost::ProstCodec::<(), ()>::default();
        let refusal = any.server_streaming(tonic::Request::new(()), path, codec).await.err();
        assert!(refusal.is_none_or(|it| ![Code::Unimplemented, Code::Internal].contains(&it.code())), "{name}");
    }
    let expands_too_far = HealthCheckRequest { service: "x".repeat(100_000) };
    assert_eq!(health.check(expands_too_far).await.unwrap_err().code(), Code::ResourceExhausted);
}

#[tokio::test]
async fn a_client_that_compresses_may_be_silent_while_it_waits_for_its_result() {
    let server = Server::start(&["silence_seconds=0.5", "threads=1", "queue_jobs=1"]);
    let client = server.client().await;
    let endless = Circuit::start_endless_job(&client).await;
    let batch = Part::Batch(pb::Batch { design: "multiplier".into(), ..Default::default() });
    let send = async |data: Vec<u8>| {
        let log = Part::Log(pb::FileChunk { name: "log".into(), data: data.into(), ..Default::default() });
        let requests = stream::iter([batch.clone(), log].map(|part| pb::DiagnoseRequest { part: Some(part) }));
        client.diagnoses().send_compressed(Gzip).diagnose(requests.chain(stream::pending())).await.unwrap().into_inner()
    };
    let mut waiting = send("pattern,pin,cell\n".into()).await;
    let mut too_large = send(vec![b'#'; 5 << 20]).await;
    assert!(too_large.message().await.unwrap_err().message().contains("size limit"));
    tokio::time::sleep(Duration::from_millis(1200)).await;

    client.diagnoses().cancel_diagnosis(pb::CancelDiagnosisRequest { id: endless }).await.unwrap();
    assert!(matches!(waiting.message().await.unwrap().unwrap().event, Some(Event::Receipt(_))));
    let Some(Event::Diagnosis(result)) = waiting.message().await.unwrap().unwrap().event else { panic!("no result") };
    assert_eq!(result.status(), pb::DiagnosisStatus::Passing);
}
