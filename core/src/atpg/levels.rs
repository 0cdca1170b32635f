//! Packs many wanted levels into few patterns that also detect given faults.
//!
//! Random patterns leave a tenth of a design's nets at one level. To see a fault while each of those has the other, they
//! are fitted one by one into cubes that detect it, the hardest first. Nothing is proved, and the caller simulates.

use std::cmp::Reverse;

use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use smallvec::smallvec;

use super::circuit::{Literal, Target, UnrolledCircuit};
use super::cubes::Cubes;
use super::justify::{bits_behind, needed_bits};
use super::podem::{Podem, PodemScratch};
use super::two_rail::{CubeValues, GOOD};
use crate::budget::Budget;
use crate::defects::Fault;
use crate::ids::NodeId;
use crate::logic::Lanes;
use crate::netlist::Place;
use crate::patterns::PatternSet;

/// The work of unrolling one node of one frame, and of one value that a search writes.
const UNROLLING_WORK: u64 = 40;
const WRITE_WORK: u64 = 2;
/// The cubes that a level is tried in before it opens a new one, and the backtracks in each search.
const TRIES: usize = 8;
const BACKTRACKS: usize = 12;
/// A level that is wanted in several patterns picks them among at least this many, so that two such levels seldom
/// get the same ones.
const CUBES_TO_CHOOSE_FROM: u32 = 16;

/// Asks for patterns that detect a stuck-at or transition fault while a node has a level in the last frame.
#[derive(Clone, Copy)]
pub(crate) struct LevelRequest {
    pub(crate) fault: Fault,
    pub(crate) node: NodeId,
    pub(crate) level: bool,
    pub(crate) patterns: usize,
}

pub(crate) struct PackedLevels {
    /// The free bits of 256 patterns, column by column. `None` if no request was met.
    pub(crate) bits: Option<Vec<Lanes>>,
    pub(crate) work: u64,
}

/// Meets as many requests as it can in one block of a template. It does nothing if merely unrolling the design would
/// take half of the budget.
pub(crate) fn pack_levels(
    design: &PatternSet,
    template: usize,
    requests: &[LevelRequest],
    random: &mut Xoshiro256PlusPlus,
    budget: Budget,
) -> PackedLevels {
    let spots = design.templates()[template].frames.len() * design.netlist().node_count();
    let unrolling_work = UNROLLING_WORK * spots as u64;
    if requests.is_empty() || budget.left(0) < 2 * unrolling_work {
        return PackedLevels { bits: None, work: 0 };
    }
    let unrolled = UnrolledCircuit::new(design, template);
    let mut faults: Vec<Fault> = requests.iter().map(|request| request.fault).collect();
    faults.sort_unstable();
    faults.dedup();
    let mut packer = LevelPacker {
        cubes: Cubes::new(&unrolled),
        search: Searcher { unrolled: &unrolled, scratch: PodemScratch::new(&unrolled) },
        detecting: vec![Lanes::NONE; faults.len()],
        faults,
        opened: 0,
        random,
    };
    let cost = |request: &LevelRequest| {
        unrolled.control[unrolled.in_last_frame(request.node).index()][usize::from(request.level)].to_bits()
    };
    let mut hardest_first = requests.to_vec();
    hardest_first.sort_by_key(|request| Reverse(cost(request)));
    let work = |packer: &LevelPacker| unrolling_work + WRITE_WORK * packer.search.scratch.writes;
    for request in hardest_first {
        if budget.is_spent(work(&packer)) {
            break;
        }
        packer.meet(request);
    }
    PackedLevels { work: work(&packer), bits: packer.cubes.bits.pop() }
}

struct LevelPacker<'a> {
    cubes: Cubes<'a>,
    opened: usize,
    search: Searcher<'a>,
    /// In order.
    faults: Vec<Fault>,
    /// For each fault, the cubes that detect it.
    detecting: Vec<Lanes>,
    random: &'a mut Xoshiro256PlusPlus,
}

impl LevelPacker<'_> {
    fn meet(&mut self, request: LevelRequest) {
        let fault = self.faults.partition_point(|&fault| fault < request.fault);
        let node = self.search.unrolled.in_last_frame(request.node);
        for wanted in 1..=request.patterns {
            let detecting = self.detecting[fault];
            if detecting.any() && (detecting & self.cubes.implied(0, node).at(request.level)).count() as usize >= wanted
            {
                continue;
            }
            let has_choice = detecting.count() >= if request.patterns > 1 { CUBES_TO_CHOOSE_FROM } else { 1 };
            let is_met = has_choice && self.add_to_a_cube(detecting, node, request.level);
            if !is_met && !self.open_cube(request.fault, node, request.level) {
                return;
            }
        }
    }

    fn add_to_a_cube(&mut self, among: Lanes, node: NodeId, level: bool) -> bool {
        let mut undecided: Vec<usize> = (among & self.cubes.implied(0, node).unknown()).iter().collect();
        undecided.shuffle(self.random);
        for cube in undecided.into_iter().take(TRIES) {
            if let Some(bits) = self.search.for_level(node, level, self.cubes.view(cube), &[]) {
                self.cubes.extend(cube, &bits);
                return true;
            }
        }
        false
    }

    /// Opens a cube that has the level, and detects the fault and as many of the others as fit.
    fn open_cube(&mut self, fault: Fault, node: NodeId, level: bool) -> bool {
        if self.opened == Lanes::COUNT {
            return false;
        }
        let Some(bits) = self.search.for_both(fault, node, level) else { return false };
        let cube = self.cubes.open(self.random);
        self.opened += 1;
        self.cubes.extend(cube, &bits);
        for (&other, detecting) in self.faults.iter().zip(&mut self.detecting) {
            if other == fault {
                detecting.set(cube, true);
            } else if let Some(bits) = self.search.for_fault(other, self.cubes.view(cube), &[]) {
                self.cubes.extend(cube, &bits);
                detecting.set(cube, true);
            }
        }
        true
    }
}

/// Each search returns the bits that a cube lacks, and keeps to the `assumed` ones.
struct Searcher<'a> {
    unrolled: &'a UnrolledCircuit<'a>,
    scratch: PodemScratch,
}

impl Searcher<'_> {
    fn for_level(&mut self, node: NodeId, level: bool, cube: CubeValues, assumed: &[Literal]) -> Option<Vec<Literal>> {
        let target = Target { level: !level, places: smallvec![Place::stem(node)], launch: None };
        let mut search = Podem::new(self.unrolled, &target, cube, &mut self.scratch);
        search.assume(assumed);
        if search.activate(BACKTRACKS) { bits_behind(&mut search, cube, vec![(node, GOOD)]) } else { None }
    }

    fn for_fault(&mut self, fault: Fault, cube: CubeValues, assumed: &[Literal]) -> Option<Vec<Literal>> {
        self.unrolled.targets(fault).iter().find_map(|target| {
            let mut search = Podem::new(self.unrolled, target, cube, &mut self.scratch);
            search.assume(assumed);
            search.solve(BACKTRACKS);
            needed_bits(&mut search, cube)
        })
    }

    /// A new cube. Whichever is found first may block the other, so both orders are tried.
    fn for_both(&mut self, fault: Fault, node: NodeId, level: bool) -> Option<Vec<Literal>> {
        let blank = CubeValues { values: &self.unrolled.blank, lane: 0 };
        let level_bits = self.for_level(node, level, blank, &[])?;
        if let Some(fault_bits) = self.for_fault(fault, blank, &level_bits) {
            return Some([level_bits, fault_bits].concat());
        }
        let fault_bits = self.for_fault(fault, blank, &[])?;
        let level_bits = self.for_level(node, level, blank, &fault_bits)?;
        Some([level_bits, fault_bits].concat())
    }
}
