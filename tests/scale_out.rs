//! A server with workers on NATS. `soak.rs` kills them at random.

use std::time::Duration;

use faultline_client::File;
use faultline_client::v1::DiagnosisStatus;
use tokio::time::timeout;

use crate::common::{Circuit, Nats, Server, eventually, run, send, status_of};
use crate::fairness::{send_to_endless_design, until_busy};

const LEASE: &str = "nats_lease_seconds=1";

#[tokio::test]
#[ignore = "needs nats-server"]
async fn workers_give_the_results_of_a_single_process_whatever_the_sizes() {
    // With so small a payload, some logs and results must go through the object store.
    let mut nats = Nats::start("max_payload: 140000").await;
    let front = Server::start(&[&nats.setting(), LEASE]);
    let single = Server::start(&[]);
    let alu = Circuit::alu();
    // A fault on this run of buffers has a hundred suspects with long names.
    let name = |number: usize| if number == 0 { "enable".into() } else { format!("{}{number}", "n".repeat(900)) };
    let buffers: String = (0..100).map(|number| format!("{} = BUFF({})\n", name(number + 1), name(number))).collect();
    let netlist = format!("{}{buffers}OUTPUT(far)\nfar = BUFF({})\n", alu.netlist, name(100));
    let alu = Circuit::new("alu", netlist, alu.pattern_text);
    let mut logs: Vec<_> = (0..11).map(|number| alu.die(number, 1 + number % 2)).collect();
    logs.push(alu.log_of(&["far sa0"]));
    logs.push(File::new("large.csv", ["#\n".repeat(100_000).as_bytes(), &alu.die(50, 2).data].concat()));
    logs.push(File::new(
        "two.cpp",
        "Chip a pad state pattern 1 position 5 value 1\nChip b pad state pattern 1 position 6 value 0\n",
    ));
    let results = async |server: &Server| {
        let client = server.client().await;
        let diagnoses = send(&client, &alu.upload(&client).await, logs.clone()).await.1;
        diagnoses.into_iter().map(|it| (it.id, it.warnings, it.report.unwrap())).collect::<Vec<_>>()
    };
    let workers = [nats.worker(&["log_level=debug"]), nats.worker(&["log_level=debug"])];
    let expected = results(&single).await;
    assert!(expected.iter().any(|(.., report)| prost::Message::encoded_len(report) > 140_000));
    assert_eq!((expected.len(), results(&front).await), (15, expected));
    assert!(workers[0].log().matches("finished").count() >= 15, "each job ran on a worker");
    assert!(!Nats::password_is_in(&(front.process.log() + &workers[0].log())));

    let bucket = jetstream(&nats).await.get_object_store("faultline").await.unwrap();
    let objects = async || futures_util::StreamExt::count(bucket.list().await.unwrap()).await;
    assert_eq!(objects().await, 4, "the design, its patterns and two log files");
    run(&mut front.command(&["delete", "design", "alu"])).ok();
    assert_eq!(objects().await, 0);
    nats.restart(true);
    assert_eq!(results(&front).await.len(), 15);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_change_of_nats_replicas_reaches_the_streams_that_exist() {
    let cluster = Nats::start_cluster(2).await;
    let jetstream = jetstream(&cluster[0]).await;
    let have_copies = async |copies: usize| {
        for name in ["faultline-jobs", "OBJ_faultline"] {
            // A cluster that has no leader yet does not answer.
            let stream = timeout(Duration::from_millis(500), jetstream.get_stream(name)).await.ok()?.ok()?;
            let followers = stream.cached_info().cluster.as_ref()?.replicas.len();
            (followers + 1 == copies).then_some(())?;
        }
        Some(())
    };
    let mut front = Server::start(&[&cluster[0].setting()]);
    eventually("the streams have one copy", async || have_copies(1).await).await;
    front.restart(&[&cluster[0].setting(), "nats_replicas=2"]);
    eventually("the streams have two copies", async || have_copies(2).await).await;
}

async fn jetstream(nats: &Nats) -> async_nats::jetstream::Context {
    let url: async_nats::ServerAddr = nats.setting().split_once('=').unwrap().1.parse().unwrap();
    let options = async_nats::ConnectOptions::with_user_and_password(
        url.username().unwrap().into(),
        url.password().unwrap().replace("%3D", "="),
    );
    async_nats::jetstream::new(options.connect(url).await.unwrap())
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn heartbeats_keep_a_long_job_and_cancelling_frees_its_worker() {
    let nats = Nats::start("").await;
    let front = Server::start(&[&nats.setting(), "nats_lease_seconds=2"]);
    let alu = Circuit::alu();
    let client = front.client().await;
    let _worker = nats.worker(&[]);
    let batch = alu.upload(&client).await;
    send(&client, &batch, vec![alu.die(0, 1)]).await;
    let id = Circuit::start_endless_job(&client).await;
    tokio::time::sleep(std::time::Duration::from_millis(3000)).await;
    let redelivered = consumer(&nats, &id).await.unwrap().num_redelivered;
    assert_eq!((status_of(&client, &id, false).await.status(), redelivered), (DiagnosisStatus::Running, 0));
    run(&mut front.command(&["cancel", &id])).ok();
    assert!(send(&client, &batch, vec![alu.die(1, 1)]).await.1[0].report.is_some());
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn cancelling_a_queued_job_holds_up_no_other() {
    let nats = Nats::start("").await;
    // With so long a lease, a job that NATS passes over would not be offered again in time.
    let front = Server::start(&[&nats.setting(), "nats_lease_seconds=600"]);
    let alu = Circuit::alu();
    let client = front.client().await;
    let batch = faultline_client::v1::Batch { receipts_only: true, ..alu.upload(&client).await };
    let receipts = send(&client, &batch, Vec::from_iter((0..6).map(|number| alu.die(number, 1)))).await.0;
    let queued = async |jobs| (consumer(&nats, &batch.design).await?.num_pending == jobs).then_some(());
    eventually("all are on the queue", async || queued(6).await).await;
    run(&mut front.command(&["cancel", &receipts[3].diagnosis_id])).ok();
    eventually("the others stay there", async || queued(5).await).await;
    let _worker = nats.worker(&[]);
    assert_eq!(front.settled().await.iter().filter(|diagnosis| diagnosis.report.is_some()).count(), 5);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_job_that_keeps_killing_workers_is_set_aside() {
    let nats = Nats::start("").await;
    let front = Server::start(&[&nats.setting(), LEASE]);
    let client = front.client().await;
    let id = Circuit::start_endless_job(&client).await;
    for attempt in 1..=2 {
        let killed = nats.worker(&["job_attempts=2"]);
        until_busy(&front, &killed, &id, attempt).await;
    }
    let _worker = nats.worker(&["job_attempts=2"]);
    assert!(status_of(&client, &id, true).await.error.unwrap().cause.contains("set aside"));
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn neither_a_workers_clean_stop_nor_waiting_in_one_that_dies_counts_against_a_job() {
    let nats = Nats::start("").await;
    let front = Server::start(&[&nats.setting(), LEASE]);
    let client = front.client().await;
    let settings = ["job_attempts=1", "drain_seconds=0"];
    let endless = Circuit::start_endless_job(&client).await;
    for _ in 0..2 {
        let mut stopped = nats.worker(&settings);
        until_busy(&front, &stopped, &endless, 1).await;
        stopped.signal("TERM");
        assert_eq!(stopped.exit_code().await, Some(0));
    }
    let mut killed = nats.worker(&settings);
    until_busy(&front, &killed, &endless, 1).await;
    let waiting = send_to_endless_design(&client, vec![Circuit::multiplier(24, 512).die(1, 1)]).await.remove(0);
    let has_both = async || (consumer(&nats, &endless).await?.num_ack_pending == 2).then_some(());
    eventually("the worker has both jobs", has_both).await;
    until_busy(&front, &killed, &endless, 1).await;
    killed.kill();

    let _worker = nats.worker(&settings);
    assert!(status_of(&client, &endless, true).await.error.unwrap().cause.contains("set aside"));
    assert!(status_of(&client, &waiting, true).await.report.is_some());
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_design_that_fills_the_queue_and_the_worker_holds_up_no_other() {
    let nats = Nats::start("").await;
    let front = Server::start(&[&nats.setting(), "nats_jobs=4"]);
    let client = front.client().await;
    let worker = nats.worker(&[]);
    let endless = Circuit::start_endless_job(&client).await;
    until_busy(&front, &worker, &endless, 1).await;
    let large = Circuit::multiplier(24, 512);
    send_to_endless_design(&client, (1..6).map(|number| large.die(number, 1)).collect()).await;

    let alu = Circuit::alu();
    send(&client, &alu.upload(&client).await, (0..10).map(|number| alu.die(number, 1)).collect()).await;
    let diagnoses = front.diagnoses().await;
    assert_eq!((diagnoses.len(), diagnoses.iter().filter(|it| it.report.is_some()).count()), (16, 10));
}

/// The consumer of the design that owns `id`.
async fn consumer(nats: &Nats, id: &str) -> Option<async_nats::jetstream::consumer::Info> {
    let queue = jetstream(nats).await.get_stream("faultline-jobs").await.ok()?;
    let design = id.split('-').next()?;
    queue.consumer_info(format!("workers-v{}-{design}", faultline_core::ENGINE_VERSION)).await.ok()
}
