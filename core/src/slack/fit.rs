//! How well each extra delay at a site fits what the tester saw.
//!
//! No die has just the delays of its file. So each path is taken to be off by an amount of its own, which all the
//! observations at its end share, and the size of those errors is itself unknown. Likelihoods are natural logarithms,
//! against that of a die on which the site fails nothing.

use std::ops::RangeInclusive;

use super::steps::{LAST_STEP, STEPS, StepSet, boundaries, contains, each_step};
use super::sweep::{Examined, LateHypothesis, Outcomes};

/// The scales of a path's error, in steps. They give standard deviations of 0.75%, 2.3% and 6% of the period.
const PATH_ERRORS: [f64; 3] = [0.5, 1.5, 4.0];
/// The chance that an observation passes where the timing says that it fails, as when a glitch is filtered out.
const UNEXPECTED_PASS: f64 = 0.05;
/// The chance that it fails where the timing says that it passes.
const UNEXPECTED_FAILURE: f64 = 0.01;
/// The most that one path adds to a likelihood or takes from it, so that its odds stay within a number's range.
const MOST_FROM_ONE_PATH: f64 = 500.0;
/// The prior chance of a delay of more than a period. The shorter ones share the rest equally.
const GROSS_DELAY: f64 = 0.25;
/// A delay fits if the best one is no more than this many times as likely.
const FITTING_ODDS: f64 = 20.0;

/// The likelihood of each step for one suspect, over its hypotheses and the sizes of error.
pub(super) struct DelayFit {
    by_step: [f64; STEPS],
    /// The most that one hypothesis and delay achieve of: failures given, less passing observations failed.
    best_balance: i64,
}

impl DelayFit {
    pub(super) fn of(hypotheses: &[LateHypothesis]) -> DelayFit {
        let mut by_step = [f64::NEG_INFINITY; STEPS];
        let prior = -((hypotheses.len() * PATH_ERRORS.len()) as f64).ln();
        for hypothesis in hypotheses {
            for error in PATH_ERRORS {
                for (total, likelihood) in by_step.iter_mut().zip(likelihoods(hypothesis, error)) {
                    *total = log_sum(*total, prior + likelihood);
                }
            }
        }
        let balances = hypotheses.iter().flat_map(|hypothesis| (0..STEPS).map(|step| balance(hypothesis, step)));
        DelayFit { by_step, best_balance: balances.max().unwrap_or(0) }
    }

    /// The likelihood of the suspect, whatever its delay.
    pub(super) fn likelihood(&self) -> f64 {
        let prior = |step| if step == LAST_STEP { GROSS_DELAY } else { (1.0 - GROSS_DELAY) / LAST_STEP as f64 };
        (0..STEPS).map(|step| self.by_step[step] + prior(step).ln()).fold(f64::NEG_INFINITY, log_sum)
    }

    /// Whether some delay accounts for most of these failures, after those that it would add.
    pub(super) fn accounts_for(&self, failures: u32) -> bool {
        2 * self.best_balance > i64::from(failures)
    }

    /// From the shortest step that fits to the longest.
    pub(super) fn fitting_steps(&self) -> RangeInclusive<usize> {
        let best = self.by_step.into_iter().fold(f64::NEG_INFINITY, f64::max);
        let fits = |likelihood: &f64| *likelihood >= best - FITTING_ODDS.ln();
        self.by_step.iter().position(fits).unwrap_or(0)..=self.by_step.iter().rposition(fits).unwrap_or(LAST_STEP)
    }
}

/// The likelihood of an intermittent that gives just the failing patterns, and acts at this rate.
pub(super) fn likelihood_of_intermittent(rate: f64, examined: Examined) -> f64 {
    let passes_per_failure = (1.0 - rate) / rate;
    let per_failing_pattern = rate.ln() + if rate < 1.0 { passes_per_failure * (1.0 - rate).ln() } else { 0.0 };
    f64::from(examined.failing_patterns) * per_failing_pattern - f64::from(examined.failures) * UNEXPECTED_FAILURE.ln()
}

fn likelihoods(hypothesis: &LateHypothesis, error: f64) -> [f64; STEPS] {
    let error = PathError::logistic(error);
    let mut by_step = [0.0; STEPS];
    for (group, &Outcomes { failed, passed }) in &hypothesis.observed {
        let if_late = f64::from(failed) * ((1.0 - UNEXPECTED_PASS) / UNEXPECTED_FAILURE).ln()
            + f64::from(passed) * (UNEXPECTED_PASS / (1.0 - UNEXPECTED_FAILURE)).ln();
        let odds = if_late.clamp(-MOST_FROM_ONE_PATH, MOST_FROM_ONE_PATH).exp();
        for (total, chance) in by_step.iter_mut().zip(error.chances_of_being_late(group.failing_steps)) {
            *total += (chance * odds + (1.0 - chance)).ln();
        }
    }
    by_step
}

/// How far a path's slack is from what the delays say.
struct PathError {
    /// The chance that it is passed, from `STEPS` steps before the first that should fail it, to as many after.
    passed: [f64; 2 * STEPS],
}

impl PathError {
    fn logistic(scale: f64) -> PathError {
        PathError { passed: std::array::from_fn(|at| 1.0 / (1.0 + ((STEPS as f64 - 0.5 - at as f64) / scale).exp())) }
    }

    /// For each step, the chance that a path is in fact at one of its failing steps.
    fn chances_of_being_late(&self, failing: StepSet) -> [f64; STEPS] {
        let mut chances = [0.0; STEPS];
        for boundary in each_step(boundaries(failing)) {
            let sign = if contains(failing, boundary) { 1.0 } else { -1.0 };
            for (chance, passed) in chances.iter_mut().zip(&self.passed[STEPS - boundary..]) {
                *chance += sign * passed;
            }
        }
        chances.map(|chance: f64| chance.clamp(0.0, 1.0))
    }
}

fn balance(hypothesis: &LateHypothesis, step: usize) -> i64 {
    let failing = hypothesis.observed.iter().filter(|(group, _)| contains(group.failing_steps, step));
    failing.map(|(_, outcomes)| i64::from(outcomes.failed) - i64::from(outcomes.passed)).sum()
}

/// The logarithm of a sum, from those of its terms.
fn log_sum(a: f64, b: f64) -> f64 {
    let larger = a.max(b);
    if larger == f64::NEG_INFINITY { larger } else { larger + (a.min(b) - larger).exp().ln_1p() }
}
