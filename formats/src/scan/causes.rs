//! Guesses why expected values disagree with the good chip, from where they do.

use std::collections::{BTreeSet, HashSet};

use faultline_core::{Bit, Mismatch, PatternSet, Point, PointId};

use crate::elaborate::VerilogCircuit;
use crate::error::quote;
use crate::pattern_file::MismatchCauses;

/// Up to this many places are a local fault of the set-up; more are a general one.
const FEW_PLACES: usize = 8;

/// The levels that a file ever expects on an output.
#[derive(Clone, Copy, Default)]
pub(super) struct ExpectedLevels {
    low: bool,
    high: bool,
}

impl ExpectedLevels {
    pub(super) fn add(&mut self, value: Bit) {
        self.low |= value == Bit::Zero;
        self.high |= value == Bit::One;
    }
}

/// `length_mismatches` describe the chains that differ from their declarations. `output_levels` are by output.
pub(super) fn likely(
    set: &PatternSet,
    circuit: &VerilogCircuit,
    length_mismatches: &[String],
    output_levels: &[ExpectedLevels],
) -> MismatchCauses {
    let check = set.check();
    let mut causes = MismatchCauses::default();
    let revisions =
        length_mismatches.iter().take(3).map(|mismatch| format!("{mismatch}, so the netlist is of another revision"));
    if check.contradicted > 0 {
        let contradictions = Contradictions::new(set, output_levels);
        if let Some(mistakes) = contradictions.unsimulated_outputs().filter(|_| length_mismatches.is_empty()) {
            causes.contradicted.extend(mistakes);
            causes.file_is_at_fault = contradictions.are_all_scan_outs();
        } else {
            let general = "the netlist or a library is not the one that the patterns were made for, as after scan \
                           reordering in layout";
            causes.contradicted.extend(revisions.chain(contradictions.local_cause()).chain([general.to_owned()]));
        }
    } else if check.unpredicted > 0 {
        causes.unpredicted.extend(revisions);
    }
    if check.unpredicted > 0 {
        causes.unpredicted.extend(sources_of_x(set, circuit));
    }
    causes
}

fn sources_of_x(set: &PatternSet, circuit: &VerilogCircuit) -> impl Iterator<Item = String> {
    let scanned: usize = set.layout().chains().iter().map(|chain| chain.cells.len()).sum();
    let sources = [
        (
            circuit.black_boxes > 0,
            "a black box that ATPG had a model of, such as a memory or a cell of a library that was not given",
        ),
        (circuit.has_cut_loops, "a loop in the logic"),
        (scanned < circuit.elements.len(), "a flip-flop or latch off the chains that the load does not set"),
    ];
    let mut present: Vec<&str> =
        sources.iter().filter(|(is_present, _)| *is_present).map(|&(_, source)| source).collect();
    let has_unknown_input = |example: &Mismatch| {
        let frames = set.pattern(example.pattern).frames;
        frames.iter().any(|frame| frame.inputs.contains(&Bit::X))
    };
    let examples = set.check().examples.iter().filter(|example| example.simulated == Bit::X);
    if present.is_empty() || circuit.has_unknown_nets || examples.take(FEW_PLACES).any(has_unknown_input) {
        present.push("an input or a net that nothing drives");
    }
    present.into_iter().map(|source| format!("the simulation gives X there, from {source}"))
}

/// The expected values that are the opposite of the simulated ones.
struct Contradictions<'a> {
    set: &'a PatternSet,
    output_levels: &'a [ExpectedLevels],
    examples: Vec<&'a Mismatch>,
    points: BTreeSet<PointId>,
}

impl<'a> Contradictions<'a> {
    fn new(set: &'a PatternSet, output_levels: &'a [ExpectedLevels]) -> Self {
        let all = &set.check().examples;
        let mut examples: Vec<_> = all.iter().filter(|example| example.simulated.known().is_some()).collect();
        // A point's example may be an X even though it is contradicted in other patterns.
        if examples.is_empty() {
            examples.extend(all);
        }
        let points = examples.iter().map(|example| example.point).collect();
        Self { set, output_levels, examples, points }
    }

    /// The causes, if all of them are capture strobes of a few outputs on which the file expects one level throughout.
    /// Some ATPG tools write that for a port that they do not simulate.
    fn unsimulated_outputs(&self) -> Option<Vec<String>> {
        let check = self.set.check();
        let counts = check.by_point.iter().filter(|(point, _)| self.points.contains(point));
        let covers_all = counts.map(|&(_, count)| count).sum::<u64>() >= check.contradicted;
        let causes: BTreeSet<String> =
            self.points.iter().map(|&point| self.constant_expectation(point)).collect::<Option<_>>()?;
        let is_likely = causes.len() <= FEW_PLACES || self.are_all_scan_outs();
        (covers_all && is_likely && !causes.is_empty()).then(|| causes.into_iter().take(3).collect())
    }

    /// Whether they all lie on scan-out ports, which the unloads prove.
    fn are_all_scan_outs(&self) -> bool {
        let is_scan_out = |point| self.set.layout().pins().iter().any(|pin| pin.name == self.set.point_name(point).0);
        self.points.iter().copied().all(is_scan_out)
    }

    /// The cause, if the point is an output on which the file expects one level throughout.
    fn constant_expectation(&self, point: PointId) -> Option<String> {
        let Point::Output { output, .. } = self.set.layout().point(point) else { return None };
        let level = match self.output_levels[output.index()] {
            ExpectedLevels { low: true, high: false } => 'L',
            ExpectedLevels { low: false, high: true } => 'H',
            _ => return None,
        };
        let name = self.name(point);
        Some(format!(
            "the file always expects {level} on {name}, so its writer did not simulate that pin; it should be X"
        ))
    }

    fn local_cause(&self) -> Option<String> {
        let set = self.set;
        let layout = set.layout();
        let first = *self.points.first()?;
        let pins: HashSet<_> = self.points.iter().map(|&point| layout.point(point).pin()).collect();
        let is_at_speed = |pattern: usize| set.timings(pattern).iter().any(|timing| timing.at_speed);
        let has_slow_captures = (0..set.len()).any(|pattern| !is_at_speed(pattern) && set.timings(pattern).len() >= 2);

        if pins.len() == 1 && matches!(layout.point(first), Point::Output { .. }) {
            let differs = "its logic, its pad or its strobe time differs from what ATPG saw";
            let cause = format!("only the output {} is wrong: {differs}", self.name(first));
            Some(self.constant_expectation(first).unwrap_or(cause))
        } else if self.points.len() <= FEW_PLACES {
            // An output has a point for each of its strobes.
            let mut named = HashSet::new();
            let names: Vec<_> =
                self.points.iter().map(|&point| self.name(point)).filter(|name| named.insert(name.clone())).collect();
            let why = "a late change to the netlist, or a wrong function in the library";
            Some(format!("the logic in front of {} differs from what ATPG saw: {why}", names.join(", ")))
        } else if self.examples.iter().any(|example| set.timings(example.pattern).is_empty()) {
            Some("a chain test fails, so the length or the inversions of a chain differ from what ATPG saw".into())
        } else if pins.len() == 1 && layout.pins().len() > 1 {
            let pin = quote(set.point_name(first).0);
            Some(format!("only {pin} is wrong, so the order or the clock of its cells differs from what ATPG saw"))
        } else if has_slow_captures && self.examples.iter().all(|example| is_at_speed(example.pattern)) {
            Some("only at-speed patterns are wrong: their clocks may come from an on-chip controller".into())
        } else {
            None
        }
    }

    /// The scan cell that a point shows, or else its pin.
    fn name(&self, point: PointId) -> String {
        let layout = self.set.layout();
        let registers = if point.index() < layout.point_count(0) { layout.registers_of(point) } else { &[] };
        match registers {
            [register] => quote(self.set.netlist().register_name(*register)),
            _ => quote(self.set.point_name(point).0),
        }
    }
}
