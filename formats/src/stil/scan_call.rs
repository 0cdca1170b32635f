//! Folds the cycles of one call of a scan procedure into what all its calls have in common.

use rustc_hash::FxHashMap;

use super::signals::Signals;
use super::syntax::Statement;
use crate::error::{ReadResult, quote};
use crate::limits::{LOOP_COUNT, SCAN_PROCEDURE_CYCLES, SCAN_PROCEDURES};
use crate::test_program::{
    AFTER_SHIFT, BEFORE_SHIFT, SHIFT, ScanLane, ScanProcedure, TAKEN, TesterCycle, VARIES, VectorSequence,
};

/// The cycles that a call of a scan procedure gave, with marks for its data and just two shifts.
pub(super) struct SampledCall<'a> {
    pub(super) call: &'a Statement<'a>,
    pub(super) routine: &'a Statement<'a>,
    pub(super) before: Vec<TesterCycle<'a>>,
    pub(super) first_shift: Vec<TesterCycle<'a>>,
    pub(super) second_shift: Vec<TesterCycle<'a>>,
    pub(super) after: Vec<TesterCycle<'a>>,
    /// Where the characters of these cycles start.
    pub(super) first_character: usize,
}

impl SampledCall<'_> {
    /// The number of the cycle after the call, if it starts at `first_cycle` and makes that many shifts.
    pub(super) fn end_cycle(&self, first_cycle: u64, shifts: usize) -> ReadResult<u64> {
        let length = |cycles: &[TesterCycle]| cycles.iter().map(|cycle| cycle.repeats).sum::<u64>();
        let in_shifts = length(&self.second_shift).saturating_mul(shifts as u64);
        let end = in_shifts.saturating_add(length(&self.before) + length(&self.after)).saturating_add(first_cycle);
        if end > LOOP_COUNT {
            return Err(self.call.error(format!("the patterns run past the limit of {LOOP_COUNT} cycles")));
        }
        Ok(end)
    }
}

/// The scan procedures that have been called, in the order of `VectorSequence::procedures`.
#[derive(Default)]
pub(super) struct CalledProcedures<'a> {
    /// By the routine and the table of its first cycle, which it may inherit from its caller.
    positions: FxHashMap<(usize, u32), usize>,
    /// For each: its first call with the most arguments, which new calls are modelled on.
    pub(super) fullest_calls: Vec<&'a Statement<'a>>,
}

impl<'a> CalledProcedures<'a> {
    /// Returns the position of the call's procedure.
    pub(super) fn add_call(
        &mut self,
        vectors: &mut VectorSequence<'a>,
        sample: &SampledCall<'a>,
        lanes: &[ScanLane],
        signals: &Signals,
    ) -> ReadResult<usize> {
        let SampledCall { call, routine, before, first_shift, second_shift, after, first_character } = sample;
        let cycle_count = before.len() + first_shift.len() + second_shift.len() + after.len();
        if second_shift.is_empty() || first_shift.len() != second_shift.len() || cycle_count > SCAN_PROCEDURE_CYCLES {
            let name = quote(call.name());
            let cause = format!("{name} must have a vector in its `Shift`, and at most {SCAN_PROCEDURE_CYCLES} others");
            return Err(routine.error(cause));
        }
        let first_table = before.first().unwrap_or(&first_shift[0]).table;
        let key = (routine.id(), first_table);
        let position = self.positions.get(&key).copied().unwrap_or(vectors.procedures.len());
        let is_new = position == vectors.procedures.len();
        if is_new {
            let procedure = ScanProcedure {
                name: routine.keyword(),
                definition: routine.span(),
                phases: [before.clone(), second_shift.clone(), after.clone()],
                lanes: lanes.to_vec(),
            };
            check_new_procedure(vectors, &procedure, signals)?;
            self.positions.insert(key, position);
            vectors.procedures.push(procedure);
            self.fullest_calls.push(call);
        } else if call.body.len() > self.fullest_calls[position].body.len() {
            self.fullest_calls[position] = call;
        }

        let VectorSequence { procedures, characters, signal_count, .. } = vectors;
        for (phase, cycles) in
            [(BEFORE_SHIFT, before), (SHIFT, first_shift), (SHIFT, second_shift), (AFTER_SHIFT, after)]
        {
            for (common, cycle) in procedures[position].phases[phase].iter().zip(cycles) {
                for signal in 0..*signal_count {
                    if characters[common.start + signal] & !TAKEN != characters[cycle.start + signal] & !TAKEN {
                        characters[common.start + signal] = VARIES;
                    }
                }
            }
        }
        if !is_new {
            characters.truncate(*first_character);
        }
        Ok(position)
    }
}

fn check_new_procedure(vectors: &VectorSequence, procedure: &ScanProcedure, signals: &Signals) -> ReadResult {
    if vectors.procedures.len() >= SCAN_PROCEDURES {
        let cause = format!("the patterns use more than the limit of {SCAN_PROCEDURES} scan procedures");
        return Err(procedure.definition.error(cause));
    }
    for lane in &procedure.lanes {
        for (cycles, takes) in procedure.phases.iter().zip(lane.takes) {
            if cycles.iter().filter(|cycle| vectors.takes_data(cycle, lane.signal)).count() != takes {
                let name = quote(&signals.list[lane.signal as usize].name);
                let cause = format!("each `#` of {name} must be applied in a vector of its own");
                return Err(procedure.definition.error(cause));
            }
        }
    }
    Ok(())
}
