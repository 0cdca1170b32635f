//! Every query, under filters and through changes to the store.

use faultline_client::File;
use faultline_client::v1::{self as pb, DiagnosisStatus};

use super::oracle::check_queries;
use super::support::{defects, demo, json, names_site, site_bar};
use crate::common::{Circuit, Scratch, Server, faultline, run, send};

#[tokio::test]
async fn every_query_agrees_with_the_diagnoses_under_every_filter() {
    let server = Server::start(&[]);
    let planted = demo(&server, "--lots 2 --dies 62 --planted 30");
    let all = check_queries(&server, pb::DiagnosisFilter::default()).await;
    assert_eq!(all, 4 * 305);
    let middle = server.diagnoses().await[all / 2].create_time;
    let filters = [
        pb::DiagnosisFilter { lot: "SIM102".into(), ..Default::default() },
        pb::DiagnosisFilter { lot: "SIM101".into(), wafer: "2".into(), ..Default::default() },
        pb::DiagnosisFilter { design: "demo_dsp".into(), since: middle, ..Default::default() },
        pb::DiagnosisFilter { until: middle, statuses: vec![DiagnosisStatus::Explained.into()], ..Default::default() },
        pb::DiagnosisFilter { kinds: vec!["sa0".into(), "dom".into()], ..Default::default() },
    ];
    for filter in filters {
        assert!((1..all).contains(&check_queries(&server, filter.clone()).await), "{filter:?}");
    }
    assert_eq!(check_queries(&server, tagged("tester")).await, 0);

    let site = planted["site"].as_str().unwrap();
    check_lab_picks(&server, site).await;
    check_commands_against_routes(&server, site);
}

fn tagged(source: &str) -> pb::DiagnosisFilter {
    pb::DiagnosisFilter { tags: [("source".into(), source.into())].into(), ..Default::default() }
}

/// The lab gets dies that name the site, those where it is likeliest first.
async fn check_lab_picks(server: &Server, site: &str) {
    let client = server.client().await;
    let request = pb::PickLabDiesRequest { filter: Some(tagged("simulation")), bar: site_bar(site), limit: 5 };
    let lab = client.yields().pick_lab_dies(request).await.unwrap().into_inner();
    let naming: Vec<_> = server.diagnoses().await.into_iter().filter(|die| names_site(die, site)).collect();
    assert_eq!((lab.picks.len(), lab.named), (5, naming.len() as u64));
    let worth = |defect: &pb::Defect| {
        defect.suspects.iter().filter(|it| it.site == site && it.other.is_empty()).map(|it| it.share()).sum::<f64>()
    };
    let all_defects = naming.iter().flat_map(|die| &die.report.as_ref().unwrap().multiplets[0].defects);
    let best = all_defects.filter(|it| it.suspects.iter().any(|it| it.site == site)).map(worth).fold(0.0, f64::max);
    assert!(lab.picks[0].score > best - 0.01, "{best} beats {lab:?}");
    assert!(lab.picks.iter().all(|pick| pick.defect.as_ref().unwrap().suspect.as_ref().unwrap().site == site));
}

/// The command and the route give the same JSON, and the command's text names what it should.
fn check_commands_against_routes(server: &Server, site: &str) {
    let check = |flags: &str, route: &str, shown: &str| {
        let words: Vec<_> = ["yield"].into_iter().chain(flags.split(' ')).collect();
        let as_json = run(server.command(&words).arg("--json")).ok();
        assert_eq!(as_json.json_lines(), [json(server, &format!("yield/{route}"))], "{flags}");
        let as_text = run(&mut server.command(&words)).ok();
        assert!(as_text.stdout.contains(shown), "{flags}");
    };
    let bar = format!("site:{site}");
    check("pareto --by cell-type --lot SIM102", "pareto?by=cell_type&lot=SIM102", "NAND2");
    check("systematic", "systematic", site);
    let maps = format!("wafer-maps --each-wafer --site {site}");
    check(&maps, &format!("wafer-maps?each_wafer=true&bar={bar}"), "SIM102, wafer 2");
    check(&format!("trend --bar {bar} --since 1h"), &format!("trend?bar={bar}&since=1h&wafer="), "SIM101");
    check(&format!("lab --site {site} --kind sa0,sa1"), &format!("lab?bar={bar}&kind=sa0,sa1"), site);
}

#[tokio::test]
async fn each_die_counts_once_through_retests_deletion_a_crash_a_restore_and_retention() {
    let mut server = Server::start(&[]);
    let alu = Circuit::alu();
    let everything = pb::DiagnosisFilter::default;
    let client = server.client().await;
    let batch = alu.upload(&client).await;
    let without_header = |file: File| {
        let text = String::from_utf8_lossy(&file.data).into_owned();
        File::new(file.name, text[text.find("pattern,").unwrap()..].to_owned())
    };
    let logs = || (0..30).map(|number| alu.die(number, 1)).chain((30..35).map(|it| without_header(alu.die(it, 1))));
    send(&client, &batch, logs().collect()).await;
    assert_eq!(check_queries(&server, everything()).await, 35);

    let options = Some(pb::DiagnosisOptions { method: "weighted".into(), ..Default::default() });
    let (_, again) = send(&client, &pb::Batch { options, ..batch.clone() }, logs().skip(20).collect()).await;
    let (_, retests) = send(&client, &batch, (0..10).map(|number| alu.die(number, 2)).collect()).await;
    assert_eq!((server.diagnoses().await.len(), check_queries(&server, everything()).await), (60, 35));

    // Without its latest diagnosis a die falls back on the one before, and without any it is gone.
    let only = server.diagnoses().await.swap_remove(15);
    for id in [&retests[0].id, &again[14].id, &only.id] {
        client.diagnoses().delete_diagnosis(pb::DeleteDiagnosisRequest { id: id.clone() }).await.unwrap();
    }
    assert_eq!(check_queries(&server, everything()).await, 34);

    send(&client, &pb::Batch { receipts_only: true, ..batch }, (5..60).map(|number| alu.die(number, 3)).collect())
        .await;
    server.restart(&[]);
    assert_eq!(check_queries(&server, everything()).await, 65);

    let scratch = Scratch::new();
    let before = json(&server, "yield/pareto");
    run(&mut server.command(&["backup", &scratch.path("backup")])).ok();
    run(&mut faultline(&["restore", &scratch.path("backup"), "--data", &scratch.path("data")])).ok();
    let mut restored = Server::start_in(scratch, &[]);
    assert_eq!((json(&restored, "yield/pareto"), check_queries(&restored, everything()).await), (before, 65));

    restored.restart(&["retention_days=1e-9"]);
    run(&mut restored.command(&["compact"])).ok();
    assert_eq!(check_queries(&restored, everything()).await, 0);
    assert_eq!(json(&restored, "yield/dies")["dies"], serde_json::json!([]));
}

#[tokio::test]
async fn a_die_with_too_many_suspects_for_the_index_still_counts() {
    let name = |number: usize| format!("{}{number}", "long_".repeat(20));
    let gates: String = (1..=200).map(|number| format!("{} = BUF({})\n", name(number), name(number - 1))).collect();
    let line = Circuit::new(
        "line",
        format!("INPUT({})\nOUTPUT({})\n{gates}", name(0), name(200)),
        "slow - 0\nslow - 1\n".into(),
    );
    let server = Server::start(&[]);
    let client = server.client().await;
    let (_, dies) = send(&client, &line.upload(&client).await, vec![line.die(0, 1), line.die(1, 1)]).await;
    assert_eq!(defects(&dies[0])[0].len(), 201);
    assert_eq!(check_queries(&server, pb::DiagnosisFilter::default()).await, 2);

    let around = json(&server, &format!("yield/schematic?design=line&site={}", name(7)));
    let cells = [&around["sources"][0], &around["driver"], &around["readers"][0]];
    assert_eq!(cells.map(|cell| cell["name"].as_str().unwrap()), [name(6), name(7), name(8)]);
    assert_eq!(around["readers"][0]["inputs"][0]["net"], name(7));
}

#[test]
fn a_bad_parameter_is_refused_by_name() {
    let server = Server::start(&[]);
    let refusals = [
        ("pareto?lots=A", 400, "no parameter \\\"lots\\\""),
        ("pareto?lot=A&lot=B", 400, "more than once"),
        ("pareto?by=colour", 400, "site, instance"),
        ("pareto?limit=-1", 400, "`limit`"),
        ("pareto?kind=sa2", 400, "sa2"),
        ("pareto?design=none", 404, "no design"),
        ("trend?since=2026", 400, "`since`"),
        ("trend?status=fine", 400, "`status`"),
        ("lab", 400, "no bar"),
        ("dies?bar=G17", 400, "BY:NAME"),
        ("dies?page_token=x", 400, "page token"),
        ("systematic?significance=NaN", 400, "significance"),
        ("export?format=xlsx", 400, "csv, parquet or lyrdb"),
    ];
    for (route, status, cause) in refusals {
        let answer = server.http("GET", &format!("/api/v1/yield/{route}"), "");
        assert!(answer.0 == status && answer.1.contains(cause), "{route}: {answer:?}");
    }
    for time in ["2026-03-01", "2026-03-01T08:00:00Z", "2026-03-01T08:00:00+02:00", "1772352000000", "12h"] {
        json(&server, &format!("yield/trend?since={time}"));
    }
    run(&mut server.command(&["yield", "lab"])).fails(2, "--site");
}
