//! The paper's search for a test: invert one bit at a time, and keep the change unless σ falls.
//!
//! σ is the number of observations at which the true candidates agree with the die, less the same for the extra ones.
//! Most changes are kept, so an attempt simulates its next few at once, one more in each lane, and goes as far as the
//! first that fails. All the attempts share the 256 lanes.

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::cancel::{Cancel, Cancelled};
use crate::fault::Fault;
use crate::ids::PointId;
use crate::logic::{Lanes, Trits};
use crate::patterns::{Columns, GeneratedPattern, Pattern, PatternSet};
use crate::sat::Source;
use crate::sim::inject::inject;
use crate::sim::{Injected, Machine};

/// The paper's A1 and A0: the attempts that start from a test that the die fails, and from one that it passes.
const FROM_FAILING: usize = 20;
const FROM_PASSING: usize = 10;
/// How often each bit is tried.
const PASSES: usize = 3;

pub(super) struct Attempt {
    pub(super) bits: Vec<bool>,
    /// The bits still to try, the next one last.
    pub(super) order: Vec<usize>,
}

/// Tests with a high σ for a die, each from another pattern of the set.
pub(super) fn attempts(
    forms: &[Columns],
    set: &PatternSet,
    die: &[Fault],
    candidates: &[Fault],
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Vec<GeneratedPattern>, Cancelled> {
    let mut fails = vec![false; set.len()];
    inject(set, die).into_iter().flatten().for_each(|failure| fails[failure.pattern] = true);
    let (failing, passing): (Vec<usize>, Vec<usize>) = (0..set.len()).partition(|&pattern| fails[pattern]);
    let starts = failing.choose_multiple(random, FROM_FAILING).chain(passing.choose_multiple(random, FROM_PASSING));

    let mut by_form: Vec<Vec<Attempt>> = forms.iter().map(|_| Vec::new()).collect();
    for &start in starts {
        let frames = |form: &Columns| set.templates()[form.template()].frames.iter().map(|frame| &frame.0);
        let alike = forms.iter().position(|form| frames(form).eq(set.timings(start)));
        let position = alike.unwrap_or_else(|| random.random_range(0..forms.len()));
        let (form, pattern) = (&forms[position], set.pattern(start));
        let bits = form.sources().iter().map(|&source| level(&pattern, source).unwrap_or_else(|| random.random()));
        let bits: Vec<bool> = bits.collect();
        let mut order: Vec<usize> = (0..PASSES).flat_map(|_| 0..bits.len()).collect();
        order.chunks_mut(bits.len().max(1)).for_each(|pass| pass.shuffle(random));
        by_form[position].push(Attempt { bits, order });
    }
    by_form
        .par_iter_mut()
        .zip(forms)
        .try_for_each(|(attempts, form)| climb(form, attempts, die, candidates, cancel))?;
    let tests =
        by_form.iter().zip(forms).flat_map(|(own, form)| own.iter().map(|attempt| pattern(form, &attempt.bits)));
    Ok(tests.collect())
}

fn level(pattern: &Pattern, source: Source) -> Option<bool> {
    match source {
        Source::Load(register) => pattern.load[register.index()].known(),
        Source::Input(frame, input) => pattern.frames.get(frame)?.inputs[input.index()].known(),
        Source::ScanIn(chain) => pattern.frames.get(1)?.scan_in.get(chain)?.known(),
    }
}

/// The pattern that has these free bits.
pub(super) fn pattern(form: &Columns, bits: &[bool]) -> GeneratedPattern {
    let columns: Vec<Lanes> = bits.iter().map(|&bit| Lanes::splat(bit)).collect();
    GeneratedPattern::new(form.template(), form.patterns(&[columns], 1).pattern(0), "")
}

/// Takes each attempt through its order. There must be 128 at most.
pub(super) fn climb(
    form: &Columns,
    attempts: &mut [Attempt],
    die: &[Fault],
    candidates: &[Fault],
    cancel: &Cancel,
) -> Result<(), Cancelled> {
    loop {
        cancel.check()?;
        let mut open: Vec<&mut Attempt> = attempts.iter_mut().filter(|attempt| !attempt.order.is_empty()).collect();
        let Some(share) = Lanes::COUNT.checked_div(open.len()) else { return Ok(()) };
        // An attempt's first lane holds its test as it is.
        let mut columns = vec![Lanes::NONE; form.width()];
        for (index, attempt) in open.iter().enumerate() {
            let from = |step: usize| Lanes::first((index + 1) * share) ^ Lanes::first(index * share + step);
            let own = from(0);
            columns.iter_mut().zip(&attempt.bits).for_each(|(column, &bit)| *column |= own & Lanes::splat(bit));
            (1..share).zip(attempt.order.iter().rev()).for_each(|(step, &bit)| columns[bit] ^= from(step));
        }
        let sigmas = sigmas(&form.patterns(&[columns], share * open.len()), die, candidates);
        for (attempt, sigmas) in open.iter_mut().zip(sigmas.chunks(share)) {
            for step in sigmas.windows(2) {
                let Some(bit) = attempt.order.pop().filter(|_| step[1] >= step[0]) else { break };
                attempt.bits[bit] ^= true;
            }
        }
    }
}

/// σ in each lane of a set's only block, up to a constant.
fn sigmas(set: &PatternSet, die: &[Fault], candidates: &[Fault]) -> [i64; Lanes::COUNT] {
    let failing = |point: PointId, value: Trits| {
        let good = set.blocks[0].response[point.index()];
        (good.ones ^ value.ones) & !(good.unknown | value.unknown)
    };
    let mut fails: FxHashMap<PointId, Lanes> = FxHashMap::default();
    let injected: Vec<Injected> = die.iter().map(|&fault| fault.into()).collect();
    Machine::new(set.netlist(), [set]).set_faults(&injected, |_, changes| {
        fails.extend(changes.iter().map(|&(point, value)| (point, failing(point, value))));
    });

    // A candidate disagrees wherever the die fails, but for where it fails too, and wherever it fails alone.
    let (mut sigmas, mut total_weight) = ([0; Lanes::COUNT], 0);
    let mut add = |lanes: Lanes, weight: i64| lanes.iter().for_each(|lane| sigmas[lane] += weight);
    let mut machine = Machine::new(set.netlist(), [set]);
    for &candidate in candidates {
        let weight = if die.contains(&candidate) { -1 } else { 1 };
        total_weight += weight;
        let outcome = machine.probe(0, &candidate.into());
        for &(point, value) in outcome.changes {
            let (own, shared) = (failing(point, value) & outcome.lanes, fails.get(&point).copied().unwrap_or_default());
            add(own & !shared, weight);
            add(own & shared, -weight);
        }
    }
    fails.values().for_each(|&lanes| add(lanes, total_weight));
    sigmas
}
