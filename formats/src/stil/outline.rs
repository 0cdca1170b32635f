//! How a procedure or a macro uses its parameters: whether it shifts, and which signals then take scan data.

use std::collections::BTreeMap;

use super::data::{DataUse, decode};
use super::definitions::Definitions;
use super::syntax::Statement;
use crate::error::ReadResult;
use crate::test_program::{SHIFT, ScanLane, SignalId, SignalRole};

#[derive(Default)]
pub(super) struct RoutineOutline<'a> {
    /// By phase: its statements before, in and after the shift. All are empty if it does not shift.
    pub(super) phases: [&'a [Statement<'a>]; 3],
    /// The number of shifts, where a `Loop` stands for the `Shift` block. Otherwise each call's data decide it.
    pub(super) fixed_shifts: Option<usize>,
    /// Sorted by signal.
    pub(super) lanes: Vec<ScanLane>,
    /// Whether it shifts the scan chains, and not some other register such as a test port's.
    pub(super) is_scan: bool,
}

impl<'a> RoutineOutline<'a> {
    pub(super) fn new(definitions: &mut Definitions<'a>, routine: &'a Statement<'a>) -> ReadResult<Self> {
        if let Some(second) = routine.all("Shift").nth(1) {
            return Err(second.error("a procedure with several `Shift` blocks is not supported"));
        }
        let body = &routine.body;
        let mut outline = Self::default();
        let position = if let Some(position) = body.iter().position(|part| part.keyword() == "Shift") {
            position
        } else if let Some(position) = body.iter().position(is_shifting_loop)
            && !definitions.chains.is_empty()
        {
            outline.fixed_shifts = Some(definitions.loop_count(&body[position])? as usize);
            position
        } else {
            return Ok(outline);
        };
        outline.phases = [&body[..position], &body[position].body, &body[position + 1..]];

        let mut takes: BTreeMap<SignalId, [usize; 3]> = BTreeMap::new();
        for (phase, statements) in outline.phases.into_iter().enumerate() {
            count_parameters(definitions, statements, 1, &mut |signal, count| {
                let total = &mut takes.entry(signal).or_default()[phase];
                *total = total.saturating_add(count).min(u32::MAX as usize);
            })?;
        }
        for (signal, takes) in takes.into_iter().filter(|(_, takes)| takes[SHIFT] > 0) {
            let declared = &definitions.signals.list[signal as usize];
            let is_input = match declared.role {
                SignalRole::In => true,
                SignalRole::Out => false,
                SignalRole::InOut | SignalRole::Other => declared.is_scan_in != Some(false),
            };
            outline.lanes.push(ScanLane { signal, is_input, takes });
        }

        definitions.budget.spend(definitions.chains.len(), routine.span())?;
        let mut chain_pins =
            definitions.chains.iter().flat_map(|chain| [chain.input, chain.output]).flatten().peekable();
        let declares_no_pins = chain_pins.peek().is_none();
        outline.is_scan =
            !outline.lanes.is_empty() && (declares_no_pins || chain_pins.any(|pin| outline.has_lane(pin)));
        Ok(outline)
    }

    pub(super) fn has_lane(&self, signal: SignalId) -> bool {
        self.lanes.binary_search_by_key(&signal, |lane| lane.signal).is_ok()
    }
}

fn is_shifting_loop(statement: &Statement) -> bool {
    let mut assignments = statement.body.iter().flat_map(|vector| &vector.body);
    statement.keyword() == "Loop" && assignments.any(|assignment| assignment.value == Some("#"))
}

/// Calls `count` for each `#` in statements that run `times` times, with its signal and how often it is reached.
fn count_parameters<'a>(
    definitions: &mut Definitions<'a>,
    statements: &'a [Statement<'a>],
    times: usize,
    count: &mut dyn FnMut(SignalId, usize),
) -> ReadResult {
    let budget = definitions.budget;
    for statement in statements {
        match statement.keyword() {
            "Loop" => {
                let times = times.saturating_mul(definitions.loop_count(statement)? as usize);
                count_parameters(definitions, &statement.body, times, count)?;
            }
            "V" | "Vector" | "C" | "Condition" => {
                for assignment in statement.body.iter().filter(|it| it.value.is_some_and(|value| value.contains('#'))) {
                    let group = definitions.signals.resolve(assignment.keyword(), assignment, budget)?;
                    let mut characters = Vec::new();
                    decode(assignment, &group, DataUse::Vector, definitions, &mut characters)?;
                    budget.spend(8 * group.signals.len(), assignment.span())?;
                    // A lone `#` stands for all the signals of its group.
                    for (&signal, &character) in group.signals.iter().zip(characters.iter().cycle()) {
                        if character == b'#' {
                            count(signal, times);
                        }
                    }
                }
            }
            _ => {}
        }
    }
    Ok(())
}
