//! Diagnostic tests for multiple defects, after Pomeranz, "New Targets for Diagnostic Test Generation".
//!
//! Simulated dies with several faults are diagnosed by [`obo`](crate::methods::obo) scoring. For one whose candidates
//! are too many, tests are [climbed](climb) towards agreeing with its true candidates and not with the others.
//!
//! Three things differ from the paper, all to get more from few tests. The dies are drawn first, and the worst is
//! served next. Of a die's attempts the best is kept, not the first that helps. And a test that costs the die a true
//! candidate is refused.

mod climb;
mod dictionary;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use self::dictionary::{Dictionary, Verdict};
use crate::atpg::{AtpgError, FaultList, Launch, count_detections};
use crate::cancel::Cancel;
use crate::fault::{Family, Fault};
use crate::patterns::{Columns, GeneratedPattern, PatternSet};

/// What [`sharpen`] aims for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharpenOptions {
    /// How the new patterns are clocked. By default, at speed if some pattern of the set is.
    pub launch: Option<Launch>,
    /// How many dies with large candidate sets to train on, from 1 to [`Self::MAX_DIES`].
    pub dies: usize,
    /// The most patterns to add. By default, just under a tenth of the set, and at least one.
    pub max_added: Option<usize>,
    /// Picks the dies and the steps of the search. The same seed gives the same patterns.
    pub seed: u64,
}

impl SharpenOptions {
    /// The most dies that can be trained on.
    pub const MAX_DIES: usize = 1_000;
}

impl Default for SharpenOptions {
    fn default() -> Self {
        SharpenOptions { launch: None, dies: PAPER_DIES, max_added: None, seed: 0 }
    }
}

/// The added patterns, and what they do for diagnosis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sharpened {
    /// The faults that the dies have and that the candidates are.
    pub family: Family,
    /// The new patterns, numbered on from the set's last.
    pub added: Vec<GeneratedPattern>,
    /// The dies that the patterns were made for.
    pub trained: Vec<SharpenedDie>,
    /// Other dies, which share no fault with those. They were not picked for their candidates.
    pub unseen: Vec<SharpenedDie>,
}

/// A simulated die, and how well it is diagnosed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SharpenedDie {
    /// Its faults.
    pub faults: Vec<Fault>,
    /// With the given set.
    pub before: Sharpness,
    /// With the added patterns too.
    pub after: Sharpness,
    /// With as many random patterns in their place.
    pub random: Sharpness,
}

/// A set of candidates against a die's faults. Structurally equivalent faults count as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sharpness {
    /// The number of the die's faults.
    pub faults: usize,
    /// The number of candidates.
    pub candidates: usize,
    /// How many of the candidates are faults of the die.
    pub found: usize,
}

impl Sharpness {
    /// The candidates for each fault.
    pub fn excess(self) -> f64 {
        self.candidates as f64 / self.faults as f64
    }

    /// The share of the candidates that are true.
    pub fn resolution(self) -> f64 {
        self.found as f64 / self.candidates.max(1) as f64
    }

    /// The share of the faults that are candidates.
    pub fn precision(self) -> f64 {
        self.found as f64 / self.faults as f64
    }

    /// Whether there are more than two candidates for each fault.
    pub fn is_large(self) -> bool {
        self.candidates > 2 * self.faults
    }

    fn improves_on(self, other: Sharpness) -> bool {
        self.candidates < other.candidates && self.found >= other.found
    }
}

/// The paper looks for 20 dies, among `10 * (n - 1)` with `n` faults for each `n` from 2 to 7.
const PAPER_DIES: usize = 20;

fn multiplicities(scale: usize) -> impl Iterator<Item = usize> {
    (2..=7).flat_map(move |faults| std::iter::repeat_n(faults, 10 * scale * (faults - 1)))
}

/// Finds patterns that, added to a set, shrink the candidate sets of dies with several faults.
///
/// It runs on the current rayon pool. The result does not depend on the number of threads.
pub fn sharpen(set: &Arc<PatternSet>, options: &SharpenOptions, cancel: &Cancel) -> Result<Sharpened, AtpgError> {
    if !(1..=SharpenOptions::MAX_DIES).contains(&options.dies) {
        return Err(AtpgError::Option(format!("the number of dies must be from 1 to {}", SharpenOptions::MAX_DIES)));
    }
    let has_at_speed = set.blocks.iter().any(|block| block.has_launch());
    let launch = options.launch.unwrap_or(if has_at_speed { Launch::AtSpeed } else { Launch::Slow });
    let forms: Vec<Columns> =
        launch.needed_templates(set)?.into_iter().map(|template| Columns::new(set, template)).collect();
    let faults = FaultList::new(set.netlist(), launch.family()).classes;
    let counts = count_detections(set, &faults, cancel)?;
    let mut pool: Vec<Fault> = faults.iter().zip(counts).filter(|row| row.1 > 0).map(|row| *row.0).collect();
    let given = Dictionary::new(set, faults, cancel)?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(options.seed);

    let trained = large_dies(&given, &mut pool, options.dies, &mut random, cancel)?;
    let most = options.max_added.unwrap_or((set.len().saturating_sub(1) / 10).max(1));
    let mut added = train(&given, &forms, &trained, most, &mut random, cancel)?;
    let last = (0..set.len()).map(|pattern| set.number(pattern)).max().unwrap_or(0);
    added.iter_mut().zip(1..).for_each(|(new, step)| new.pattern.number = last.saturating_add(step));

    let unseen: Vec<Vec<Fault>> = multiplicities(1).filter_map(|count| draw(&pool, count, &mut random)).collect();
    let like = |new: &GeneratedPattern| {
        let form = forms.iter().find(|form| form.template() == new.template)?;
        Some(climb::pattern(form, &(0..form.width()).map(|_| random.random()).collect::<Vec<_>>()))
    };
    let control: Vec<GeneratedPattern> = added.iter().filter_map(like).collect();
    let (sharper, control) = (given.with(&added, cancel)?, given.with(&control, cancel)?);
    let measure = |dies: Vec<Vec<Fault>>| {
        let measured = dies.into_par_iter().map(|faults| {
            cancel.check()?;
            let [before, after, random] = [&given, &sharper, &control].map(|with| with.diagnose(&faults).sharpness);
            Ok(SharpenedDie { faults, before, after, random })
        });
        measured.collect::<Result<Vec<_>, AtpgError>>()
    };
    Ok(Sharpened { family: launch.family(), trained: measure(trained)?, unseen: measure(unseen)?, added })
}

/// That many faults on different sites, unless the pool is too small.
fn draw(pool: &[Fault], count: usize, random: &mut Xoshiro256PlusPlus) -> Option<Vec<Fault>> {
    let mut sites = FxHashSet::default();
    // A site has two faults, so twice as many are enough.
    let drawn = pool.choose_multiple(random, 2 * count).copied().filter(|fault| sites.insert(fault.site));
    Some(drawn.take(count).collect::<Vec<_>>()).filter(|faults| faults.len() == count)
}

/// Dies whose candidate sets are large. Their faults leave the pool, so that no two share one.
fn large_dies(
    given: &Dictionary,
    pool: &mut Vec<Fault>,
    wanted: usize,
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Vec<Vec<Fault>>, AtpgError> {
    let mut dies = Vec::new();
    for count in multiplicities(wanted.div_ceil(PAPER_DIES)) {
        cancel.check()?;
        let Some(faults) = draw(pool, count, random).filter(|_| dies.len() < wanted) else { break };
        if given.diagnose(&faults).sharpness.is_large() {
            pool.retain(|fault| !faults.contains(fault));
            dies.push(faults);
        }
    }
    Ok(dies)
}

/// Serves the die with the most excess, until no attempt helps any or there are `most` patterns.
fn train(
    given: &Dictionary,
    forms: &[Columns],
    dies: &[Vec<Fault>],
    most: usize,
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Vec<GeneratedPattern>, AtpgError> {
    let (mut added, mut current) = (Vec::new(), given.clone());
    let mut open: Vec<(&[Fault], Verdict)> = dies.par_iter().map(|die| (&die[..], given.diagnose(die))).collect();
    while added.len() < most {
        open.retain(|(_, verdict)| verdict.sharpness.candidates > verdict.sharpness.found);
        open.sort_by(|a, b| a.1.sharpness.excess().total_cmp(&b.1.sharpness.excess()));
        let Some((die, verdict)) = open.last() else { break };
        let attempts = climb::attempts(forms, given.set(), die, &verdict.candidates, random, cancel)?;

        // The faults that explain a failure already are nearly all that matter, and far fewer to simulate.
        let shortlist = Dictionary::new(given.set(), current.suspects(die), cancel)?;
        let screen = |attempt: GeneratedPattern| {
            let patterns = [&added[..], &[attempt]].concat();
            Ok((shortlist.with(&patterns, cancel)?.diagnose(die).sharpness, patterns))
        };
        let mut screened = attempts.into_par_iter().map(screen).collect::<Result<Vec<_>, AtpgError>>()?;
        screened.retain(|(sharpness, _)| sharpness.improves_on(verdict.sharpness));
        screened.sort_by_key(|(sharpness, _)| sharpness.candidates - sharpness.found);

        let (die, before, count) = (*die, verdict.sharpness, added.len());
        for (_, patterns) in screened {
            let larger = given.with(&patterns, cancel)?;
            let after = larger.diagnose(die).sharpness;
            if after.improves_on(before) {
                (added, current) = (patterns, larger);
                added[count].note = format!(
                    "cuts the candidates of a simulated die with {} faults from {} to {}",
                    before.faults, before.candidates, after.candidates
                );
                break;
            }
        }
        if added.len() == count {
            open.pop();
        } else {
            open.par_iter_mut().for_each(|(die, verdict)| *verdict = current.diagnose(die));
        }
    }
    Ok(added)
}
