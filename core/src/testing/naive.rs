//! One pattern at a time, one bit at a time, with the chains shifted cycle by cycle.
//! It shares no logic with the simulator or the encoder.

use std::collections::HashMap;

use crate::netlist::Terminal;
use crate::*;

type Level = Option<bool>;

fn and(inputs: &[Level]) -> Level {
    if inputs.contains(&Some(false)) { Some(false) } else { inputs.iter().all(Option::is_some).then_some(true) }
}

fn not(level: Level) -> Level {
    level.map(|level| !level)
}

fn or(inputs: &[Level]) -> Level {
    not(and(&inputs.iter().copied().map(not).collect::<Vec<_>>()))
}

fn xor(inputs: &[Level]) -> Level {
    inputs.iter().try_fold(false, |parity, &level| Some(parity ^ level?))
}

fn gate(op: Op, inputs: &[Level]) -> Level {
    match op {
        Op::Zero => Some(false),
        Op::One => Some(true),
        Op::Buf | Op::And => and(inputs),
        Op::Not | Op::Nand => not(and(inputs)),
        Op::Or => or(inputs),
        Op::Nor => not(or(inputs)),
        Op::Xor => xor(inputs),
        Op::Xnor => not(xor(inputs)),
        Op::Mux => match inputs[0] {
            Some(select) => inputs[1 + usize::from(select)],
            None => inputs[1].filter(|_| inputs[1] == inputs[2]),
        },
        Op::Unknown | Op::Input | Op::Register => None,
    }
}

/// Sends a stream of bits, first bit first, through one defective cell.
fn through_cell(kind: Kind, stream: &[Level]) -> Vec<Level> {
    let at = |time: usize| stream.get(time).copied().flatten();
    let bit = |time: usize| match kind {
        Kind::Chain0 => Some(false),
        Kind::Chain1 => Some(true),
        Kind::ChainSlowToRise => and(&[at(time), at(time.wrapping_sub(1))]),
        Kind::ChainSlowToFall => or(&[at(time), at(time.wrapping_sub(1))]),
        _ => at(time + 1),
    };
    (0..stream.len()).map(bit).collect()
}

fn shift(set: &PatternSet, faults: &[Fault], state: &mut [Level], loading: bool) {
    for chain in set.layout().chains() {
        for (position, broken) in chain.cells.iter().enumerate() {
            let site = set.netlist().registers()[broken.register.index()].site;
            for fault in faults.iter().filter(|fault| fault.kind.family() == Family::Chain && Some(fault.site) == site)
            {
                let seen_here = |cell: &ScanCell, level: Level| xor(&[level, Some(cell.inverted != broken.inverted)]);
                let stream: Vec<_> =
                    chain.cells.iter().rev().map(|cell| seen_here(cell, state[cell.register.index()])).collect();
                let is_stuck = matches!(fault.kind, Kind::Chain0 | Kind::Chain1);
                for (index, level) in through_cell(fault.kind, &stream).into_iter().rev().enumerate() {
                    if if loading { index >= position } else { index < position + usize::from(is_stuck) } {
                        state[chain.cells[index].register.index()] = seen_here(&chain.cells[index], level);
                    }
                }
            }
        }
    }
}

/// What the tester sees at each point of a pattern on a die with these faults, none of them erratic.
pub(crate) fn respond(set: &PatternSet, pattern: &Pattern, faults: &[Fault]) -> Vec<Bit> {
    let (netlist, layout) = (set.netlist(), set.layout());
    let mut state: Vec<Level> = pattern.load.iter().map(|bit| bit.known()).collect();
    shift(set, faults, &mut state, true);
    let loaded = state.clone();
    let mut driven: HashMap<Place, Level> = HashMap::new();
    let mut strobes = Vec::new();
    let (mut this_cycle, mut last_cycle) = (HashMap::new(), HashMap::new());
    for (number, frame) in pattern.frames.iter().enumerate() {
        if frame.timing.shifted {
            for (chain, scan_in) in layout.chains().iter().zip(&frame.scan_in) {
                state[chain.cells[0].register.index()] = scan_in.known();
                for pair in chain.cells.windows(2) {
                    let moved = [loaded[pair[0].register.index()], Some(pair[0].inverted != pair[1].inverted)];
                    state[pair[1].register.index()] = xor(&moved);
                }
            }
        }
        if number == 1 || number > 1 && !pattern.frames[number - 1].timing.continues_cycle {
            this_cycle = driven.clone();
        }
        if !frame.timing.continues_cycle {
            last_cycle = this_cycle.clone();
        }
        let earlier = if frame.timing.at_speed { last_cycle.clone() } else { HashMap::new() };
        let mut values = vec![None; netlist.node_count()];
        let mut pass = |place: Place, arriving: Level| {
            let mut level = arriving;
            for fault in faults {
                let (near, far) = (netlist.place(fault.site), fault.other.map(|other| netlist.place(other)));
                let other = if place == near { far } else { Some(near) };
                if place != near && !(fault.kind.is_wired() && far == Some(place)) {
                    continue;
                }
                let other = other.and_then(|other| driven.get(&other).copied().flatten());
                let before = earlier.get(&place).copied().unwrap_or(level);
                level = match fault.kind {
                    Kind::StuckAt0 => Some(false),
                    Kind::StuckAt1 => Some(true),
                    Kind::SlowToRise => and(&[level, before]),
                    Kind::SlowToFall => or(&[level, before]),
                    Kind::Dominant => other,
                    Kind::WiredAnd => and(&[level, other]),
                    Kind::WiredOr => or(&[level, other]),
                    _ => level,
                };
            }
            if !faults.is_empty() {
                driven.insert(place, arriving);
            }
            level
        };
        // A bridge may read a net that is computed later.
        for _ in 0..=2 * faults.iter().filter(|fault| fault.other.is_some()).count() {
            for node in (0..netlist.node_count()).map(NodeId::new) {
                let pins = netlist.fanin(node).iter().enumerate();
                let inputs: Vec<Level> =
                    pins.map(|(pin, input)| pass(Place::branch(node, pin), values[input.index()])).collect();
                let level = match netlist.terminals[node.index()] {
                    Terminal::Input(input) => frame.inputs[input.index()].known(),
                    Terminal::Register(register) => state[register.index()],
                    _ => gate(netlist.op(node), &inputs),
                };
                values[node.index()] = pass(Place::stem(node), level);
            }
        }
        if frame.timing.strobe {
            strobes.extend(netlist.outputs().iter().map(|output| values[output.index()]));
        }
        state = netlist.registers().iter().map(|register| values[register.next.index()]).collect();
    }
    shift(set, faults, &mut state, false);
    let mut seen = Vec::new();
    for (index, pin) in layout.pins().iter().enumerate() {
        for shift in 0..layout.pin_length(index) {
            let cells = pin.chains.iter().filter_map(|&chain| layout.chains()[chain].cells.iter().rev().nth(shift));
            let terms = cells.flat_map(|cell| [state[cell.register.index()], Some(cell.inverted)]);
            seen.push(xor(&terms.chain([Some(pin.inverted)]).collect::<Vec<_>>()));
        }
    }
    seen.into_iter().chain(strobes).map(|level| level.map_or(Bit::X, Bit::from)).collect()
}

/// The failures of a die with these faults.
pub(crate) fn failures(set: &PatternSet, faults: &[Fault]) -> Vec<Failure> {
    let mut failures = Vec::new();
    for pattern in 0..set.len() {
        let stimulus = set.pattern(pattern);
        for (index, seen) in respond(set, &stimulus, faults).into_iter().enumerate() {
            let point = PointId::new(index);
            if seen != Bit::X && set.expected(pattern, point) == seen.inverted_if(true) {
                failures.push(Failure { pattern, point });
            }
        }
    }
    failures
}
