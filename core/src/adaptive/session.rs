//! One step of a session: diagnose from all the evidence, then plan the next round.

use super::dominance::{Dominance, collapse_candidates};
use super::findings::Findings;
use super::generator::PatternGenerator;
use super::history::History;
use super::options::AdaptOptions;
use super::planner::RoundPlanner;
use super::relations::relate;
use super::split::Ambiguity;
use super::types::{Ending, Next, Round, Step};
use super::{consistency, so_slat};
use crate::auto::answer::Vocabulary;
use crate::auto::search::Search;
use crate::budget::Budget;
use crate::cancel::{Cancel, Cancelled};
use crate::cuts::{self, Assumption, Depth};
use crate::diagnose::add_physical_detail;
use crate::diagnosis::{Diagnosis, LoggedFailure};
use crate::die::Die;
use crate::evidence::{Evidence, FailLog};
use crate::verdict::DieVerdict;

/// The most failing patterns of each defect for trial patterns to build on. Each costs a trace of its cone.
const FAILURES_PER_DEFECT: usize = 8;
/// Telling the suspects apart may take the budget divided by this, so that hard proofs leave work for the patterns.
const SPLITTING_BUDGET_DIVISOR: u64 = 2;
/// Spreads the caller's seeds apart, so that seed 0 in its second round is not seed 1 in its first. It is 2^64 divided
/// by the golden ratio.
const SEED_MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// Where a session stands after its first logs and these rounds, and what comes next.
///
/// The same arguments always give the same step. It runs on the calling thread.
///
/// # Panics
/// If there is no first log, or the logs are for different netlists.
pub fn step(first: &[Evidence], rounds: &[Round], options: &AdaptOptions, cancel: &Cancel) -> Result<Step, Cancelled> {
    // A log that the tester cut short without saying so would seem to pass patterns that it fails.
    let (assumption, weighing_work) = weigh_cuts(first, rounds, options, cancel);
    let logs: Vec<&Evidence> = first.iter().chain(rounds.iter().map(|round| &round.evidence)).collect();
    let mut cut_first = cuts::with_cuts(logs.iter().copied(), &assumption.cuts);
    let mut cut_rounds = Vec::new();
    for (evidence, round) in cut_first.split_off(first.len()).into_iter().zip(rounds) {
        cut_rounds.push(Round::new(evidence, round.memo.clone()));
    }
    let history = History::new(&cut_first, &cut_rounds);
    let mut step = diagnose_and_plan(&history, options, cancel)?;

    let real_logs: Vec<&Evidence> = logs.into_iter().filter(|log| !is_placeholder(log)).collect();
    step.diagnosis.qualify(&real_logs, assumption);
    step.diagnosis.work += weighing_work;
    add_physical_detail(&mut step.diagnosis, &history.logs, &options.diagnosis, cancel);
    cancel.check()?;
    let has_enough_evidence = step.diagnosis.verdict == DieVerdict::Passed || step.diagnosis.uses_most_failures();
    if matches!(step.next, Next::End(Ending::Settled)) && !has_enough_evidence {
        step.next = Next::End(Ending::Exhausted);
    }
    Ok(step)
}

/// Where the logs look cut, and the work that it took to tell.
fn weigh_cuts(first: &[Evidence], rounds: &[Round], options: &AdaptOptions, cancel: &Cancel) -> (Assumption, u64) {
    let history = History::new(first, rounds);
    let die = Die::new(&history.logs).expect("a session has a first log");
    let mut search = Search::new(die, &options.diagnosis, cancel);
    let assumption = cuts::weigh(&mut search, Depth::Brief);
    (assumption, search.die.work())
}

/// Whether a log only stands in for the first one of a session that has none.
fn is_placeholder(evidence: &Evidence) -> bool {
    evidence.log == FailLog { cut: Some(0), ..FailLog::default() }
}

/// The step, for logs whose cuts are all stated.
fn diagnose_and_plan(history: &History, options: &AdaptOptions, cancel: &Cancel) -> Result<Step, Cancelled> {
    let die = Die::new(&history.logs).expect("a session has a first log");
    let repeats = match consistency::compare_repeats(history) {
        Ok(repeats) => repeats,
        Err(reason) => {
            return Ok(Step {
                diagnosis: Diagnosis { failures: die.failures(), ..Diagnosis::default() },
                candidates: Vec::new(),
                multiplets: 0,
                next: Next::End(Ending::Inconsistent(reason)),
            });
        }
    };
    let mut search = Search::new(die, &options.diagnosis, cancel);
    search.vocabulary = Vocabulary::Mechanisms;
    let mut findings = Findings::new(&mut search, history, options);
    cancel.check()?;
    // The search may have used up its budget, and it has yet to look for the answer's rivals.
    search.allow_listing();

    let seed = options.seed.wrapping_mul(SEED_MULTIPLIER).wrapping_add(history.rounds.len() as u64);
    let work = options.diagnosis.budget;
    let mut generator = PatternGenerator::new(history, sample_failures(&findings), seed, Budget::new(work, cancel));
    let ambiguity =
        generator.within(work / SPLITTING_BUDGET_DIVISOR, |generator| Ambiguity::examine(generator, &mut findings));
    let recorded = history.last_record().map_or(&[][..], |record| &record.candidates);
    let mut candidates = relate(&mut generator, &findings.candidates, recorded);
    findings.judge(&mut candidates, &so_slat::verdicts(history), !history.rounds.is_empty());
    let multiplets = if history.has_had_mc_ad() {
        ambiguity.collapsed(&generator, &Dominance::new(&candidates))
    } else {
        ambiguity.multiplets
    };

    let planner = RoundPlanner {
        search,
        generator,
        history,
        options,
        repeats: &repeats,
        findings: &findings,
        ambiguity: &ambiguity,
        candidates: &candidates,
    };
    let next = planner.decide();
    cancel.check()?;
    collapse_candidates(&mut candidates);
    consistency::note_intermittence(&mut findings.diagnosis, &repeats);
    Ok(Step { diagnosis: findings.diagnosis, candidates, multiplets, next })
}

/// Evenly spaced failures of each defect, and of those that no defect explains.
fn sample_failures(findings: &Findings) -> Vec<Vec<LoggedFailure>> {
    let mut samples = Vec::new();
    for failures in findings.failing_patterns_by_defect() {
        let spacing = failures.len().div_ceil(FAILURES_PER_DEFECT).max(1);
        samples.push(failures.into_iter().step_by(spacing).collect());
    }
    samples
}
