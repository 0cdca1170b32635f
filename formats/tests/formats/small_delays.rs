//! Diagnosis with an SDF file, on dies from the tests' own timed simulator.

use std::sync::Arc;

use faultline_core::*;
use faultline_formats::{Design, Source, read_sdf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::timed_chip::TimedChip;

const FLIP_FLOPS: usize = 40;
const GATES: usize = 200;
const PATTERNS: usize = 128;
const DIES_PER_DESIGN: u32 = 6;
/// How far each gate of a die may be from the SDF file.
const GATE_SPREAD: f64 = 0.1;
/// The real clock period against the longest path.
const GUARD_BAND: f64 = 1.1;

/// A design on one scan chain, with random launch-on-capture patterns.
struct TimedTest {
    chip: TimedChip,
    set: Arc<PatternSet>,
    loads: Vec<Vec<bool>>,
    delays: Arc<Delays>,
    /// In nanoseconds.
    period: f64,
}

struct LateDie {
    site: SiteId,
    extra: f64,
    evidence: [Evidence; 1],
}

impl TimedTest {
    fn new(random: &mut Xoshiro256PlusPlus) -> TimedTest {
        let chip = TimedChip::random(random, FLIP_FLOPS, GATES);
        let [verilog, liberty, sdf] = [chip.verilog(), TimedChip::liberty(), chip.sdf()];
        let design = Design::read(&[Source::new("chip.v", &verilog)], &[Source::new("lib", &liberty)], None).unwrap();
        let delays = Arc::new(read_sdf(&design, Source::new("chip.sdf", &sdf)).unwrap().delays);
        let netlist = design.netlist();
        let cells = (0..chip.flip_flops).map(|register| ScanCell::new(RegisterId::new(register), false));
        let chains = vec![Chain::new("chain", cells.collect())];
        let layout = ScanLayout::new(netlist, chains, vec![ScanPin::new("out", vec![0], false)]).unwrap();
        let mut builder = PatternSetBuilder::new(netlist.clone(), Arc::new(layout));
        let loads: Vec<Vec<bool>> = (0..PATTERNS).map(|_| (0..FLIP_FLOPS).map(|_| random.random()).collect()).collect();
        for (number, load) in (0..).zip(&loads) {
            // The clock is low before each frame's step, and high after it.
            let frames =
                [false, true].map(|at_speed| Frame::new(Timing::new(at_speed, false), vec![Bit::Zero, Bit::One]));
            builder.push(&Pattern::new(number, load.iter().map(|&bit| bit.into()).collect(), frames.into())).unwrap();
        }
        let period = GUARD_BAND * delays.longest_path();
        let test = TimedTest { chip, set: Arc::new(builder.finish(Vec::new())), loads, delays, period };
        assert_eq!(test.failures(&test.chip, PATTERNS), []);
        test
    }

    fn failures(&self, die: &TimedChip, patterns: usize) -> Vec<Failure> {
        let mut failures = Vec::new();
        for (pattern, load) in self.loads[..patterns].iter().enumerate() {
            for (cell, level) in die.capture(load, 1e3 * self.period).into_iter().rev().enumerate() {
                let point = PointId::new(cell);
                failures
                    .extend((self.set.expected(pattern, point) != level.into()).then_some(Failure { pattern, point }));
            }
        }
        failures
    }

    /// A die that fails at least three patterns.
    fn die(&self, random: &mut Xoshiro256PlusPlus) -> LateDie {
        loop {
            let mut die = self.chip.varied(random, GATE_SPREAD);
            let extra = self.period * random.random_range(0.3..0.9);
            let site = self.set.netlist().find_site(&die.add_defect(random, 1e3 * extra)).unwrap();
            if self.failures(&die, PATTERNS / 4).is_empty() {
                continue;
            }
            let failures = self.failures(&die, PATTERNS);
            if failures.chunk_by(|a, b| a.pattern == b.pattern).count() >= 3 {
                return LateDie { site, extra, evidence: [Evidence::new(self.set.clone(), FailLog::new(failures))] };
            }
        }
    }
}

/// Sums over dies, for the first multiplet.
#[derive(Debug, Default)]
struct Score {
    /// The true site is listed.
    listed: u32,
    /// It has the largest share of its defect. A tie between n suspects counts 1/n.
    first: f64,
    share: f64,
    /// It has a range of extra delay, the range holds the true delay, and it has an upper end.
    ranged: u32,
    in_range: u32,
    bounded: u32,
    /// Of the ranges with an upper end, in clock periods.
    width: f64,
}

impl Score {
    /// `margin` is how much longer the real period is than the one that the diagnosis assumes.
    fn add(&mut self, die: &LateDie, options: &Options, margin: f64) {
        let diagnosis = diagnose(&die.evidence, options, &Cancel::default()).unwrap();
        let is_true = |fault: &Fault| fault.site == die.site;
        let mut defects = diagnosis.multiplets.iter().take(1).flat_map(|multiplet| &multiplet.defects);
        let Some(defect) = defects.find(|defect| defect.suspects.iter().any(is_true)) else { return };
        let at_site = defect.suspects.iter().zip(&defect.details).filter(|(fault, _)| is_true(fault));
        let detail = at_site.map(|(_, detail)| detail).max_by(|a, b| a.share.total_cmp(&b.share)).unwrap();
        let rivals = Vec::from_iter(defect.details.iter().filter(|other| other.share > 0.999 * detail.share));
        self.listed += 1;
        self.share += detail.share;
        if rivals.iter().all(|other| other.share < 1.001 * detail.share) {
            self.first += 1.0 / rivals.len() as f64;
        }
        let Some(range) = detail.extra_delay else { return };
        assert_eq!(range.is_period_stated, options.clock_period.is_some());
        self.ranged += 1;
        self.in_range += u32::from((range.least..=range.most.unwrap_or(f64::MAX)).contains(&(die.extra - margin)));
        if let Some(most) = range.most {
            self.bounded += 1;
            self.width += (most - range.least) / range.clock_period;
        }
    }
}

#[derive(Debug, Default)]
struct Scores {
    without_sdf: Score,
    stated_period: Score,
    longest_path: Score,
}

fn measure(designs: u64) -> Scores {
    let mut scores = Scores::default();
    for seed in 0..designs {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let test = TimedTest::new(random);
        for _ in 0..DIES_PER_DESIGN {
            let die = test.die(random);
            let mut options = Options::default();
            scores.without_sdf.add(&die, &options, 0.0);
            options.delays = Some(test.delays.clone());
            scores.longest_path.add(&die, &options, test.period - test.delays.longest_path());
            options.clock_period = Some(test.period);
            scores.stated_period.add(&die, &options, 0.0);
        }
    }
    scores
}

/// Set `FAULTLINE_TIMED_DESIGNS` to measure on more designs than one.
#[test]
fn slack_ranks_the_true_site_no_worse_and_its_range_holds_the_true_delay() {
    let designs = std::env::var("FAULTLINE_TIMED_DESIGNS").map_or(1, |count| count.parse().unwrap());
    let scores = measure(designs);
    println!("{scores:#?}");
    let dies = designs as u32 * DIES_PER_DESIGN;
    for score in [&scores.stated_period, &scores.longest_path] {
        assert_eq!(score.listed, scores.without_sdf.listed);
        assert!(score.share >= 0.95 * scores.without_sdf.share);
        assert!(2 * score.ranged >= dies && 10 * score.in_range >= 9 * score.ranged);
        assert!(score.bounded > 0 && score.width < 0.25 * f64::from(score.bounded));
    }
    assert_eq!(scores.without_sdf.ranged, 0);
}
