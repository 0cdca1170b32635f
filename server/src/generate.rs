//! Pattern generation: from a request to the engine's options, and from its result to files and figures.

use std::time::Instant;

use faultline_core::{
    AtpgError, AtpgOptions, Cancel, Family, FaultStatus, Launch, SharpenOptions, SharpenedDie, Sharpness,
    generate_tests, sharpen,
};
use faultline_formats::{Patterns, Source, write_fault_statuses};
use faultline_proto::v1 as pb;

use crate::designs::LoadedSet;
use crate::error::{Error, Result};

const DEFAULT_CHAINS: usize = 8;
const MAX_EFFORT: u32 = 1_000;

pub(crate) struct Tests {
    pub(crate) coverage: pb::Coverage,
    pub(crate) patterns: String,
    pub(crate) faults: Option<Vec<u8>>,
}

pub(crate) fn chains(scan: pb::FullScan) -> usize {
    if scan.chains == 0 { DEFAULT_CHAINS } else { scan.chains as usize }
}

pub(crate) fn atpg_options(asked: &pb::GenerateTestsRequest) -> Result<AtpgOptions> {
    let mut options = AtpgOptions::default();
    options.launch = launch(asked.timing)?.unwrap_or(options.launch);
    options.detections = asked.detections.max(1);
    options.seed = asked.seed;
    options.effort = asked.effort.unwrap_or(options.effort);
    options.conflicts = if asked.conflicts == 0 { options.conflicts } else { asked.conflicts };
    if options.effort > MAX_EFFORT {
        return Err(Error::Invalid(format!("the effort can be {MAX_EFFORT} at most")));
    }
    Ok(options)
}

pub(crate) fn sharpen_options(asked: &pb::SharpenRequest) -> Result<SharpenOptions> {
    let mut options = SharpenOptions::default();
    options.launch = launch(asked.timing)?;
    options.dies = if asked.dies == 0 { options.dies } else { asked.dies as usize };
    options.max_added = asked.max_added.map(|most| most as usize);
    options.seed = asked.seed;
    Ok(options)
}

fn launch(number: i32) -> Result<Option<Launch>> {
    Ok(match pb::Timing::try_from(number).map_err(|_| Error::Invalid(format!("{number} is not a timing")))? {
        pb::Timing::Unspecified => None,
        pb::Timing::Slow => Some(Launch::Slow),
        pb::Timing::Broadside => Some(Launch::Broadside),
        pb::Timing::Skewed => Some(Launch::Skewed),
        pb::Timing::AtSpeed => Some(Launch::AtSpeed),
    })
}

/// Call it on the pool.
pub(crate) fn tests(like: &Patterns, options: &AtpgOptions, with_faults: bool, cancel: &Cancel) -> Result<Tests> {
    let start = Instant::now();
    let made = generate_tests(like.set(), options, cancel).map_err(refusal)?;
    let count = |counts: &dyn Fn(FaultStatus) -> bool| made.faults.iter().filter(|row| counts(row.1)).count() as u64;
    let (faults, detected) = (made.faults.len() as u64, count(&|status| matches!(status, FaultStatus::Detected(_))));
    let redundant = count(&|status| status == FaultStatus::Redundant);
    let share_of = |whole: u64| if whole == 0 { 1.0 } else { detected as f64 / whole as f64 };
    let coverage = pb::Coverage {
        model: model(options.launch.family()),
        patterns: made.patterns.len() as u64,
        classes: made.classes as u64,
        detected_less_often: detected - count(&|status| status == FaultStatus::Detected(options.detections)),
        untestable: count(&|status| status == FaultStatus::Untestable),
        aborted: count(&|status| status == FaultStatus::Aborted),
        fault_coverage: share_of(faults),
        test_coverage: share_of(faults - redundant),
        seconds: start.elapsed().as_secs_f64(),
        faults,
        detected,
        redundant,
    };
    let faults = with_faults.then(|| write_fault_statuses(like.set().netlist(), &made.faults));
    Ok(Tests { coverage, patterns: like.write(&made.patterns), faults })
}

/// The report, and the new patterns: after those of the set's `original` file, or alone. Call it on the pool.
pub(crate) fn sharper(
    set: &LoadedSet,
    original: Option<Vec<u8>>,
    options: &SharpenOptions,
    cancel: &Cancel,
) -> Result<(pb::SharpenReport, String)> {
    let (start, patterns) = (Instant::now(), &set.patterns);
    let original = original.as_ref().map(|bytes| Source::new(&set.name, bytes));
    // Better to refuse a file now than after the search.
    original.map(|original| patterns.append(original, &[])).transpose()?;
    let mut made = sharpen(patterns.set(), options, cancel).map_err(refusal)?;
    let report = pb::SharpenReport {
        model: model(made.family),
        patterns: patterns.set().len() as u64,
        added: made.added.len() as u64,
        trained: Some(group(made.trained.iter().collect())),
        unseen: Some(group(made.unseen.iter().collect())),
        unseen_large: Some(group(made.unseen.iter().filter(|die| die.before.is_large()).collect())),
        seconds: start.elapsed().as_secs_f64(),
    };
    let Some(original) = original else {
        made.added.iter_mut().zip(0..).for_each(|(new, number)| new.pattern.number = number);
        return Ok((report, patterns.write(&made.added)));
    };
    Ok((report, patterns.append(original, &made.added)?))
}

fn group(dies: Vec<&SharpenedDie>) -> pb::DieGroup {
    let means = |when: fn(&SharpenedDie) -> Sharpness| {
        let mean = |of: fn(Sharpness) -> f64| dies.iter().map(|die| of(when(die))).sum::<f64>() / dies.len() as f64;
        (!dies.is_empty()).then(|| pb::Sharpness {
            candidates: mean(|sharpness| sharpness.candidates as f64),
            excess: mean(Sharpness::excess),
            candidate_resolution: mean(Sharpness::resolution),
            precision: mean(Sharpness::precision),
        })
    };
    let (before, after, random) = (means(|die| die.before), means(|die| die.after), means(|die| die.random));
    pb::DieGroup { dies: dies.len() as u32, before, after, random }
}

fn model(family: Family) -> String {
    if family == Family::Stuck { "stuck-at" } else { "transition" }.into()
}

fn refusal(error: AtpgError) -> Error {
    match error {
        AtpgError::Cancelled(_) => Error::Cancelled,
        AtpgError::NoTemplate(_) | AtpgError::NoProtocol => Error::Precondition(error.to_string()),
        AtpgError::TooLarge(_) => {
            Error::TooLarge("the design and its patterns are too large to generate patterns for".into())
        }
        _ => Error::Invalid(error.to_string()),
    }
}
