//! Holds the yield queries against plain sums over the stored diagnoses.

use std::collections::{BTreeMap, BTreeSet};

use faultline_client::Client;
use faultline_client::v1::{self as pb, DiagnosisStatus, Dimension};
use futures_util::TryStreamExt;

use super::support::{defects, names_site, site_bar};
use crate::common::Server;

/// Checks every query against the diagnoses that the filter lists, and returns the number of dies.
pub(super) async fn check_queries(server: &Server, filter: pb::DiagnosisFilter) -> usize {
    server.settled().await;
    let client = server.client().await;
    let filter = pb::DiagnosisFilter { latest_only: true, ..filter };
    let request = pb::ListDiagnosesRequest { filter: Some(filter.clone()), page_size: 1000, ..Default::default() };
    let dies = client.list_diagnoses(request).try_collect().await.unwrap();
    let listed = ListedDies { client, filter, dies };

    for word in ["site", "instance", "module", "cell_type", "kind", "chain"] {
        listed.check_pareto(Dimension::from_word(word).unwrap()).await;
    }
    let site = listed.commonest_site();
    listed.check_pages(None).await;
    listed.check_pages(Some(&site)).await;
    listed.check_wafer_map(&site).await;
    listed.check_trend(&site).await;
    listed.dies.len()
}

struct ListedDies {
    client: Client,
    filter: pb::DiagnosisFilter,
    /// The oldest first.
    dies: Vec<pb::Diagnosis>,
}

#[derive(Default)]
struct ExpectedBar<'a> {
    shares: f64,
    diagnosis_ids: BTreeSet<&'a str>,
}

#[derive(Debug, Default, PartialEq)]
struct DieSums {
    dies: u64,
    failing: u64,
    named: u64,
}

impl DieSums {
    fn add(&mut self, diagnosis: &pb::Diagnosis, site: &str) {
        self.dies += 1;
        self.failing += u64::from(diagnosis.status() != DiagnosisStatus::Passing);
        self.named += u64::from(names_site(diagnosis, site));
    }
}

fn name_in(by: Dimension, suspect: &pb::Suspect) -> &str {
    match by {
        Dimension::Unspecified | Dimension::Site => &suspect.site,
        Dimension::Instance => &suspect.instance,
        Dimension::Module => &suspect.module,
        Dimension::CellType => &suspect.cell_type,
        Dimension::Kind => &suspect.kind,
        Dimension::Chain => &suspect.chain,
    }
}

fn is_near(a: f64, b: f64) -> bool {
    (a - b).abs() < 1e-4
}

impl ListedDies {
    fn commonest_site(&self) -> String {
        let mut counts = BTreeMap::<String, usize>::new();
        for suspect in self.dies.iter().flat_map(defects).flatten() {
            *counts.entry(suspect.site).or_default() += 1;
        }
        counts.into_iter().max_by_key(|(_, count)| *count).map_or("none".into(), |(site, _)| site)
    }

    async fn check_pareto(&self, by: Dimension) {
        let kinds = &self.filter.kinds;
        let mut expected = BTreeMap::<String, ExpectedBar>::new();
        for die in &self.dies {
            for suspects in defects(die) {
                for suspect in suspects.iter().filter(|it| kinds.is_empty() || kinds.contains(&it.kind)) {
                    let bar = expected.entry(name_in(by, suspect).into()).or_default();
                    let total: f64 = suspects.iter().map(|it| it.share.unwrap_or(1.0)).sum();
                    bar.shares += suspect.share.unwrap_or(1.0) / total;
                    bar.diagnosis_ids.insert(&die.id);
                }
            }
        }
        let request = pb::GetParetoRequest { filter: Some(self.filter.clone()), by: by.into(), limit: 10 };
        let pareto = self.client.yields().get_pareto(request).await.unwrap().into_inner();
        assert!(is_near(pareto.unnamed_defects, expected.remove("").unwrap_or_default().shares), "{by:?}");
        assert_eq!(pareto.counts.unwrap().dies, self.dies.len() as u64);
        assert_eq!(pareto.bar_count, expected.len() as u64);
        for bar in &pareto.bars {
            let ExpectedBar { shares, diagnosis_ids } = expected.remove(&bar.name).unwrap();
            assert!(is_near(bar.defects, shares) && bar.dies == diagnosis_ids.len() as u64, "{bar:?}");
            assert!(expected.values().all(|later| later.shares < shares + 1e-5), "{bar:?} is out of order");
        }
        assert!(is_near(pareto.other_defects, expected.values().map(|bar| bar.shares).sum()));
    }

    async fn check_pages(&self, site: Option<&str>) {
        let expected = self.dies.iter().rev().filter(|die| site.is_none_or(|site| names_site(die, site)));
        let expected: Vec<_> = expected.map(|die| die.id.clone()).collect();
        let filter = Some(self.filter.clone());
        let mut request =
            pb::ListDiesRequest { filter, bar: site.and_then(site_bar), page_size: 7, ..Default::default() };
        let mut listed = Vec::new();
        loop {
            let page = self.client.yields().list_dies(request.clone()).await.unwrap().into_inner();
            assert_eq!(page.dies.is_empty(), expected.is_empty());
            listed.extend(page.dies.into_iter().map(|die| die.diagnosis_id));
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                break;
            }
        }
        assert_eq!(listed, expected);
    }

    async fn check_wafer_map(&self, site: &str) {
        let mut by_row_and_column = BTreeMap::<_, DieSums>::new();
        for diagnosis in &self.dies {
            let die = diagnosis.die.as_ref().unwrap();
            if let (Some(x), Some(y)) = (die.x, die.y) {
                by_row_and_column.entry((y, x)).or_default().add(diagnosis, site);
            }
        }
        let request =
            pb::GetWaferMapsRequest { filter: Some(self.filter.clone()), bar: site_bar(site), each_wafer: false };
        let stack = self.client.yields().get_wafer_maps(request).await.unwrap().into_inner();
        let mut drawn = Vec::new();
        for at in stack.maps.iter().flat_map(|map| &map.positions) {
            let sums = DieSums { dies: at.dies.into(), failing: at.failing.into(), named: at.named.into() };
            drawn.push(((at.y, at.x), sums));
        }
        assert_eq!(drawn, Vec::from_iter(by_row_and_column));
    }

    async fn check_trend(&self, site: &str) {
        let mut expected = BTreeMap::<String, DieSums>::new();
        for diagnosis in &self.dies {
            expected.entry(diagnosis.die.clone().unwrap().lot).or_default().add(diagnosis, site);
        }
        let request = pb::GetTrendRequest { filter: Some(self.filter.clone()), bar: site_bar(site) };
        let mut counted = BTreeMap::new();
        for lot in self.client.yields().get_trend(request).await.unwrap().into_inner().lots {
            let pb::DieCounts { dies, failing, named, .. } = lot.counts.unwrap();
            counted.insert(lot.lot, DieSums { dies, failing, named });
        }
        assert_eq!(counted, expected);
    }
}
