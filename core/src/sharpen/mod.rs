//! Diagnostic tests for multiple defects, after Pomeranz, "New Targets for Diagnostic Test Generation".
//!
//! Simulated dies with several faults are diagnosed by the one-by-one scoring of the `obo` method. For a die that gets
//! too many candidates, a hill climb looks for a test on which the true candidates agree with the die and the others
//! do not. Adding that test to the set lowers the scores of the false candidates.
//!
//! Three things differ from the paper, all to get more from few tests. The dies are drawn first, and the worst is
//! served next. Of the tests that are tried for a die the best is kept, not the first that helps. And a test that costs
//! the die a true candidate is refused.

mod climb;
mod dictionary;
mod dies;
mod published;
#[cfg(test)]
mod tests;
mod training;
mod types;

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use self::dictionary::ResponseDictionary;
pub use self::published::{ServedDie, sharpen_as_published};
pub use self::types::{SharpenOptions, Sharpened, SharpenedDie, Sharpness};
use crate::atpg::{AtpgError, FaultList, Launch};
use crate::cancel::Cancel;
use crate::defects::Fault;
use crate::patterns::{Columns, PatternSet};
use crate::stimulus::GeneratedPattern;

/// By default the added patterns stay below one for every this many of the set, to keep the cost in test time low.
const PATTERNS_PER_ADDED: usize = 10;

/// Finds patterns that, added to a set, shrink the candidate sets of dies with several faults.
///
/// It runs on the current rayon pool. The result does not depend on the number of threads.
pub fn sharpen(set: &Arc<PatternSet>, options: &SharpenOptions, cancel: &Cancel) -> Result<Sharpened, AtpgError> {
    if !(1..=SharpenOptions::MAX_DIES).contains(&options.dies) {
        return Err(AtpgError::Option(format!("the number of dies must be from 1 to {}", SharpenOptions::MAX_DIES)));
    }
    let has_at_speed = set.blocks.iter().any(|block| set.unrolling(&block.timings).has_launch());
    let launch = options.launch.unwrap_or(if has_at_speed { Launch::AtSpeed } else { Launch::Slow });
    let templates: Vec<Columns> =
        launch.needed_templates(set)?.into_iter().map(|template| Columns::new(set, template)).collect();
    let faults = FaultList::new(set.netlist(), launch.family()).classes;
    let mut unused_faults = dies::detected_faults(set, &faults, cancel)?;
    let given = ResponseDictionary::new(set, faults, cancel)?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(options.seed);

    let trained = dies::draw_poorly_diagnosed(&given, &mut unused_faults, options.dies, &mut random, cancel)?;
    let max_added = options.max_added.unwrap_or((set.len().saturating_sub(1) / PATTERNS_PER_ADDED).max(1));
    let mut added = training::train(&given, &templates, &trained, max_added, &mut random, cancel)?;
    let last_number = (0..set.len()).map(|position| set.number(position)).max().unwrap_or(0);
    for (new, offset) in added.iter_mut().zip(1..) {
        new.pattern.number = last_number.saturating_add(offset);
    }

    // Any added pattern helps a little, and most of all on the dies that it was made for. So the result is also
    // measured on other dies, and against as many random patterns.
    let unseen = dies::draw_unselected(&unused_faults, &mut random);
    let with_added = given.with_added(&added, cancel)?;
    let with_random = given.with_added(&random_patterns_like(&added, &templates, &mut random), cancel)?;
    let measure = |faults: Vec<Fault>| -> Result<SharpenedDie, AtpgError> {
        cancel.check()?;
        Ok(SharpenedDie {
            before: given.diagnose(&faults).sharpness,
            after: with_added.diagnose(&faults).sharpness,
            random: with_random.diagnose(&faults).sharpness,
            faults,
        })
    };
    Ok(Sharpened {
        family: launch.family(),
        trained: trained.into_par_iter().map(measure).collect::<Result<_, _>>()?,
        unseen: unseen.into_par_iter().map(measure).collect::<Result<_, _>>()?,
        added,
    })
}

/// A random pattern of the same template for each of these patterns.
fn random_patterns_like(
    patterns: &[GeneratedPattern],
    templates: &[Columns],
    random: &mut Xoshiro256PlusPlus,
) -> Vec<GeneratedPattern> {
    let mut random_patterns = Vec::new();
    for pattern in patterns {
        if let Some(template) = templates.iter().find(|columns| columns.template() == pattern.template) {
            let bits: Vec<bool> = (0..template.width()).map(|_| random.random()).collect();
            random_patterns.push(climb::pattern_from_bits(template, &bits));
        }
    }
    random_patterns
}
