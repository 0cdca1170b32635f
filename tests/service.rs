//! The RPCs on designs, logs and diagnoses, against a server process.

mod grpc;
mod http;
mod parsing;

use faultline_client::v1::diagnose_request::Part;
use faultline_client::v1::{self as pb, DiagnosisStatus};
use faultline_client::{Client, DesignFiles, Error, File};
use futures_util::{TryStreamExt, stream};
use tonic::Code;
use tonic_types::StatusExt;

use crate::common::{ALU, Circuit, Server, files_holding, run, send};

fn ids(diagnoses: &[pb::Diagnosis]) -> Vec<&str> {
    diagnoses.iter().map(|diagnosis| &*diagnosis.id).collect()
}

async fn get(client: &Client, id: &str) -> Result<pb::Diagnosis, Code> {
    let response = client.diagnoses().get_diagnosis(pb::GetDiagnosisRequest { id: id.into() }).await;
    response.map(|response| response.into_inner().diagnosis.unwrap()).map_err(|status| status.code())
}

async fn download(client: &Client, id: &str) -> Result<Vec<u8>, Code> {
    let response = client.diagnoses().download_log(pb::DownloadLogRequest { id: id.into() }).await;
    let chunks: Vec<_> = response.map_err(|status| status.code())?.into_inner().try_collect().await.unwrap();
    Ok(chunks.into_iter().flat_map(|response| response.chunk.unwrap().data).collect())
}

#[tokio::test]
async fn designs_and_results_outlive_a_restart() {
    let mut server = Server::start(&[]);
    let alu = Circuit::alu();
    let first = run(server.command(&["diagnose", "--json", "examples/die.csv"]).args(ALU)).ok().stdout;
    server.process.signal("TERM");
    assert_eq!(server.process.exit_code().await, Some(0));
    // With no room in the cache, the design is read from the store again and again.
    server.restart(&["cache_mib=0"]);
    assert_eq!(run(&mut server.command(&["results", "--json"])).ok().stdout, first);
    let log = server.scratch.write("new.csv", alu.die(1, 2).data);
    assert!(run(&mut server.command(&["diagnose", "--design", "alu", &log])).ok().stdout.contains("explained"));
    server.restart(&[]);
    assert_eq!(server.settled().await.len(), 2);
}

#[tokio::test]
async fn a_log_sent_again_stores_nothing_but_a_retest_or_a_twin_does() {
    let server = Server::start(&[]);
    let alu = Circuit::alu();
    let client = server.client().await;
    let batch = alu.upload(&client).await;
    assert_eq!(alu.upload(&client).await, batch);
    let (_, first) = send(&client, &batch, vec![alu.die(1, 2)]).await;
    let size = server.metric("journal_bytes");
    let (receipts, again) = send(&client, &batch, vec![alu.die(1, 2), alu.die(1, 2)]).await;
    assert!(receipts.iter().all(|receipt| receipt.duplicate) && again == [first.clone(), first.clone()].concat());
    assert_eq!(server.metric("journal_bytes"), size);

    let twin = pb::Batch { die: Some(pb::Die { x: Some(99), ..Default::default() }), ..batch.clone() };
    send(&client, &twin, vec![alu.die(1, 2)]).await;
    let (_, retest) = send(&client, &batch, vec![alu.die(1, 1), alu.die(1, 2)]).await;
    let superseded = async || server.diagnoses().await.iter().map(|diagnosis| diagnosis.superseded).collect::<Vec<_>>();
    assert_eq!(superseded().await, [true, false, false]);

    client.diagnoses().delete_diagnosis(pb::DeleteDiagnosisRequest { id: retest[0].id.clone() }).await.unwrap();
    assert_eq!(superseded().await, [false, false]);
    client.diagnoses().delete_diagnosis(pb::DeleteDiagnosisRequest { id: first[0].id.clone() }).await.unwrap();
    assert_eq!(download(&client, &first[0].logs[0].id).await, Err(Code::NotFound));
    let twins_log = &server.diagnoses().await[0].logs[0].id;
    assert_eq!(
        download(&client, twins_log).await.unwrap(),
        alu.die(1, 2).data,
        "the twin shares the deleted log's file"
    );
}

#[tokio::test]
async fn a_later_log_of_another_pattern_set_joins_its_die() {
    let server = Server::start(&[]);
    let alu = Circuit::alu();
    let client = server.client().await;
    let batch = alu.upload(&client).await;
    let (_, alone) = send(&client, &batch, vec![alu.die(1, 2)]).await;
    client.upload_pattern_set(&batch.design, File::new("more.txt", alu.pattern_text.clone())).await.unwrap();
    let on = |set: &str, insertion: &str| pb::Batch {
        pattern_sets: vec![set.into()],
        insertion: insertion.into(),
        ..batch.clone()
    };
    let (_, joined) = send(&client, &on("more.txt", ""), vec![alu.die(1, 2)]).await;
    let failures = |diagnosis: &pb::Diagnosis| diagnosis.report.as_ref().unwrap().failures;
    assert_eq!((joined[0].logs.len(), failures(&joined[0])), (2, 2 * failures(&alone[0])));
    assert_eq!(get(&client, &alone[0].id).await.unwrap(), joined[0]);
    assert_eq!(send(&client, &on("patterns.txt", ""), vec![alu.die(1, 2)]).await.1, joined);
    assert_eq!(server.diagnoses().await, joined);
    assert_eq!(send(&client, &on("more.txt", "hot"), vec![alu.die(1, 2)]).await.1[0].logs.len(), 1);
}

#[tokio::test]
async fn files_come_in_chunks_and_may_hold_many_dies() {
    let server = Server::start(&[]);
    let mut alu = Circuit::alu();
    let padding = format!("# {}\n", "-".repeat(1000)).repeat(5000);
    alu.netlist += &padding;
    let client = server.client().await;
    let batch = alu.upload(&client).await;
    let large = File::new("large.csv", [padding.as_bytes(), &alu.die(1, 1).data].concat());
    let chips = "Chip a pad state pattern 1 position 5 value 1\nChip b pad nowhere pattern 1 position 5 value 1\n\
                 Chip c pad state pattern 1 position 6 value 0\n";
    let (receipts, diagnoses) = send(&client, &batch, vec![large.clone(), File::new("chips.cpp", chips)]).await;
    let seen: Vec<_> =
        receipts.iter().map(|it| (&*it.die.as_ref().unwrap().part, it.refusal.is_some(), it.last)).collect();
    assert_eq!(seen, [("", false, true), ("a", false, false), ("b", true, false), ("c", false, true)], "{receipts:?}");
    assert_eq!(diagnoses.iter().map(|it| it.logs[0].index).collect::<Vec<_>>(), [0, 0, 2]);
    assert!(diagnoses.iter().all(|diagnosis| diagnosis.report.is_some()));
    assert_eq!(download(&client, &receipts[0].log_id).await.unwrap(), large.data);
}

#[tokio::test]
async fn a_broken_stream_keeps_its_whole_files_and_none_of_a_cut_one() {
    let server = Server::start(&[]);
    let alu = Circuit::alu();
    let client = server.client().await;
    let batch = Part::Batch(alu.upload(&client).await);
    let log = |number, more| {
        Part::Log(pb::FileChunk { name: "log".into(), data: alu.die(number, 1).data, more, ..Default::default() })
    };
    let end = async |parts: Vec<Part>| {
        let requests = stream::iter(parts.into_iter().map(|part| pb::DiagnoseRequest { part: Some(part) }));
        let mut responses = client.diagnoses().diagnose(requests).await.unwrap().into_inner();
        let mut count = 0;
        loop {
            match responses.message().await {
                Ok(response) => count += response.map(|_| 1).expect("an error"),
                Err(status) => return (count, status.code()),
            }
        }
    };
    assert_eq!(end(vec![log(1, false)]).await, (0, Code::InvalidArgument));
    assert_eq!(
        end(vec![Part::Batch(pb::Batch { design: "none".into(), ..Default::default() })]).await,
        (0, Code::NotFound)
    );
    assert_eq!(end(vec![batch, log(1, false), log(2, true)]).await, (2, Code::InvalidArgument));
    assert_eq!(server.settled().await.len(), 1);
}

#[tokio::test]
async fn a_refused_upload_names_its_file_line_and_cause() {
    let server = Server::start(&[]);
    let client = server.client().await;
    let mut files = DesignFiles::default();
    files.netlists.push(File::new("bad.bench", "INPUT(a)\nOUTPUT(y)\ny = FROB(a)\n"));
    let Err(Error::Status(status)) = client.upload_design(files).await else { panic!("it was accepted") };
    let place = status.get_details_error_info().unwrap().metadata;
    assert_eq!((status.code(), &*place["file"], &*place["line"]), (Code::InvalidArgument, "bad.bench", "3"));
    assert!(place["cause"].contains("FROB") && client.list_designs().await.unwrap().is_empty());
}

#[tokio::test]
async fn lists_are_filtered_and_paged() {
    let server = Server::start(&[]);
    let alu = Circuit::alu();
    let client = server.client().await;
    let batch = alu.upload(&client).await;
    let watch = pb::WatchDiagnosesRequest {
        filter: Some(pb::DiagnosisFilter { lot: "L1".into(), ..Default::default() }),
        brief: true,
    };
    let mut watched = client.diagnoses().watch_diagnoses(watch).await.unwrap().into_inner();
    let tagged = pb::Batch { tags: [("tester".into(), "7".into())].into(), ..batch.clone() };
    let mut all = send(&client, &batch, (85..101).map(|number| alu.die(number, 1)).collect()).await.1;
    all.extend(send(&client, &tagged, vec![alu.die(5, 1), File::new("pass", "pattern,pin,cell\n")]).await.1);
    assert_eq!(watched.message().await.unwrap().unwrap().diagnosis.unwrap().id, all[15].id);

    type Filter = pb::DiagnosisFilter;
    let any = Filter::default;
    let cases = [
        (any(), 0..18),
        (Filter { design: "alu".into(), ..any() }, 0..18),
        (Filter { lot: "L1".into(), ..any() }, 15..16),
        (Filter { lot: "L0".into(), wafer: "9".into(), ..any() }, 5..15),
        (Filter { wafer: "8".into(), x: Some(6), ..any() }, 1..2),
        (Filter { tags: tagged.tags.clone(), ..any() }, 16..18),
        (Filter { statuses: vec![DiagnosisStatus::Passing.into()], ..any() }, 17..18),
        (Filter { kinds: vec!["str".into()], ..any() }, 0..0),
        (Filter { kinds: vec!["sa0".into(), "sa1".into()], ..any() }, 0..17),
        (Filter { since: all[3].create_time, until: all[9].create_time, ..any() }, 3..9),
        (Filter { since: all[9].create_time, until: all[3].create_time, ..any() }, 0..0),
    ];
    for ((filter, range), newest_first) in cases.into_iter().flat_map(|case| [(case.clone(), false), (case, true)]) {
        let request =
            pb::ListDiagnosesRequest { filter: Some(filter), page_size: 4, newest_first, ..Default::default() };
        let mut listed: Vec<_> = client.list_diagnoses(request.clone()).try_collect().await.unwrap();
        if newest_first {
            listed.reverse();
        }
        assert_eq!(ids(&listed), ids(&all[range]), "{request:?}");
    }
    let flags = ["results", "--json", "--lot", "L0", "--tag", "tester=7", "--status", "explained", "--since", "1h"];
    assert_eq!(run(&mut server.command(&flags)).ok().json_lines().len(), 1);
}

#[tokio::test]
async fn deleting_a_design_leaves_nothing_of_it_and_all_of_another() {
    let mut server = Server::start(&[]);
    let alu = Circuit::alu();
    let secret = Circuit::new("other", alu.netlist.replace("half", "SECRET"), alu.pattern_text.clone());
    let client = server.client().await;
    let kept = alu.upload(&client).await;
    let to_delete = secret.upload(&client).await;
    let (_, results) = send(&client, &kept, vec![alu.die(1, 2)]).await;
    let (_, gone) = send(&client, &to_delete, (0..30).map(|number| secret.die(number, 2)).collect()).await;
    let holds_secret = |server: &Server| {
        let count = |folder| files_holding(server.scratch.path(folder), "SECRET").len();
        count("data/journal") + count("data/files")
    };
    assert_eq!(holds_secret(&server), 2);
    client
        .designs()
        .delete_design(pb::DeleteDesignRequest { design: "other".into(), ..Default::default() })
        .await
        .unwrap();
    client.admin().compact(pb::CompactRequest {}).await.unwrap();
    assert_eq!((get(&client, &gone[0].id).await, holds_secret(&server)), (Err(Code::NotFound), 0));
    server.restart(&[]);
    assert_eq!(server.diagnoses().await, results);

    let client = server.client().await;
    let request = pb::DeletePatternSetRequest { design: "alu".into(), pattern_set: "patterns.txt".into() };
    client.designs().delete_pattern_set(request).await.unwrap();
    assert!(client.list_pattern_sets("alu").await.unwrap().is_empty());
    assert_eq!(server.diagnoses().await, results);
    assert!(!send(&client, &secret.upload(&client).await, vec![secret.die(0, 2)]).await.0[0].duplicate);
}

#[tokio::test]
async fn what_a_method_leaves_in_a_pattern_set_counts_as_cache() {
    let server = Server::start(&[]);
    let client = server.client().await;
    let alu = Circuit::alu();
    let batch = alu.upload(&client).await;
    let loaded = server.metric("cache_bytes");

    // So many outputs fail that the method simulates every fault, and keeps the responses for the next die.
    let options = Some(pb::DiagnosisOptions { method: "weighted".into(), ..Default::default() });
    let log = alu.log_of(&["c3 sa1", "b5->addend5 sa0", "half2 sa0"]);
    send(&client, &pb::Batch { options, ..batch }, vec![log]).await;
    assert!(loaded > 0.0 && server.metric("cache_bytes") > loaded);
}
