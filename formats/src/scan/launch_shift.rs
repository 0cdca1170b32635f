//! Launch on shift: the last shift of a load starts the transitions, and one capture follows it at speed.
//!
//! Such a pattern looks much like a stuck-at one. It is simulated as a load that stops one shift early, and then that
//! shift as the first cycle of the capture, through the netlist's own scan multiplexers.

use super::shift::ProcedureSteps;
use super::tester::{PinStep, StepSequence};
use crate::test_program::{AFTER_SHIFT, PinLevel, SHIFT, SignalId, TestProgram, TesterCycle, VARIABLE};

/// Whether a program's single captures are launched by the last shift.
///
/// The inputs must not move between the launch and the capture, so ATPG sets them in a vector of their own before the
/// load. Where it does not, a file for transition faults whose captures are single can have no other launch.
pub(super) fn is_used(program: &TestProgram) -> bool {
    let vectors = &program.vectors;
    if vectors.procedures.iter().any(|procedure| procedure.loads() && !procedure.phases[AFTER_SHIFT].is_empty()) {
        return false;
    }
    let pulses = |cycle: &TesterCycle| has_pulse(program, cycle);
    let mut clocked = 0;
    let mut single = 0;
    let mut preceded_by_inputs = 0;
    for test in (1..vectors.tests.len()).filter(|&test| vectors.cycles_of(test).iter().any(pulses)) {
        clocked += 1;
        if !is_single_capture(vectors.cycles_of(test)) {
            continue;
        }
        single += 1;
        if let [_, .., last] = vectors.cycles_of(test - 1)
            && test > 1
        {
            let only_sets_inputs = !pulses(last) && !program.waveforms(last).any(|wave| wave.expects_bit());
            preceded_by_inputs += usize::from(only_sets_inputs && !last.follows_capture_cycle);
        }
    }
    program.launches_on_shift || 2 * preceded_by_inputs > clocked || program.is_for_transitions && 2 * single > clocked
}

pub(super) fn has_pulse(program: &TestProgram, cycle: &TesterCycle) -> bool {
    program.waveforms(cycle).any(|wave| wave.is_pulse())
}

/// Whether the cycle after the load is the only one of its pattern. Any further ones start the next pattern.
pub(super) fn is_single_capture(cycles: &[TesterCycle]) -> bool {
    cycles.first().is_some_and(|first| first.repeats == 1)
        && cycles.get(1).is_none_or(|next| !next.follows_capture_cycle)
}

/// Puts the last shift of a load in front of a capture, as its cycle 0. `scan_in` gives the level of each variable.
pub(super) fn prepend(
    load: &ProcedureSteps,
    capture: StepSequence,
    scan_in: impl Fn(SignalId, usize) -> PinLevel,
) -> StepSequence {
    let mut steps: Vec<PinStep> = load.phases[SHIFT].steps.clone();
    let last_cycle = steps.last().and_then(|step| step.cycle);
    for step in &mut steps {
        step.strobes.clear();
        step.is_settled &= step.cycle == last_cycle;
        step.cycle = Some(0);
        for (signal, level) in (0..).zip(&mut step.levels).filter(|(_, level)| **level >= VARIABLE) {
            *level = scan_in(signal, usize::from(*level - VARIABLE));
        }
    }
    // The capture's first step only repeats the levels that the shift leaves.
    steps.extend(
        capture.steps.into_iter().skip(1).map(|step| PinStep { cycle: step.cycle.map(|cycle| cycle + 1), ..step }),
    );
    StepSequence { steps, end_levels: capture.end_levels }
}
