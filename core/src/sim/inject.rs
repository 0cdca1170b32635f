//! The fail log of a simulated die.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::loops::looping_bridge;
use super::machine::Machine;
use super::rules::{Injected, Script};
use crate::evidence::Failure;
use crate::fault::{Family, Fault, FaultError, Kind};
use crate::logic::Lanes;
use crate::patterns::{Block, PatternSet};

/// The failures of a simulated die with these defects, in pattern order.
///
/// An observation that the defects leave at X is not a failure. An erratic site holds a level that looks random
/// and depends only on the site and the pattern's bits.
pub fn inject(patterns: &PatternSet, faults: &[Fault]) -> Result<Vec<Failure>, FaultError> {
    let netlist = patterns.netlist();
    let name = |site| netlist.site_name(site).to_owned();
    if let Some(bridge) = looping_bridge(netlist, faults.iter().copied()) {
        return Err(FaultError::Loop(name(bridge.site), name(bridge.other.unwrap_or(bridge.site))));
    }
    let is_scanned = |fault| patterns.layout().chain_place(netlist, fault).is_some();
    if let Some(fault) = faults.iter().find(|&&fault| fault.kind.family() == Family::Chain && !is_scanned(fault)) {
        return Err(FaultError::NotAScanCell(name(fault.site)));
    }
    let with_script = |&fault: &Fault| Injected {
        fault,
        script: (fault.kind == Kind::Erratic).then(|| patterns.blocks.iter().map(|block| draw(fault, block)).collect()),
    };
    let mut failures = Vec::new();
    Machine::new(netlist, [patterns]).set_faults(
        &faults.iter().map(with_script).collect::<Vec<_>>(),
        |batch, changes| {
            let block = &patterns.blocks[batch];
            for &(point, value) in changes {
                let good = block.response[point.index()];
                let failing = (good.ones ^ value.ones) & !(good.unknown | value.unknown);
                failures.extend(failing.iter().map(|lane| Failure { pattern: block.patterns[lane] as usize, point }));
            }
        },
    );
    failures.sort_unstable();
    Ok(failures)
}

/// Holds the site at a sum of random products of stimulus bits, which no net of the design is likely to equal.
fn draw(fault: Fault, block: &Block) -> Script {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(fault.site.index() as u64);
    let (mut level, mut parity) = (Lanes::splat(random.random()), Lanes::NONE);
    for column in block.load.iter().chain(block.inputs.iter().flatten()) {
        level ^= column.ones & (parity ^ Lanes::splat(random.random()));
        parity ^= column.ones & Lanes::splat(random.random());
    }
    Script { held: [!level, level], flipped: Lanes::NONE }
}
