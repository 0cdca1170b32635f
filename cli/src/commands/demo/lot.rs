//! Simulated lots: round wafers whose dies fail more often near the edge, with random defects of every kind.

use anyhow::{Context, Result};
use faultline_client::File;
use faultline_core::{ChipLayout, Failure, Family, Fault, Kind, PatternSet, SiteId, inject};
use faultline_formats::{LogFormat, Patterns, write_log};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::chip::DemoRandom;

/// In dies.
const RADIUS: i32 = 10;
/// A lot has enough wafers for at most one die in this many to fail.
const DIES_PER_FAILURE: usize = 5;
/// How often each kind is drawn. One that the patterns miss is drawn again.
const KINDS: [(Kind, usize); 10] = [
    (Kind::StuckAt0, 32),
    (Kind::StuckAt1, 32),
    (Kind::SlowToRise, 11),
    (Kind::SlowToFall, 11),
    (Kind::Dominant, 4),
    (Kind::WiredAnd, 1),
    (Kind::WiredOr, 1),
    (Kind::Erratic, 4),
    (Kind::Chain0, 2),
    (Kind::Chain1, 2),
];
/// The chance that a die with a defect has a further one.
const FURTHER_DEFECT: f64 = 0.12;
const ATTEMPTS: usize = 10_000;

pub(super) struct DemoLot {
    pub(super) name: String,
    pub(super) failing: usize,
    /// How many of the failing dies have the planted defect.
    pub(super) planted: usize,
}

#[derive(Clone, Copy)]
pub(super) struct DemoDie {
    wafer: usize,
    x: i32,
    y: i32,
    pub(super) fails: bool,
    is_planted: bool,
}

impl DemoLot {
    /// Its dies in the order of testing, on enough wafers for `capacity` failing ones.
    pub(super) fn dies(&self, capacity: usize, random: &mut DemoRandom) -> Vec<DemoDie> {
        let square = (-RADIUS..=RADIUS).flat_map(|y| (-RADIUS..=RADIUS).map(move |x| (x, y)));
        let round: Vec<_> = square.filter(|(x, y)| x * x + y * y < RADIUS * RADIUS).collect();
        let wafers = (capacity * DIES_PER_FAILURE).div_ceil(round.len());
        let on_wafer =
            |wafer| round.iter().map(move |&(x, y)| DemoDie { wafer, x, y, fails: false, is_planted: false });
        let mut dies: Vec<DemoDie> = (1..=wafers).flat_map(on_wafer).collect();
        let distance = |die: &DemoDie, x: f64, y: f64| {
            (f64::from(die.x) / f64::from(RADIUS) - x).hypot(f64::from(die.y) / f64::from(RADIUS) - y)
        };
        // The planted defect clusters to one side, as one from a misaligned tool would.
        for die in pick(&mut dies, self.planted, random, |die| 0.001 + (-14.0 * distance(die, 0.5, -0.4).powi(2)).exp())
        {
            die.fails = true;
            die.is_planted = true;
        }
        for die in
            pick(&mut dies, self.failing - self.planted, random, |die| 1.0 + 5.0 * distance(die, 0.0, 0.0).powi(6))
        {
            die.fails = true;
        }
        dies
    }
}

/// That many of the passing dies, each with a chance in proportion to its weight.
fn pick<'a>(
    dies: &'a mut [DemoDie],
    count: usize,
    random: &mut DemoRandom,
    weight: impl Fn(&DemoDie) -> f64,
) -> Vec<&'a mut DemoDie> {
    let passing = dies.iter_mut().filter(|die| !die.fails);
    let mut keyed: Vec<_> = passing.map(|die| (-random.random::<f64>().ln() / weight(die), die)).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    keyed.into_iter().take(count).map(|(_, die)| die).collect()
}

/// A stuck-at fault on a random site of a cell, which the patterns detect.
fn systematic_fault(set: &PatternSet, random: &mut DemoRandom) -> Result<Fault> {
    let sites = set.netlist().logic_sites();
    let mut order: Vec<usize> = (0..sites.len()).filter(|&site| sites[site].instance.is_some()).collect();
    order.shuffle(random);
    let kind = if random.random() { Kind::StuckAt0 } else { Kind::StuckAt1 };
    let mut faults = order.into_iter().map(|site| Fault::new(SiteId::new(site), kind));
    faults.find(|&fault| is_visible(set, fault)).context("the patterns detect no stuck-at fault")
}

/// Whether the patterns detect it. A defect in the logic is kept off the shift path, where it would break the chain.
fn is_visible(set: &PatternSet, fault: Fault) -> bool {
    let shifts =
        |site| [Kind::StuckAt0, Kind::StuckAt1].iter().any(|&it| Fault::new(site, it).blocks_the_shift(set.layout()));
    let is_misplaced = fault.kind.family() != Family::Chain && fault.other.into_iter().chain([fault.site]).any(shifts);
    !is_misplaced && inject(set, &[fault]).is_ok_and(|failures| !failures.is_empty())
}

/// The defects that dies can get.
pub(super) struct DefectMix {
    pub(super) planted: Fault,
    /// A kind is listed as often as it should be drawn.
    kinds: Vec<Kind>,
    /// With it, only nets that run side by side are bridged.
    layout: Option<ChipLayout>,
}

impl DefectMix {
    /// With no `kinds`, random defects are of every family.
    pub(super) fn new(
        set: &PatternSet,
        kinds: &[Kind],
        layout: Option<ChipLayout>,
        random: &mut DemoRandom,
    ) -> Result<Self> {
        let usual = KINDS.into_iter().flat_map(|(kind, weight)| std::iter::repeat_n(kind, weight));
        let kinds = if kinds.is_empty() { usual.collect() } else { kinds.to_vec() };
        Ok(Self { planted: systematic_fault(set, random)?, kinds, layout })
    }
}

fn random_fault(set: &PatternSet, defects: &DefectMix, random: &mut DemoRandom) -> Option<Fault> {
    let netlist = set.netlist();
    let kind = *defects.kinds.choose(random)?;
    let fault = match kind.family() {
        Family::Bridge => {
            let site = *netlist.net_drivers().choose(random)?;
            let other = match &defects.layout {
                Some(layout) => layout.neighbours(netlist.sites()[site.index()].net)?.choose(random)?.driver,
                None => *netlist.net_drivers().choose(random)?,
            };
            Fault::bridge(site, kind, other)
        }
        Family::Chain => Fault::new(netlist.registers().choose(random)?.site?, kind),
        _ => Fault::new(SiteId::new(random.random_range(..netlist.logic_sites().len())), kind),
    };
    is_visible(set, fault).then_some(fault)
}

impl DemoDie {
    pub(super) fn log(
        &self,
        lot: &str,
        patterns: &Patterns,
        defects: &DefectMix,
        random: &mut DemoRandom,
    ) -> Result<File> {
        let Self { wafer, x, y, .. } = *self;
        let x = x + RADIUS;
        let y = y + RADIUS;
        let attempts = (0..10).find_map(|_| self.failures(patterns.set(), defects, random));
        let rows = write_log(patterns, &attempts.context("the patterns detect too few defects")?, LogFormat::Native)?;
        let text = format!("# lot: {lot}\n# wafer: {wafer}\n# x: {x}\n# y: {y}\n{rows}");
        Ok(File::new(format!("{lot}_w{wafer}_x{x}_y{y}.csv"), text))
    }

    fn failures(&self, set: &PatternSet, defects: &DefectMix, random: &mut DemoRandom) -> Option<Vec<Failure>> {
        if !self.fails {
            return Some(Vec::new());
        }
        let mut faults = Vec::from_iter(self.is_planted.then_some(defects.planted));
        while faults.is_empty() || random.random_bool(FURTHER_DEFECT) {
            faults.push((0..ATTEMPTS).find_map(|_| random_fault(set, defects, random))?);
        }
        inject(set, &faults).ok().filter(|failures| !failures.is_empty())
    }
}
