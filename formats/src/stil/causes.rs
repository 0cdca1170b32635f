//! Guesses why expected values disagree with the good chip, from where they do.

use faultline_core::{Bit, PatternSet, Point, PointId};
use rustc_hash::FxHashMap;

use crate::elaborate::Circuit;
use crate::error::quote;

/// Up to this many places are a local fault of the set-up; more are a general one.
const FEW_PLACES: usize = 8;

/// The likely causes, likeliest first. `surprises` are the chains that differ from their declarations.
pub(super) fn likely(set: &PatternSet, circuit: &Circuit, surprises: &[String]) -> Vec<String> {
    let (check, layout) = (set.check(), set.layout());
    if check.by_point.is_empty() {
        return Vec::new();
    }
    let mut causes: Vec<String> =
        surprises.iter().take(3).map(|surprise| format!("{surprise}, so the netlist is of another revision")).collect();
    if check.unpredicted > check.contradicted {
        let scanned: usize = layout.chains().iter().map(|chain| chain.cells.len()).sum();
        let sources = [
            (
                circuit.black_boxes > 0,
                "a black box that ATPG had a model of, such as a memory or a cell of a library that was not given",
            ),
            (circuit.has_cut_loops, "a loop in the logic"),
            (scanned < circuit.elements.len(), "a flip-flop or latch off the chains that the load does not set"),
            (true, "an input or a net that nothing drives"),
        ];
        causes.extend(
            sources
                .iter()
                .filter(|source| source.0)
                .map(|source| format!("the simulation gives X there, from {}", source.1)),
        );
    }
    if check.contradicted == 0 {
        return causes;
    }
    let mut by_pin: FxHashMap<_, (PointId, u64, usize)> = FxHashMap::default();
    for &(point, count) in &check.by_point {
        let entry = by_pin.entry(layout.point(point).pin()).or_insert((point, 0, 0));
        (entry.1, entry.2) = (entry.1 + count, entry.2 + 1);
    }
    let name =
        |point: PointId| match if point.index() < layout.point_count(0) { layout.registers_of(point) } else { &[] } {
            [register] => quote(set.netlist().register_name(*register)),
            _ => quote(set.point_name(point).0),
        };
    let only_pin = by_pin.values().next().filter(|_| by_pin.len() == 1).copied();
    let is_at_speed = |pattern: usize| set.timings(pattern).iter().any(|timing| timing.at_speed);
    match only_pin.map(|(point, _, places)| (point, layout.point(point), places)) {
        Some((point, Point::Output { .. }, _)) => {
            let expects = |level: bool| {
                check.examples.iter().any(|example| example.expected == level)
                    || (0..set.len()).any(|pattern| set.expected(pattern, point) == Bit::from(level))
            };
            causes.push(match [false, true].map(expects) {
                [true, true] => format!(
                    "only the output {} is wrong: its logic, its pad or its strobe time differs from what ATPG saw",
                    name(point)
                ),
                [_, high] => format!(
                    "the file always expects {} on {}, so its writer did not simulate that pin; it should be X",
                    if high { 'H' } else { 'L' },
                    name(point)
                ),
            });
        }
        _ if check.by_point.len() <= FEW_PLACES => {
            let names: Vec<_> = check.by_point.iter().map(|&(point, _)| name(point)).collect();
            causes.push(format!("the logic in front of {} differs from what ATPG saw: a late change to the netlist, or a wrong function in the library", names.join(", ")));
        }
        _ if check.examples.iter().any(|example| set.timings(example.pattern).is_empty()) => {
            causes.push(
                "a chain test fails, so the length or the inversions of a chain differ from what ATPG saw".into(),
            );
        }
        Some((point, ..)) if layout.pins().len() > 1 => {
            causes.push(format!(
                "only {} is wrong, so the order or the clock of its cells differs from what ATPG saw",
                quote(set.point_name(point).0)
            ));
        }
        _ if check.examples.iter().all(|example| is_at_speed(example.pattern))
            && !(0..set.len()).all(|pattern| is_at_speed(pattern) || set.timings(pattern).len() < 2) =>
        {
            causes.push("only at-speed patterns are wrong: their clocks may come from an on-chip controller".into());
        }
        _ => {}
    }
    causes.push(
        "the netlist or a library is not the one that the patterns were made for, as after scan reordering in layout"
            .into(),
    );
    causes
}
