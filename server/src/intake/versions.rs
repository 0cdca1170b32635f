//! Which upload a log is about, where its pattern set's name fits several: of other content, or for other revisions.
//!
//! A log that is read against the wrong patterns or netlist can still be explained, by a wrong defect. So a log whose
//! evidence does not decide is refused, unless the choice makes no difference.

use std::collections::BTreeSet;
use std::sync::Arc;

use faultline_core::{Cancel, Evidence, Family, Options, PatternSet};
use faultline_formats::{InputError, LogOptions, RawLog, Warning};

use crate::catalogue::LoadedSet;
use crate::error::{Error, Result, quoted};
use crate::ids::{OwnedId, PatternSetId};
use crate::logs::ReadLog;
use crate::schema::StoredPatternSet;

/// Each candidate is loaded, so a name with more uploads than this is not guessed at.
pub(super) const MOST_VERSIONS: usize = 8;
/// The work of the trial diagnosis on each: enough for a die with a few defects.
const TRIAL_BUDGET: u64 = 20_000_000;
/// An erratic site fits almost any log, so it counts as this many defects.
const ERRATIC_DEFECTS: usize = 3;
/// By how many defects one reading must beat every other. One more defect than the wrong reading needs is no rarity.
const MARGIN: usize = 2;

/// A log, read against one upload.
pub(super) struct LogOnSet<'a> {
    pub(super) set: &'a StoredPatternSet,
    loaded: &'a LoadedSet,
    pub(super) evidence: Evidence,
    pub(super) warnings: Vec<Warning>,
}

/// What a trial diagnosis made of a reading.
struct TrialFit {
    /// Absent if nothing explains the log.
    defects: Option<usize>,
    suspects: BTreeSet<String>,
}

/// Reads the log against the candidate that it is about. They come oldest first, and there is at least one.
///
/// Where several do equally well, it is best kept with the die's other logs, which it must join or overtake.
/// `sets_of_die` has their sets' ids.
pub(super) fn choose<'a>(
    raw: &RawLog,
    candidates: &[(&'a StoredPatternSet, &'a Arc<LoadedSet>)],
    options: &LogOptions,
    sets_of_die: &[PatternSetId],
) -> Result<LogOnSet<'a>> {
    let mut readings = Vec::new();
    let mut refusal = None;
    for &(set, loaded) in candidates {
        let resolved = match &loaded.patterns.check().wrong_model {
            Some(cause) => Err(InputError::in_file(&set.name, cause)),
            None => raw.resolve(&loaded.patterns, options),
        };
        match resolved {
            Ok(resolved) => {
                let ReadLog { log, warnings } = ReadLog::new(raw, resolved, loaded);
                readings.push(LogOnSet {
                    set,
                    loaded,
                    evidence: Evidence::new(loaded.patterns.set().clone(), log),
                    warnings,
                });
            }
            Err(error) => refusal = Some(error),
        }
    }
    match (readings.len(), refusal) {
        (0, Some(refusal)) => return Err(refusal.into()),
        (1, _) => return Ok(readings.remove(0)),
        _ => {}
    }
    let equals = if readings.iter().any(|reading| !reading.evidence.log.failures.is_empty()) {
        by_diagnosis(&readings)?
    } else if readings.iter().all(|reading| is_same_test(reading, &readings[0])) {
        (0..readings.len()).collect()
    } else {
        Vec::new()
    };
    let chosen = equals.into_iter().max_by_key(|&index| {
        let set = readings[index].set;
        (sets_of_die.contains(&set.id), sets_of_die.iter().any(|id| id.belongs_to(&set.design_id)), index)
    });
    match chosen {
        Some(chosen) => Ok(readings.swap_remove(chosen)),
        None => Err(ambiguous(raw, &Vec::from_iter(readings.iter().map(|reading| reading.set)))),
    }
}

/// Whether the tester does the same for both.
fn is_same_test(a: &LogOnSet, b: &LogOnSet) -> bool {
    let same_stimulus = |a: &PatternSet, b: &PatternSet| {
        let stimulus = |set: &PatternSet, index| {
            let pattern = set.pattern(index);
            (pattern.number, pattern.load, pattern.frames)
        };
        a.len() == b.len() && (0..a.len()).all(|index| stimulus(a, index) == stimulus(b, index))
    };
    a.set.id.content_part() == b.set.id.content_part()
        || same_stimulus(a.loaded.patterns.set(), b.loaded.patterns.set())
}

/// The positions of the readings that explain the log far better than the others, if they name the same suspects.
fn by_diagnosis(readings: &[LogOnSet]) -> Result<Vec<usize>> {
    let fits = readings.iter().map(fit).collect::<Result<Vec<_>>>()?;
    let fewest = fits.iter().filter_map(|fit| fit.defects).min();
    let is_close = |fit: &TrialFit| match (fit.defects, fewest) {
        (Some(defects), Some(fewest)) => defects < fewest + MARGIN,
        (defects, fewest) => defects == fewest,
    };
    let close: Vec<usize> = (0..fits.len()).filter(|&index| is_close(&fits[index])).collect();
    let agree = close.iter().all(|&index| fits[index].suspects == fits[close[0]].suspects);
    Ok(if agree { close } else { Vec::new() })
}

fn fit(reading: &LogOnSet) -> Result<TrialFit> {
    let patterns = reading.loaded.patterns.set();
    let mut options = Options::default();
    options.budget = TRIAL_BUDGET;
    options.max_multiplets = 1;
    // A mechanism that is free to fail or not can fit the wrong patterns too.
    options.faults_only = true;
    options.neighbours.clone_from(&reading.loaded.design.neighbours);
    let evidence = std::slice::from_ref(&reading.evidence);
    let diagnosis = faultline_core::diagnose(evidence, &options, &Cancel::default())?;
    let Some(best) = diagnosis.multiplets.first() else {
        return Ok(TrialFit { defects: None, suspects: BTreeSet::new() });
    };
    let weight = |family| if family == Family::Erratic { ERRATIC_DEFECTS } else { 1 };
    let suspects = best.defects.iter().flat_map(|defect| &defect.suspects);
    // A multiplet is not called exact if the log looks cut, though it gives all that was logged.
    let gives_the_log = best.counts.tfsp + best.counts.tpsf == 0 && diagnosis.uses_most_failures();
    Ok(TrialFit {
        defects: gives_the_log.then(|| best.first_suspects().iter().map(|fault| weight(fault.kind.family())).sum()),
        suspects: suspects.map(|fault| fault.text(patterns.netlist())).collect(),
    })
}

/// Says how to choose among these uploads, which share a name.
pub(super) fn ambiguous(raw: &RawLog, sets: &[&StoredPatternSet]) -> Error {
    let is_one_design = sets.iter().all(|set| set.design_id == sets[0].design_id);
    let choices = sets.iter().rev().take(MOST_VERSIONS).map(|set| {
        let uploaded = prost_types::Timestamp { nanos: 0, ..set.upload_time.into() };
        format!("{} (uploaded {uploaded})", set.id)
    });
    let (what, flags) = if is_one_design {
        ("uploads of the pattern set", "--pattern-set ID")
    } else {
        ("revisions of the design with the pattern set", "--pattern-set ID, or --design and its part before the dash")
    };
    let cause = format!(
        "the log could be about any of {} {what} {}. Choose with {flags}, name it in a `# patterns: ID` line, or \
         delete those that are out of use. The ids are {}",
        sets.len(),
        quoted(&sets[0].name),
        choices.collect::<Vec<_>>().join(", ")
    );
    InputError::in_file(&raw.file, cause).into()
}
