//! A first test for each fault by itself, as a cube, or the proof that it has none.

use rayon::prelude::*;

use super::model::{Literal, Model};
use super::prove::{Answer, Prover, groups};
use super::search::{Scratch, Search, View};
use crate::cancel::Cancel;
use crate::fault::Fault;
use crate::patterns::PatternSet;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Seed {
    /// None has been needed yet.
    #[default]
    Unknown,
    /// These bits of the model at that position detect the fault.
    Cube(usize, Vec<Literal>),
    /// The same, straight from the solver, for a fault that the model gets wrong: a transition that acts twice.
    Verbatim(usize, Vec<Literal>),
    Untestable,
    Aborted,
}

/// The backtracks after which a fault is left to SAT.
const BACKTRACKS: usize = 30;

/// A seed for each fault: by search where that is quick, and else by SAT.
pub(super) fn find(models: &[Model], faults: &[Fault], conflicts: u64, cancel: &Cancel) -> Vec<Seed> {
    let mut seeds = search_all(models, faults, cancel);
    let open: Vec<usize> = (0..faults.len()).filter(|&index| seeds[index] == Seed::Unknown).collect();
    let solved: Vec<Vec<Seed>> = groups(models[0].design.netlist(), &open, |&index| faults[index])
        .into_par_iter()
        .map_init(
            || models.iter().map(Scratch::new).collect::<Vec<_>>(),
            |scratch, group| {
                let faults: Vec<Fault> = group.iter().map(|&index| faults[index]).collect();
                solve(models, &faults, Some(scratch), conflicts, cancel)
            },
        )
        .collect();
    open.into_iter().zip(solved.into_iter().flatten()).for_each(|(index, seed)| seeds[index] = seed);
    seeds
}

/// A seed that does not rest on the model.
pub(super) fn verbatim(models: &[Model], fault: Fault, conflicts: u64, cancel: &Cancel) -> Seed {
    solve(models, &[fault], None, conflicts, cancel).swap_remove(0)
}

/// Which faults the search finds a test for in the first template.
pub(super) fn easily_tested(design: &PatternSet, faults: &[Fault], cancel: &Cancel) -> Vec<bool> {
    let models = Model::all(design, &[0]).unwrap_or_default();
    search_all(&models, faults, cancel).iter().map(|seed| *seed != Seed::Unknown).collect()
}

fn search_all(models: &[Model], faults: &[Fault], cancel: &Cancel) -> Vec<Seed> {
    let search = |scratch: &mut Vec<Scratch>, &fault: &Fault| {
        let found = models.iter().zip(scratch).enumerate().find_map(|(index, (model, scratch))| {
            let cube = cube(model, fault, scratch, |search| _ = !cancel.is_cancelled() && search.solve(BACKTRACKS));
            cube.map(|literals| Seed::Cube(index, literals))
        });
        found.unwrap_or_default()
    };
    faults.par_iter().with_min_len(64).map_init(|| models.iter().map(Scratch::new).collect(), search).collect()
}

/// The bits that a fault needs, of those that `assign` sets.
fn cube(model: &Model, fault: Fault, scratch: &mut Scratch, assign: impl Fn(&mut Search)) -> Option<Vec<Literal>> {
    let blank = View { values: &model.blank, lane: 0 };
    model.targets(fault).iter().find_map(|target| {
        let mut search = Search::new(model, target, blank, scratch);
        assign(&mut search);
        search.needed(blank)
    })
}

/// Solves for the faults of one region. Without scratch space, the solver's tests are not cut down.
fn solve(
    models: &[Model],
    faults: &[Fault],
    mut scratch: Option<&mut Vec<Scratch>>,
    conflicts: u64,
    cancel: &Cancel,
) -> Vec<Seed> {
    let mut seeds = vec![Seed::Untestable; faults.len()];
    for (position, model) in models.iter().enumerate() {
        let open: Vec<usize> =
            (0..faults.len()).filter(|&index| matches!(seeds[index], Seed::Untestable | Seed::Aborted)).collect();
        if cancel.is_cancelled() {
            return vec![Seed::Aborted; faults.len()];
        }
        if open.is_empty() {
            break;
        }
        let asked: Vec<Fault> = open.iter().map(|&index| faults[index]).collect();
        let mut prover = Prover::new(model.design, model.template, &asked, cancel);
        for (number, &index) in open.iter().enumerate() {
            match prover.solve(number, conflicts) {
                Answer::Untestable => {}
                Answer::Aborted => seeds[index] = Seed::Aborted,
                Answer::Test(bits) => {
                    let column = |(source, level)| Some((model.columns.find(source).ok()? as u32, level));
                    let test: Vec<Literal> = bits.into_iter().filter_map(column).collect();
                    let cut = scratch.as_mut().and_then(|scratch| {
                        cube(model, faults[index], &mut scratch[position], |search| search.assume(&test))
                    });
                    seeds[index] = cut.map_or(Seed::Verbatim(position, test), |cut| Seed::Cube(position, cut));
                }
            }
        }
    }
    seeds
}
