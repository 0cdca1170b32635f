//! Test cubes, and how their bits map to the bits of a pattern.
//!
//! This is the only file of the adaptive step that looks inside a [`TesterBit`].

use crate::diagnosis::LoggedFailure;
use crate::evidence::{Evidence, Failure};
use crate::logic::Bit;
use crate::netlist::GateClass;
use crate::patterns::PatternSet;
use crate::scan::UnloadSource;
use crate::sim::SparseIndex;
use crate::stimulus::{Origin, Pattern, Template, TesterBit, spot};

/// The specified bits of a pattern. All others may take any value.
pub(super) type Cube = Vec<(TesterBit, bool)>;

/// The cubes of those failures whose tester bits mean the same in `target`. Behind another codec they would not.
pub(super) fn failing_cubes(logs: &[Evidence], failures: &[LoggedFailure], target: &PatternSet) -> Vec<Cube> {
    let suits: Vec<bool> = logs.iter().map(|log| log.patterns.layout().tests_like(target.layout())).collect();
    let suitable = failures.iter().filter(|seen| suits[seen.evidence]);
    suitable.map(|seen| cone_bits(&logs[seen.evidence].patterns, seen.failure)).collect()
}

/// The bits of an applied pattern in the fan-in cone of a point, through all its frames. Any pattern of the same
/// template that has these bits gives the point the same value.
fn cone_bits(set: &PatternSet, Failure { pattern, point }: Failure) -> Cube {
    let netlist = set.netlist();
    let layout = set.layout();
    let (block, lane) = set.locate(pattern);
    let block = &set.blocks[block];
    let unrolling = set.unrolling(&block.timings);
    if unrolling.frames() == 0 {
        return Cube::new();
    }
    let mut pending = unrolling.observed_at(point).to_vec();
    let mut seen = SparseIndex::new(unrolling.frames() * netlist.node_count());
    let mut bits = Vec::new();
    let mut loaded_registers = Vec::new();
    while let Some((frame, node)) = pending.pop() {
        if seen.get(spot(netlist, frame, node)) != 0 {
            continue;
        }
        seen.claim(spot(netlist, frame, node));
        pending.extend(netlist.fanin(node).iter().map(|&input| (frame, input)));
        // A transition depends on the cycle before too.
        pending.extend(unrolling.launch(frame).map(|launch| (launch, node)));
        if netlist.gates[node.index()].class == GateClass::Source {
            match unrolling.driver(frame, node).origin {
                Origin::Captured { frame, node } => pending.push((frame, node)),
                Origin::Loaded(register) => loaded_registers.push(register),
                Origin::Tester(bit) => bits.push(bit),
                Origin::Constant(_) => {}
            }
        }
    }
    let terms = if layout.is_unload(point) { layout.terms_of(point) } else { Default::default() };
    let mut codec_signals: Vec<_> = terms.iter().filter_map(|term| term.mask).collect();
    for term in terms.iter() {
        match term.source {
            UnloadSource::Register(register) => {
                // A register that no frame clocks is unloaded as it was loaded.
                if let Origin::Loaded(register) = unrolling.final_state(register).origin {
                    loaded_registers.push(register);
                }
            }
            UnloadSource::PassThrough { chain, bit } => {
                codec_signals.push(layout.chains()[chain as usize].pass_through[bit as usize]);
            }
            UnloadSource::Codec(signal) => codec_signals.push(signal),
        }
    }
    bits.extend(layout.load_bits_behind(&loaded_registers, &codec_signals).into_iter().map(TesterBit::Load));
    bits.into_iter().filter_map(|bit| Some((bit, block.tester_bit(bit).get(lane).known()?))).collect()
}

/// Whether filling the template's free bits can give exactly this pattern's stimulus.
pub(super) fn can_reproduce(set: &PatternSet, template: &Template, pattern: &Pattern) -> bool {
    let copy = template.fill(set.layout(), |bit| pattern.bit(bit) == Some(Bit::One));
    copy.load == pattern.load && copy.frames == pattern.frames
}
