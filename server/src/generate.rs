//! Pattern generation: from a request to the engine's options, and from its result to files and figures.

use std::time::Instant;

use faultline_core::{AtpgError, AtpgOptions, Cancel, Family, FaultStatus, Launch, generate_tests};
use faultline_formats::{Patterns, write_fault_statuses};
use faultline_proto::v1 as pb;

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
    options.launch = launch(asked.launch)?.unwrap_or(options.launch);
    options.detections = asked.detections.max(1);
    options.seed = asked.seed;
    options.effort = asked.effort.unwrap_or(options.effort);
    options.conflicts = if asked.conflicts == 0 { options.conflicts } else { asked.conflicts };
    if options.effort > MAX_EFFORT {
        return Err(Error::Invalid(format!("the effort can be {MAX_EFFORT} at most")));
    }
    Ok(options)
}

fn launch(number: i32) -> Result<Option<Launch>> {
    Ok(match pb::Launch::try_from(number).map_err(|_| Error::Invalid(format!("{number} is not a launch style")))? {
        pb::Launch::Unspecified => None,
        pb::Launch::Slow => Some(Launch::Slow),
        pb::Launch::Broadside => Some(Launch::Broadside),
        pb::Launch::Skewed => Some(Launch::Skewed),
        pb::Launch::AtSpeed => Some(Launch::AtSpeed),
    })
}

/// Call it on the pool.
pub(crate) fn tests(like: &Patterns, options: &AtpgOptions, list_faults: bool, cancel: &Cancel) -> Result<Tests> {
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
    let faults = list_faults.then(|| write_fault_statuses(like.set().netlist(), &made.faults));
    Ok(Tests { coverage, patterns: like.write(&made.patterns), faults })
}

fn model(family: Family) -> String {
    if family == Family::Stuck { "stuck-at" } else { "transition" }.into()
}

fn refusal(error: AtpgError) -> Error {
    match error {
        AtpgError::Cancelled(_) => Error::Cancelled,
        AtpgError::NoTemplate(_) => Error::Precondition(error.to_string()),
        AtpgError::TooLarge(_) => Error::TooLarge("the new patterns would take too much memory to simulate".into()),
        _ => Error::Invalid(error.to_string()),
    }
}
