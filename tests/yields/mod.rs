//! Yield queries, held against sums over the stored diagnoses themselves.

mod export;
mod systematic;

use std::collections::{BTreeMap, BTreeSet};

use faultline_client::v1::{self as pb, DiagnosisStatus, Dimension};
use faultline_client::{Client, File};
use serde_json::Value;

use crate::common::{Circuit, Scratch, Server, faultline, run, send};

/// Streams simulated lots into a server, and returns what was planted.
fn demo(server: &Server, flags: &str) -> Value {
    run(server.command(&["demo", "--json"]).args(flags.split(' '))).ok().json_lines().remove(0)
}

fn json(server: &Server, path: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/{path}"), "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

fn defects(diagnosis: &pb::Diagnosis) -> Vec<Vec<pb::Suspect>> {
    let report = diagnosis.report.clone().unwrap_or_default();
    let best: Vec<_> = report.ranking.into_iter().filter(|it| it.rank == 1).filter_map(|it| it.suspect).collect();
    match report.multiplets.into_iter().next() {
        Some(multiplet) => multiplet.defects.into_iter().map(|defect| defect.suspects).collect(),
        None => Vec::from_iter((!best.is_empty()).then_some(best)),
    }
}

fn names_site(diagnosis: &pb::Diagnosis, site: &str) -> bool {
    defects(diagnosis).concat().iter().any(|suspect| suspect.site == site || suspect.other == site)
}

fn site_bar(site: &str) -> Option<pb::Bar> {
    Some(pb::Bar { by: Dimension::Site.into(), name: site.into() })
}

/// Checks every query against the diagnoses that the filter lists, and returns the number of dies.
async fn check_queries(server: &Server, filter: pb::DiagnosisFilter) -> usize {
    server.settled().await;
    let (client, filter) = (server.client().await, Some(pb::DiagnosisFilter { latest_only: true, ..filter }));
    let request = pb::ListDiagnosesRequest { filter: filter.clone(), page_size: 1000, ..Default::default() };
    let dies: Vec<_> = futures_util::TryStreamExt::try_collect(client.list_diagnoses(request)).await.unwrap();
    check_paretos(&client, &filter, &dies).await;

    let mut sites = BTreeMap::<String, usize>::new();
    dies.iter().flat_map(defects).flatten().for_each(|suspect| *sites.entry(suspect.site).or_default() += 1);
    let site = sites.into_iter().max_by_key(|(_, count)| *count).map_or("none".into(), |(site, _)| site);
    let bar = site_bar(&site);
    for bar in [None, bar.clone()] {
        let wanted = dies.iter().rev().filter(|die| bar.is_none() || names_site(die, &site));
        let wanted: Vec<_> = wanted.map(|die| die.id.clone()).collect();
        let mut request = pb::ListDiesRequest { filter: filter.clone(), bar, page_size: 7, page_token: "".into() };
        let mut listed = Vec::new();
        while listed.is_empty() && !wanted.is_empty() || !request.page_token.is_empty() {
            let page = client.yields().list_dies(request.clone()).await.unwrap().into_inner();
            assert!(!page.dies.is_empty());
            listed.extend(page.dies.into_iter().map(|die| die.diagnosis_id));
            request.page_token = page.next_page_token;
        }
        assert_eq!(listed, wanted);
    }

    let (mut positions, mut lots) = (BTreeMap::<_, [u32; 3]>::new(), BTreeMap::<_, [u32; 3]>::new());
    for diagnosis in &dies {
        let die = diagnosis.die.clone().unwrap();
        let counts = [true, diagnosis.status() != DiagnosisStatus::Passing, names_site(diagnosis, &site)];
        let sums =
            [die.y.zip(die.x).map(|at| positions.entry(at).or_default()), Some(lots.entry(die.lot).or_default())];
        sums.into_iter().flatten().for_each(|sums| (0..3).for_each(|index| sums[index] += u32::from(counts[index])));
    }
    let request = pb::GetWaferMapsRequest { filter: filter.clone(), bar: bar.clone(), each_wafer: false };
    let stack = client.yields().get_wafer_maps(request).await.unwrap().into_inner();
    let drawn =
        stack.maps.iter().flat_map(|map| &map.positions).map(|it| ((it.y, it.x), [it.dies, it.failing, it.named]));
    assert_eq!(drawn.collect::<Vec<_>>(), Vec::from_iter(positions));
    let trend = client.yields().get_trend(pb::GetTrendRequest { filter, bar }).await.unwrap().into_inner();
    let counts = |it: pb::DieCounts| [it.dies, it.failing, it.named].map(|count| count as u32);
    assert_eq!(
        trend.lots.into_iter().map(|lot| (lot.lot, counts(lot.counts.unwrap()))).collect::<BTreeMap<_, _>>(),
        lots
    );
    dies.len()
}

async fn check_paretos(client: &Client, filter: &Option<pb::DiagnosisFilter>, dies: &[pb::Diagnosis]) {
    let kinds = &filter.as_ref().unwrap().kinds;
    let dimensions = ["site", "instance", "module", "cell_type", "kind", "chain"];
    for (index, by) in dimensions.map(|word| Dimension::from_word(word).unwrap()).into_iter().enumerate() {
        let mut wanted = BTreeMap::<String, (f64, BTreeSet<&str>)>::new();
        for (die, suspects) in dies.iter().flat_map(|die| defects(die).into_iter().map(move |it| (die, it))) {
            for it in suspects.iter().filter(|it| kinds.is_empty() || kinds.contains(&it.kind)) {
                let name = [&it.site, &it.instance, &it.module, &it.cell_type, &it.kind, &it.chain][index];
                let (shares, named) = wanted.entry(name.clone()).or_default();
                *shares += 1.0 / suspects.len() as f64;
                named.insert(&die.id);
            }
        }
        let request = pb::GetParetoRequest { filter: filter.clone(), by: by.into(), limit: 10 };
        let pareto = client.yields().get_pareto(request).await.unwrap().into_inner();
        let is_near = |a: f64, b: f64| (a - b).abs() < 1e-4;
        assert!(is_near(pareto.unnamed_defects, wanted.remove("").unwrap_or_default().0), "{by:?}");
        assert_eq!((pareto.counts.unwrap().dies, pareto.bar_count), (dies.len() as u64, wanted.len() as u64));
        for bar in &pareto.bars {
            let (shares, named) = wanted.remove(&bar.name).unwrap();
            assert!(is_near(bar.defects, shares) && bar.dies == named.len() as u64, "{bar:?}");
            assert!(wanted.values().all(|(rest, _)| *rest < shares + 1e-5), "{bar:?} is out of order");
        }
        assert!(is_near(pareto.other_defects, wanted.values().map(|(rest, _)| rest).sum()));
    }
}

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
    let tagged =
        |value: &str| pb::DiagnosisFilter { tags: [("source".into(), value.into())].into(), ..Default::default() };
    assert_eq!(check_queries(&server, tagged("tester")).await, 0);

    // The lab gets dies that name the site, with the fewest places to look at first.
    let (site, client) = (planted["site"].as_str().unwrap(), server.client().await);
    let request = pb::PickLabDiesRequest { filter: Some(tagged("simulation")), bar: site_bar(site), limit: 5 };
    let lab = client.yields().pick_lab_dies(request).await.unwrap().into_inner();
    let naming: Vec<_> = server.diagnoses().await.into_iter().filter(|die| names_site(die, site)).collect();
    assert_eq!((lab.picks.len(), lab.named), (5, naming.len() as u64));
    let worth = |defect: &pb::Defect| {
        defect.confidence / defect.suspects.iter().map(|it| (&it.site, &it.other)).collect::<BTreeSet<_>>().len() as f64
    };
    let all_defects = naming.iter().flat_map(|die| &die.report.as_ref().unwrap().multiplets[0].defects);
    let best = all_defects.filter(|it| it.suspects.iter().any(|it| it.site == site)).map(worth).fold(0.0, f64::max);
    assert!(lab.picks[0].score > best - 0.01, "{best} beats {lab:?}");
    assert!(lab.picks.iter().all(|pick| pick.defect.as_ref().unwrap().suspect.as_ref().unwrap().site == site));

    // The command and the routes give the same JSON, and the command's text names what it should.
    let bar = format!("site:{site}");
    let queries = [
        ("pareto --by cell-type --lot SIM102".into(), "pareto?by=cell_type&lot=SIM102".into(), "NAND2"),
        ("systematic".into(), "systematic".into(), site),
        (
            format!("wafer-maps --each-wafer --site {site}"),
            format!("wafer-maps?each_wafer=true&bar={bar}"),
            "SIM102, wafer 2",
        ),
        (format!("trend --bar {bar} --since 1h"), format!("trend?bar={bar}&since=1h&wafer="), "SIM101"),
        (format!("lab --site {site} --kind sa0,sa1"), format!("lab?bar={bar}&kind=sa0,sa1"), site),
    ];
    for (flags, route, shown) in queries as [(String, String, &str); 5] {
        let ask = |more: &[&str]| {
            run(server.command(&[&["yield"], &flags.split(' ').collect::<Vec<_>>()[..]].concat()).args(more)).ok()
        };
        assert_eq!(ask(&["--json"]).json_lines(), [json(&server, &format!("yield/{route}"))], "{flags}");
        assert!(ask(&[]).stdout.contains(shown), "{flags}");
    }
}

#[tokio::test]
async fn each_die_counts_once_through_retests_deletion_a_crash_a_restore_and_retention() {
    let (mut server, alu, everything) = (Server::start(&[]), Circuit::alu(), pb::DiagnosisFilter::default);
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

    let (scratch, before) = (Scratch::new(), json(&server, "yield/pareto"));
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
        ("export?format=xlsx", 400, "csv or parquet"),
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
