//! The shorts and opens in a cell's [table](crate::cells), against what the logs show of the cell's output.

use std::collections::BTreeMap;

use super::prior::EXCEPTION_BITS;
use crate::auto::prior::choice_bits;
use crate::auto::proposers::site_fit::SiteDemand;
use crate::auto::tunables::FIT_POINT_WORK;
use crate::cells::{CellInstance, DefectBehaviour, Response};
use crate::diagnosis::CellSuspect;
use crate::die::Die;
use crate::logic::{Lanes, Trits};

/// The chance that a row on which a table says "either" fails in some patterns and passes in others. Otherwise it is
/// as likely always to fail as never to.
const UNSTEADY_ROW: f64 = 0.2;
/// The most defects that are named in one cell. A table from an analogue flow can hold thousands that act alike.
const MOST_SUSPECTS: usize = 40;

/// What the logs show of a cell's output, by its inputs in the last cycle and in the one before.
pub(super) struct Sightings<'a> {
    cell: &'a CellInstance<'a>,
    /// In the order of their rows.
    counts: Vec<(Stimulus, Counts)>,
    /// The patterns in which the output is wrong while an input is X.
    unsorted: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Stimulus {
    row: usize,
    earlier: Option<usize>,
    at_speed: bool,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    wrong: u32,
    right: u32,
}

/// The defects of a table that fit the logs.
pub(super) struct TableFit {
    /// How unlikely a defect of the cell is to act as the logs show.
    pub(super) bits: f64,
    /// The likeliest first, each with its share of all that fit.
    pub(super) suspects: Vec<CellSuspect>,
}

impl<'a> Sightings<'a> {
    pub(super) fn new(die: &Die, cell: &'a CellInstance<'a>, demands: &[SiteDemand]) -> Sightings<'a> {
        let mut counts: BTreeMap<Stimulus, Counts> = BTreeMap::new();
        let mut unsorted = 0;
        for (batch, demand) in demands.iter().enumerate().filter(|(_, demand)| (demand.wrong | demand.right).any()) {
            let inputs_in = |frame: usize| -> Vec<Trits> {
                let view = die.machine.view(batch, frame);
                cell.inputs.iter().map(|&pin| view.leaving(die.netlist().place(pin))).collect()
            };
            let unrolling = die.logs[batch].unrolling;
            let last = die.frames(batch) - 1;
            let now = inputs_in(last);
            let before = unrolling.previous_cycle(last).map(inputs_in);
            let at_speed = unrolling.launch(last).is_some();
            let mut waiting = demand.wrong | demand.right;
            while let Some(lane) = waiting.iter().next() {
                let alike =
                    now.iter().chain(before.iter().flatten()).fold(waiting, |alike, &input| alike & like(input, lane));
                waiting ^= alike;
                die.charge(FIT_POINT_WORK);
                let wrong = (alike & demand.wrong).count();
                let Some(row) = row_in(&now, lane) else {
                    unsorted += wrong;
                    continue;
                };
                let earlier = before.as_ref().and_then(|before| row_in(before, lane));
                let seen = counts.entry(Stimulus { row, earlier, at_speed }).or_default();
                seen.wrong += wrong;
                seen.right += (alike & demand.right).count();
            }
        }
        Sightings { cell, counts: counts.into_iter().collect(), unsorted }
    }

    /// Of the behaviours that depend on the cycle before, or of the others. `None` if no defect fits.
    pub(super) fn fit(&self, die: &Die, needs_two_cycles: bool) -> Option<TableFit> {
        if self.counts.iter().all(|(_, seen)| seen.wrong == 0) {
            return None;
        }
        let defects = &self.cell.source.table().defects;
        let mut total_weight = 0.0;
        let mut fitting = Vec::new();
        for (index, defect) in defects.iter().enumerate() {
            for behaviour in defect.behaviours.iter().filter(|it| it.needs_two_cycles() == needs_two_cycles) {
                let weight = defect.weight * behaviour.weight;
                total_weight += weight;
                fitting.extend(self.bits_under(behaviour).map(|bits| (index, bits - weight.log2())));
            }
            die.charge(defect.behaviours.len() as u64);
        }
        let least = fitting.iter().map(|&(_, bits)| bits).reduce(f64::min)?;
        let total: f64 = fitting.iter().map(|(_, bits)| (least - bits).exp2()).sum();
        let suspect = |of_defect: &[(usize, f64)]| CellSuspect {
            site: self.cell.output,
            instance: self.cell.instance,
            internal: defects[of_defect[0].0].name.clone(),
            share: of_defect.iter().map(|(_, bits)| (least - bits).exp2()).sum::<f64>() / total,
        };
        let mut suspects: Vec<_> = fitting.chunk_by(|a, b| a.0 == b.0).map(suspect).collect();
        suspects.sort_by(|a, b| b.share.total_cmp(&a.share));
        suspects.truncate(MOST_SUSPECTS);
        let bits = least - (total / total_weight).log2() + EXCEPTION_BITS * f64::from(self.unsorted);
        Some(TableFit { bits, suspects })
    }

    /// `None` if most of the patterns of some row speak against the behaviour.
    fn bits_under(&self, behaviour: &DefectBehaviour) -> Option<f64> {
        let mut bits = 0.0;
        for of_row in self.counts.chunk_by(|a, b| a.0.row == b.0.row) {
            let mut agreeing = 0;
            let mut exceptions = 0;
            let mut open = Counts::default();
            for &(Stimulus { row, earlier, at_speed }, seen) in of_row {
                match behaviour.response(row, earlier, at_speed) {
                    Response::Right => {
                        agreeing += seen.right;
                        exceptions += seen.wrong;
                    }
                    Response::Wrong => {
                        agreeing += seen.wrong;
                        exceptions += seen.right;
                    }
                    Response::Either => {
                        open.wrong += seen.wrong;
                        open.right += seen.right;
                    }
                }
            }
            if exceptions > agreeing {
                return None;
            }
            bits += EXCEPTION_BITS * f64::from(exceptions) + open.bits_if_either();
        }
        Some(bits)
    }
}

impl Counts {
    fn bits_if_either(self) -> f64 {
        if self.wrong + self.right == 0 {
            return 0.0;
        }
        let unsteady = choice_bits(self.wrong, self.wrong + self.right) - UNSTEADY_ROW.log2();
        if self.wrong > 0 && self.right > 0 {
            return unsteady;
        }
        -((1.0 - UNSTEADY_ROW) / 2.0 + (-unsteady).exp2()).log2()
    }
}

/// The lanes that hold the same bit as one of them, be it X.
fn like(input: Trits, lane: usize) -> Lanes {
    !input.differs(Trits::splat(input.get(lane)))
}

fn row_in(inputs: &[Trits], lane: usize) -> Option<usize> {
    inputs.iter().rev().try_fold(0, |row, input| Some(row << 1 | usize::from(input.get(lane).known()?)))
}
