//! The compressed, clock-controlled and launch-on-shift sample sets, against the independent tester.

use std::path::PathBuf;

use faultline_core::{Fault, Kind, PatternSet, SiteId, inject};
use faultline_formats::{Design, PatternOptions, PatternSource, Patterns, Source, included_files};

use crate::common::shared;
use crate::scan_support::{random_patterns, scratch, stil_tester, written};

/// What each set has, as the README of the sets describes it.
const FEATURES: [(&str, &[&str]); 13] = [
    ("dftmax", &["multiplexers steered", "compactor: XOR, from 24 chains to 4"]),
    ("dftmax_bypass", &[]),
    ("edt", &["decompressor: linear", "5 chains to 1 scan-outs, with masks that change with each pattern"]),
    ("two_clocks", &[]),
    ("two_clocks_dftmax", &["multiplexers steered", "compactor: XOR"]),
    ("pll", &["clock controller"]),
    ("pll_dftmax", &["multiplexers steered", "compactor: XOR", "clock controller"]),
    ("launch_on_shift", &["launch on shift"]),
    ("ring", &["decompressor: linear", "compactor: XOR"]),
    ("conv", &["decompressor: linear", "compactor: convolutional"]),
    ("mux", &["multiplexers steered", "masks that change with each shift"]),
    ("mbist1", &[]),
    ("glbl_cfg", &[]),
];

/// A row of `sets.tsv`.
pub(crate) struct SampleSet {
    /// The netlist, the library and the patterns.
    pub(crate) paths: [PathBuf; 3],
    tester_flags: Vec<String>,
    pub(crate) design: Design,
}

impl SampleSet {
    pub(crate) fn new(name: &str) -> SampleSet {
        let data = shared().join("data");
        let table = std::fs::read_to_string(data.join("vendor/sets.tsv")).unwrap();
        let row: Vec<&str> =
            table.lines().find(|row| row.starts_with(&format!("{name}\t"))).unwrap().split('\t').collect();
        let paths = [1, 2, 3].map(|column| data.join(row[column]));
        let [netlist, library] = [0, 1].map(|file| std::fs::read(&paths[file]).unwrap());
        let design = Design::read(&[Source::new(row[1], &netlist)], &[Source::new(row[2], &library)], None).unwrap();
        SampleSet { paths, tester_flags: row[5].split_whitespace().map(String::from).collect(), design }
    }

    pub(crate) fn text(&self) -> Vec<u8> {
        std::fs::read(&self.paths[2]).unwrap()
    }

    pub(crate) fn read(&self, stil: &[u8]) -> Patterns {
        let file = Source::new("patterns", stil);
        let names = included_files(file);
        let included: Vec<Vec<u8>> =
            names.iter().map(|name| std::fs::read(self.paths[2].with_file_name(name)).unwrap()).collect();
        let includes: Vec<Source> = names.iter().zip(&included).map(|(name, bytes)| Source::new(name, bytes)).collect();
        let mut options = PatternOptions::default();
        options.includes = &includes;
        Patterns::read(&self.design, PatternSource { file, options }).unwrap_or_else(|error| panic!("{error}"))
    }
}

fn check_and_write(name: &str) {
    let sample = SampleSet::new(name);
    let patterns = sample.read(&sample.text());
    let set = patterns.set();
    assert_eq!((patterns.check().mismatches, set.check().unpredicted), (0, 0), "{:?}", patterns.check());
    assert!(patterns.warnings().is_empty(), "{:?}", patterns.warnings());
    let expected = FEATURES.iter().find(|row| row.0 == name).unwrap().1;
    let found = patterns.scan_features();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(|(line, part)| line.contains(part)),
        "{found:?}"
    );

    // New patterns are read back as they were meant, and the good chip passes them on the independent tester.
    let generated = random_patterns(&patterns, 2);
    let unload = generated.iter().flat_map(|it| &it.pattern.expected.as_ref().unwrap()[..set.layout().point_count(0)]);
    assert!(unload.filter(|bit| bit.known().is_some()).count() > generated.len());
    let (text, again) = written(&sample.design, &patterns, &generated);
    assert_eq!(again.scan_features(), found);
    let path = scratch("vendor_sets").join(format!("{name}.stil"));
    std::fs::write(&path, text).unwrap();
    let flags: Vec<&str> = sample.tester_flags.iter().map(String::as_str).collect();
    let log = stil_tester(&shared(), [&sample.paths[0], &sample.paths[1], &path], &flags);
    assert_eq!(log.lines().count(), 1, "{log}");
}

macro_rules! sets {
    ($($name:ident)*) => {$(
        #[test]
        #[ignore = "needs ../shared and Python"]
        fn $name() {
            check_and_write(stringify!($name));
        }
    )*};
}

sets!(dftmax dftmax_bypass edt two_clocks two_clocks_dftmax pll pll_dftmax launch_on_shift ring conv mux mbist1 glbl_cfg);

#[test]
#[ignore = "needs ../shared"]
fn fast_clocks_are_found_without_clock_structures() {
    let sample = SampleSet::new("pll");
    let mut text = String::new();
    std::io::Read::read_to_string(&mut flate2::read::GzDecoder::new(&sample.text()[..]), &mut text).unwrap();
    assert!(text.contains(" PLL "));
    let patterns = sample.read(text.replace(" PLL ", " Reference ").as_bytes());
    assert_eq!(patterns.check().mismatches, 0);
    assert!(patterns.scan_features()[0].contains("free-running wclk, rclk,"), "{:?}", patterns.scan_features());
}

#[test]
#[ignore = "needs ../shared"]
fn folded_patterns_fail_as_the_whole_ones_do() {
    for name in ["pll", "pll_dftmax"] {
        let sample = SampleSet::new(name);
        let patterns = sample.read(&sample.text());
        let whole = patterns.set();
        let folded = whole.folded().unwrap();
        let frames = |set: &PatternSet| (0..set.len()).map(|pattern| set.timings(pattern).len()).sum::<usize>();
        assert!(10 * frames(folded) < frames(whole), "{} of {}", frames(folded), frames(whole));

        let netlist = whole.netlist();
        let mut failing = 0;
        for site in (0..netlist.logic_sites().len()).step_by(13).map(SiteId::new) {
            let pin = netlist.site_name(site);
            let is_data_pin = ["/D", "/I0", "/I1", "/B1"].iter().any(|end| pin.ends_with(end));
            let kinds = if is_data_pin { &[Kind::SlowToRise, Kind::StuckAt1][..] } else { &[Kind::SlowToFall] };
            for &kind in kinds.iter().filter(|_| !pin.starts_with("occ_") && !pin.starts_with("snps_clk_chain")) {
                let failures = inject(whole, &[Fault::new(site, kind)]).unwrap();
                failing += usize::from(!failures.is_empty());
                assert_eq!(inject(folded, &[Fault::new(site, kind)]).unwrap(), failures, "{pin} {kind:?}");
            }
        }
        assert!(failing > 100, "{failing}");
    }
}
