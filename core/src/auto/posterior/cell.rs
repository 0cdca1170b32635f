//! Defects inside a cell. Its inputs decide when it fails, so each of their values costs bits only once.

use std::collections::BTreeMap;

use super::candidate::Candidate;
use super::cell_table::{Sightings, TableFit};
use super::fit::Fit;
use super::prior::{self, Cause, EXCEPTION_BITS};
use crate::auto::evaluator::Evaluator;
use crate::auto::prior::choice_bits;
use crate::auto::proposers::site_fit::SiteDemand;
use crate::auto::tunables::*;
use crate::cells::CellInstance;
use crate::diagnosis::{CellBehaviour, CellSuspect};
use crate::die::Die;
use crate::ids::{InstanceId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::mechanism::Mechanism;
use crate::netlist::{GateClass, Netlist, Place};

/// A table of more inputs has so many rows that it would fit any log.
const MOST_INPUTS: usize = 10;
/// The chance that a defect in a cell with a table of defects acts like none of them.
const UNLISTED_DEFECT: f64 = 0.1;

/// The defects of the cell that drives a fitted site: wrong for some inputs, and keeping its old value for some.
pub(super) fn candidates(eval: &Evaluator, fit: &Fit) -> Vec<Candidate> {
    let logic = LogicCell::driving(eval.die.netlist(), fit.site);
    let known = known_cell(eval, fit.site);
    let sightings = known.as_ref().map(|cell| Sightings::new(eval.die, cell, &fit.demands));
    let place_bits = prior::net_bits(eval) - known.as_ref().map_or(0.0, |cell| cell.relative_size.log2());
    let mut found = Vec::new();
    for (cause, mechanism) in [(Cause::Cell, Mechanism::Cell), (Cause::StuckOpen, Mechanism::StuckOpen)] {
        let any_bits = logic.as_ref().and_then(|cell| cell.bits(eval.die, &fit.demands, &mechanism));
        let bits = match &sightings {
            Some(sightings) => with_table(sightings, eval.die, &mechanism, any_bits).map(|fit| fit.bits),
            None => any_bits,
        };
        if let Some(bits) = bits {
            let mut candidate = fit.candidate(cause, mechanism, place_bits + bits);
            match &logic {
                Some(cell) => candidate.places.extend(cell.inputs.iter().map(|pin| pin.named_by)),
                None => candidate.places.extend(known.iter().flat_map(|cell| cell.inputs.iter().copied())),
            }
            found.push(candidate);
        }
    }
    found
}

/// The shorts and opens that a candidate stands for, each with its share of the candidate's chance.
pub(super) fn suspects(
    eval: &Evaluator,
    site: SiteId,
    demands: &[SiteDemand],
    mechanism: &Mechanism,
) -> Vec<CellSuspect> {
    let Some(known) = known_cell(eval, site) else { return Vec::new() };
    let any_bits =
        LogicCell::driving(eval.die.netlist(), site).and_then(|cell| cell.bits(eval.die, demands, mechanism));
    let fit = with_table(&Sightings::new(eval.die, &known, demands), eval.die, mechanism, any_bits);
    fit.map_or(Vec::new(), |fit| fit.suspects)
}

/// The cell that drives a site, if it has a table of defects.
fn known_cell<'e>(eval: &'e Evaluator, site: SiteId) -> Option<CellInstance<'e>> {
    let netlist = eval.die.netlist();
    let cell = eval.options.cells.as_ref()?.of(netlist, netlist.sites()[site.index()].instance?)?;
    (cell.output == site).then_some(cell)
}

/// Over the defects of the table and those that it lacks. `any_bits` is how unlikely the logs are under the latter.
fn with_table(sightings: &Sightings, die: &Die, mechanism: &Mechanism, any_bits: Option<f64>) -> Option<TableFit> {
    let unlisted_bits = any_bits.map(|bits| bits - UNLISTED_DEFECT.log2());
    let Some(mut fit) = sightings.fit(die, *mechanism == Mechanism::StuckOpen) else {
        return unlisted_bits.map(|bits| TableFit { bits, suspects: Vec::new() });
    };
    let listed_bits = fit.bits - (1.0 - UNLISTED_DEFECT).log2();
    fit.bits = unlisted_bits.map_or(listed_bits, |bits| prior::either(bits, listed_bits));
    for suspect in &mut fit.suspects {
        suspect.share *= (fit.bits - listed_bits).exp2();
    }
    Some(fit)
}

/// The input values for which a cell with this mechanism fails, and those for which it was seen not to.
pub(super) fn behaviour(
    die: &Die,
    site: SiteId,
    demands: &[SiteDemand],
    mechanism: &Mechanism,
) -> Option<CellBehaviour> {
    let cell = LogicCell::driving(die.netlist(), site)?;
    let table = cell.table(die, demands, mechanism)?;
    let rows_that = |fail: bool| -> Vec<String> {
        let rows = table.rows.iter().filter(|(_, row)| row.fails() == fail);
        rows.map(|(inputs, _)| format!("{inputs:0width$b}", width = cell.inputs.len())).collect()
    };
    Some(CellBehaviour {
        instance: cell.instance,
        inputs: cell.inputs.iter().map(|pin| pin.named_by).collect(),
        failing: rows_that(true),
        passing: rows_that(false),
    })
}

/// What the logs show of a cell's output, by the values of its inputs. The first input is the highest bit.
#[derive(Default)]
struct InputTable {
    rows: BTreeMap<u32, Row>,
    /// The patterns in which the output is wrong, and the mechanism could not have acted.
    exceptions: u32,
}

#[derive(Clone, Copy, Default)]
struct Row {
    wrong: u32,
    right: u32,
}

impl Row {
    fn fails(self) -> bool {
        self.wrong >= self.right
    }
}

impl InputTable {
    /// Any number of rows is as likely to fail as any other.
    fn bits(&self) -> f64 {
        let failing = self.rows.values().filter(|row| row.fails()).count() as u32;
        let exceptions = self.exceptions + self.rows.values().map(|row| row.wrong.min(row.right)).sum::<u32>();
        choice_bits(failing, self.rows.len() as u32) + EXCEPTION_BITS * f64::from(exceptions)
    }
}

struct LogicCell {
    instance: InstanceId,
    output: Place,
    inputs: Vec<CellInput>,
}

struct CellInput {
    /// The pin's own site, or its driver's if it has none.
    named_by: SiteId,
    place: Place,
}

impl LogicCell {
    /// `None` for a port, a register, and a cell of one input, whose defects are those of its pins.
    fn driving(netlist: &Netlist, output: SiteId) -> Option<LogicCell> {
        let site = netlist.sites()[output.index()];
        let instance = site.instance.filter(|_| site.drives_net)?;
        let node = site.place.node();
        if netlist.gates[node.index()].class == GateClass::Source || netlist.register_at(output).is_some() {
            return None;
        }
        let drives_net = |site: SiteId| netlist.sites()[site.index()].drives_net;
        let readers = netlist.fellow_pins(output).iter().copied().filter(|&site| !drives_net(site));
        let mut inputs: Vec<_> = readers.map(|site| CellInput { named_by: site, place: netlist.place(site) }).collect();
        let is_one_gate = inputs.iter().all(|pin| pin.place.node() == node);
        if is_one_gate && netlist.fanin(node).len() <= MOST_INPUTS {
            for (pin, &input) in netlist.fanin(node).iter().enumerate() {
                let place = Place::branch(node, pin);
                if inputs.iter().all(|known| known.place != place)
                    && let Some(&driver) = netlist.sites_at(input).iter().find(|&&site| drives_net(site))
                {
                    inputs.push(CellInput { named_by: driver, place });
                }
            }
            inputs.sort_by_key(|pin| pin.place);
        }
        (2..=MOST_INPUTS).contains(&inputs.len()).then_some(LogicCell { instance, output: site.place, inputs })
    }

    /// How unlikely a defect that may fail for any inputs is to act as the logs show.
    fn bits(&self, die: &Die, demands: &[SiteDemand], mechanism: &Mechanism) -> Option<f64> {
        self.table(die, demands, mechanism).map(|table| table.bits())
    }

    /// `None` if the mechanism could have acted in no failing pattern.
    fn table(&self, die: &Die, demands: &[SiteDemand], mechanism: &Mechanism) -> Option<InputTable> {
        let mut table = InputTable::default();
        for (batch, demand) in demands.iter().enumerate() {
            if !(demand.wrong | demand.right).any() {
                continue;
            }
            let values: Vec<Trits> =
                self.inputs.iter().map(|pin| die.captured_after_defects(batch, pin.place)).collect();
            let can_act = match mechanism {
                Mechanism::StuckOpen => self.changing(die, batch, demand.driven),
                _ => Lanes::ALL,
            };
            let known = values.iter().fold(can_act, |known, value| known & !value.unknown());
            table.exceptions += (demand.wrong & !known).count();
            let mut unsorted = (demand.wrong | demand.right) & known;
            while let Some(lane) = unsorted.iter().next() {
                let inputs = values.iter().fold(0, |inputs, value| inputs << 1 | u32::from(value.ones().get(lane)));
                let alike = values.iter().fold(unsorted, |alike, value| alike & value.at(value.ones().get(lane)));
                let row = table.rows.entry(inputs).or_default();
                row.wrong += (alike & demand.wrong).count();
                row.right += (alike & demand.right).count();
                unsorted ^= alike;
                die.charge(FIT_POINT_WORK);
            }
        }
        table.rows.values().any(|row| row.fails()).then_some(table)
    }

    /// The patterns in which the output should differ from what it was when the inputs last had other values. It
    /// floats for as long as they stay.
    fn changing(&self, die: &Die, batch: usize, driven: Trits) -> Lanes {
        let mut frame = die.frames(batch) - 1;
        let mut changing = Lanes::NONE;
        let mut same_inputs = Lanes::ALL;
        while let Some(earlier) = die.logs[batch].unrolling.previous_cycle(frame) {
            let then = die.machine.view(batch, earlier);
            changing |= same_inputs & then.arriving(self.output).opposite(driven);
            for pin in &self.inputs {
                same_inputs &= !then.leaving(pin.place).differs(die.captured_after_defects(batch, pin.place));
            }
            frame = earlier;
        }
        changing
    }
}
