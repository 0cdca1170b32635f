//! Between a session's wire types and those of the adaptive loop.

use std::collections::HashSet;

use faultline_core::adaptive::{AdaptOptions, Candidate, Ending, Purpose, Request, Strategy, Verdict};
use faultline_core::{Diagnosis, PatternSet};
use faultline_proto::v1::{self as pb, SessionState};

use crate::designs::LoadedDesign;
use crate::error::{Error, Result};

const MAX_ROUNDS: u32 = 100;
/// The reasons of this many patterns fit in a message.
const MAX_PATTERNS: u32 = 5000;
const NOTE_BYTES: usize = 500;
const MAX_CAPTURES: u32 = 16;
const MAX_REPEATS: u32 = 64;

/// A request's options with the defaults filled in, so that equal options are equal messages.
pub(crate) fn settle_options(asked: pb::SessionOptions) -> Result<pb::SessionOptions> {
    let defaults = AdaptOptions::default();
    let within = |what: &str, value: Option<u32>, default: usize, most: u32| match value.unwrap_or(default as u32) {
        value if value <= most => Ok(value),
        value => Err(Error::Invalid(format!("{value} {what} are over the limit of {most}"))),
    };
    super::check_log_options(asked.log_options.as_ref())?;
    let set = |value: u32| Some(value).filter(|&value| value > 0);
    Ok(pb::SessionOptions {
        method: if asked.method.is_empty() { defaults.strategy } else { strategy(&asked.method)? }.name().into(),
        max_rounds: Some(within("rounds", asked.max_rounds, defaults.max_rounds, MAX_ROUNDS)?),
        max_patterns: Some(within("patterns", asked.max_patterns, defaults.max_patterns, MAX_PATTERNS)?),
        captures: within("captures", set(asked.captures), defaults.captures, MAX_CAPTURES)?,
        repeats: within("repeats", set(asked.repeats), defaults.repeats, MAX_REPEATS)?,
        ..asked
    })
}

/// The engine's form of a session's settled options.
pub(crate) fn options(session: &pb::Session, given: &[pb::Fault], design: &LoadedDesign) -> Result<AdaptOptions> {
    let settled = session.options.clone().unwrap_or_default();
    let of_diagnosis = session.diagnosis.as_ref().and_then(|diagnosis| diagnosis.options.clone());
    let mut options = AdaptOptions::default();
    options.strategy = strategy(&settled.method)?;
    options.candidates = given.iter().map(|it| super::fault(design.design.netlist(), it)).collect::<Result<_>>()?;
    options.max_rounds = settled.max_rounds() as usize;
    options.max_patterns = settled.max_patterns() as usize;
    options.captures = settled.captures as usize;
    options.repeats = settled.repeats as usize;
    options.seed = settled.seed;
    options.diagnosis = super::options(&of_diagnosis.unwrap_or_default(), design)?;
    Ok(options)
}

fn strategy(name: &str) -> Result<Strategy> {
    name.parse::<Strategy>().map_err(|error| Error::Invalid(error.to_string()))
}

pub(crate) fn candidate(candidate: &Candidate, patterns: &PatternSet) -> pb::Candidate {
    let verdict = match candidate.verdict {
        Verdict::Present => "present",
        Verdict::Absent => "absent",
        _ => "undecided",
    };
    pb::Candidate {
        suspect: Some(super::report::suspect(candidate.fault, patterns)),
        verdict: verdict.into(),
        equivalence_class: candidate.class as u32,
        dominates: candidate.dominates.iter().map(|&position| position as u32).collect(),
    }
}

pub(crate) fn standing(diagnosis: &Diagnosis, candidates: &[Candidate], multiplets: u64) -> pb::Standing {
    let count = |verdict| candidates.iter().filter(|candidate| candidate.verdict == verdict).count() as u32;
    let defects = diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
    pb::Standing {
        multiplets,
        defects: diagnosis.multiplets.first().map_or(0, |best| best.defects.len() as u32),
        suspects: defects.flat_map(|defect| &defect.suspects).collect::<HashSet<_>>().len() as u32,
        present: count(Verdict::Present),
        absent: count(Verdict::Absent),
        undecided: count(Verdict::Undecided),
    }
}

pub(crate) fn reasons(request: &Request) -> Vec<pb::PatternReason> {
    let reasons = request.patterns.iter().zip(&request.purposes).map(|(generated, purpose)| {
        let purpose = match purpose {
            Purpose::SoSlat => "so-slat",
            Purpose::McAd => "mc-ad",
            Purpose::Split => "split",
            Purpose::Refute => "refute",
            Purpose::Control => "control",
            _ => "other",
        };
        let (note, rest) = generated.note.split_at(generated.note.floor_char_boundary(NOTE_BYTES));
        let note = format!("{note}{}", if rest.is_empty() { "" } else { "..." });
        pb::PatternReason { pattern: generated.pattern.number, purpose: purpose.into(), note }
    });
    reasons.collect()
}

/// The state, and the cause if it leaves no answer.
pub(crate) fn ending(ending: Ending) -> (SessionState, Option<pb::Problem>) {
    match ending {
        Ending::Settled => (SessionState::Settled, None),
        Ending::RoundLimit => (SessionState::RoundLimit, None),
        Ending::PatternLimit => (SessionState::PatternLimit, None),
        Ending::Inconsistent(reason) => {
            let error = Error::Precondition(format!("the die's responses are inconsistent: {reason}"));
            (SessionState::Inconsistent, Some(error.problem()))
        }
        _ => (SessionState::Exhausted, None),
    }
}
