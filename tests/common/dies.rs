//! Circuits, and the logs of simulated dies.

use faultline_client::v1::diagnose_response::Event;
use faultline_client::{Client, DesignFiles, File, v1 as pb};
use faultline_core::{Fault, Kind, SiteId};
use faultline_formats::{Design, LogFormat, Patterns, Source, write_log};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A design with one pattern set.
pub(crate) struct Circuit {
    pub(crate) name: String,
    pub(crate) netlist: String,
    pub(crate) pattern_text: String,
    patterns: Patterns,
}

impl Circuit {
    pub(crate) fn new(name: &str, netlist: String, pattern_text: String) -> Self {
        let design = Design::read(&[Source::new(name, &netlist)], &[], None).unwrap();
        let patterns = Patterns::read(&design, Source::new(name, &pattern_text)).unwrap();
        Self { name: name.into(), netlist, pattern_text, patterns }
    }

    /// The example design.
    pub(crate) fn alu() -> Self {
        let (netlist, patterns) =
            (include_str!("../../examples/alu.bench"), include_str!("../../examples/alu.patterns"));
        Self::new("alu", netlist.into(), patterns.into())
    }

    /// Uploads it, and returns a batch for its logs.
    pub(crate) async fn upload(&self, client: &Client) -> pb::Batch {
        let mut files = DesignFiles::default();
        files.netlists.push(File::new(format!("{}.bench", self.name), self.netlist.clone()));
        let design = client.upload_design(files).await.unwrap().id;
        client.upload_pattern_set(&design, File::new("patterns.txt", self.pattern_text.clone())).await.unwrap();
        pb::Batch { design, ..Default::default() }
    }

    /// The log of die `number`, which has this many random stuck-at faults and a place of its own.
    pub(crate) fn die(&self, number: usize, faults: usize) -> File {
        let (set, mut random) = (self.patterns.set(), Xoshiro256PlusPlus::seed_from_u64(number as u64));
        let failures = loop {
            let sites = rand::seq::index::sample(&mut random, set.netlist().sites().len(), faults);
            let fault =
                |site| Fault::new(SiteId::new(site), if random.random() { Kind::StuckAt0 } else { Kind::StuckAt1 });
            let failures = faultline_core::inject(set, &sites.into_iter().map(fault).collect::<Vec<_>>()).unwrap();
            if !failures.is_empty() {
                break failures;
            }
        };
        let place = format!("# lot: L{}\n# wafer: {}\n# x: {}\n# y: 0\n", number / 100, number / 10 % 10, number % 10);
        File::new(format!("die{number}.csv"), place + &write_log(&self.patterns, &failures, LogFormat::Native).unwrap())
    }
}

/// Sends logs on one stream. Returns the receipts, and the diagnoses in the order of their logs.
pub(crate) async fn send(
    client: &Client,
    batch: &pb::Batch,
    logs: Vec<File>,
) -> (Vec<pb::Receipt>, Vec<pb::Diagnosis>) {
    let mut responses = client.diagnose(batch.clone(), futures_util::stream::iter(logs)).await.unwrap();
    let (mut receipts, mut diagnoses) = (Vec::new(), std::collections::BTreeMap::new());
    while let Some(response) = tokio::time::timeout(super::PATIENCE, responses.message()).await.unwrap().unwrap() {
        match response.event.unwrap() {
            Event::Receipt(receipt) => receipts.push(receipt),
            Event::Diagnosis(diagnosis) => {
                assert!(diagnoses.insert((response.file_index, response.log_index), diagnosis).is_none())
            }
        }
    }
    (receipts, diagnoses.into_values().collect())
}
