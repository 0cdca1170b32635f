//! The fail log of a simulated die whose shift is broken.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::chip::{GOOD_LANE, ReplayedChips};
use super::circuit::WiredCircuit;
use super::values::LaneFaults;
use crate::defects::{Family, Fault, FaultError};
use crate::evidence::Failure;
use crate::ids::RegisterId;
use crate::logic::Lanes;
use crate::patterns::PatternSet;
use crate::stimulus::TesterEvent;

/// The most work for one log: some ten seconds.
const MOST_WORK: u64 = 500_000_000;
const FAULTY_LANE: usize = 1;

/// The failures of a simulated die with these defects, in pattern order, if one of them breaks a clock, a reset, a
/// scan enable or the codec. [`inject`](crate::inject) gives only the captures of such a die.
///
/// Registers that the set-up leaves at X power up at levels that look random, and are the same for every die.
///
/// `None` if no defect needs a replay, or if there can be none: that takes stuck-at faults alone, and patterns whose
/// shifts are known and few enough. If there can be none, a defect on a clock pin is an error.
pub fn inject_by_replay(patterns: &PatternSet, faults: &[Fault]) -> Result<Option<Vec<Failure>>, FaultError> {
    let netlist = patterns.netlist();
    let layout = patterns.layout();
    let on_clock = faults.iter().find(|fault| netlist.is_clock_pin(fault.site));
    let is_needed =
        on_clock.is_some() || faults.iter().any(|fault| fault.on_scan_path(layout).blocks_the_shift(layout));
    let are_all_stuck = faults.iter().all(|fault| fault.kind.family() == Family::Stuck);
    let failures = if is_needed && are_all_stuck { replay(patterns, faults) } else { None };
    match (failures, on_clock) {
        (None, Some(fault)) => Err(FaultError::ClockPin(netlist.site_name(fault.site).into())),
        (failures, _) => Ok(failures),
    }
}

fn replay(patterns: &PatternSet, faults: &[Fault]) -> Option<Vec<Failure>> {
    let script = patterns.script().filter(|script| script.patterns == patterns.len())?;
    let circuit = WiredCircuit::new(patterns.netlist());
    let faults = LaneFaults::new(&circuit, faults.iter().map(|&fault| (FAULTY_LANE, fault)));
    let mut chips = ReplayedChips::new(&circuit, &faults);
    chips.keep_only(Lanes::first(2));
    let mut failures = Vec::new();
    play(&mut chips, patterns, &script.setup, &mut failures)?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    for register in (0..patterns.netlist().registers().len()).map(RegisterId::new) {
        chips.power_up(register, FAULTY_LANE, random.random());
    }
    chips.settle();
    play(&mut chips, patterns, &script.events, &mut failures)?;
    failures.sort_unstable();
    Some(failures)
}

/// `None` if that is too much work, or if the good chip does not pass the replay.
fn play(
    chips: &mut ReplayedChips,
    set: &PatternSet,
    events: &[TesterEvent],
    failures: &mut Vec<Failure>,
) -> Option<()> {
    let mut pattern = 0;
    for &event in events {
        match event {
            TesterEvent::Drive(input, level) => chips.drive(input, level),
            TesterEvent::Settle if chips.work() > MOST_WORK => return None,
            TesterEvent::Settle | TesterEvent::SettleAfterFastEdge => chips.settle(),
            TesterEvent::Pattern(next) => pattern = next as usize,
            TesterEvent::Compare(output, point) => {
                let Some(expected) = set.expected(pattern, point).known() else { continue };
                let is_opposite = chips.output(output).at(!expected);
                if is_opposite.get(GOOD_LANE) {
                    return None;
                }
                if is_opposite.get(FAULTY_LANE) {
                    failures.push(Failure { pattern, point });
                }
            }
        }
    }
    Some(())
}
