//! Replays a die's logs with one candidate in each lane.
//!
//! Lane 0 holds the good chip. An observation counts only if that lane gives what the patterns expect, so a program
//! that a replay without delays cannot follow yields no evidence, and never false evidence.

use rustc_hash::FxHashSet;

use super::candidates::ShiftCandidate;
use super::chip::{GOOD_LANE, ReplayedChips};
use super::circuit::WiredCircuit;
use super::fit::{FaultFit, PinSteadiness, SeenLevel, hopeless_bits};
use super::values::LaneFaults;
use crate::budget::Budget;
use crate::diagnosis::LoggedFailure;
use crate::evidence::{Evidence, Failure};
use crate::logic::{Lanes, Trits};
use crate::stimulus::TesterEvent;

/// The candidates of one replay.
pub(super) const FAULTY_LANES: usize = Lanes::COUNT - 1;
/// How many updates of a fit are charged as one gate evaluation.
const UPDATES_PER_WORK: u64 = 2;

/// One log, ready to be looked up.
struct IndexedLog<'a> {
    /// Its position in the evidence.
    index: usize,
    evidence: &'a Evidence,
    failures: FxHashSet<Failure>,
    unknown: FxHashSet<Failure>,
    /// One past the last pattern of which the log says anything.
    end: usize,
}

impl<'a> IndexedLog<'a> {
    fn new(index: usize, evidence: &'a Evidence) -> Self {
        let compared = evidence.log.failures.iter().copied().filter(|&failure| evidence.is_compared(failure));
        let failures: FxHashSet<Failure> = compared.collect();
        let end = failures.iter().map(|failure| failure.pattern + 1).fold(evidence.logged_patterns(), usize::max);
        IndexedLog { index, evidence, failures, unknown: evidence.log.unknown.iter().copied().collect(), end }
    }

    /// Whether the log would list a failure there.
    fn covers(&self, at: Failure) -> bool {
        let is_past_cut =
            |&(pin, cut)| at.pattern >= cut && pin == self.evidence.patterns.layout().point(at.point).pin();
        at.pattern < self.evidence.logged_patterns()
            && !self.evidence.log.pin_cuts.iter().any(is_past_cut)
            && !self.unknown.contains(&at)
    }
}

/// What a replay has found.
#[derive(Default)]
pub(super) struct ReplayOutcome {
    /// The faults that the logs do not refute, the best first.
    pub(super) fits: Vec<FaultFit>,
    /// The logged failures that the faults were held against.
    pub(super) judged_failures: Vec<LoggedFailure>,
    /// The number of observations that they were held against, passing or failing.
    pub(super) judged: u64,
    /// Whether some observation of the logs was left out.
    pub(super) is_partial: bool,
}

pub(super) struct ReplayTrials<'a> {
    circuit: &'a WiredCircuit<'a>,
    /// Those with the most failures first.
    logs: Vec<IndexedLog<'a>>,
    /// A fault that costs more drops out.
    most_bits: f64,
    pub(super) work: u64,
}

impl<'a> ReplayTrials<'a> {
    pub(super) fn new(circuit: &'a WiredCircuit<'a>, evidence: &'a [Evidence], most_bits: f64) -> Self {
        let mut logs: Vec<_> = evidence.iter().enumerate().map(|(index, log)| IndexedLog::new(index, log)).collect();
        logs.sort_by_key(|log| std::cmp::Reverse(log.failures.len()));
        ReplayTrials { circuit, logs, most_bits, work: 0 }
    }

    /// Replays the logs until that many of their patterns have failed, or all the candidates have dropped out.
    pub(super) fn replay(
        &mut self,
        candidates: &[ShiftCandidate],
        failing_patterns: usize,
        budget: Budget,
    ) -> ReplayOutcome {
        let mut outcome = self.run(BatchReplay::new(candidates, failing_patterns), budget);
        outcome.fits.sort_by(|a, b| a.bits().total_cmp(&b.bits()));
        outcome
    }

    /// The same with none dropping out, and the fits in the order of the candidates. `None` if the work runs out.
    pub(super) fn score(
        &mut self,
        candidates: &[ShiftCandidate],
        failing_patterns: usize,
        budget: Budget,
    ) -> Option<Vec<FaultFit>> {
        let replay = BatchReplay { drops_faults: false, ..BatchReplay::new(candidates, failing_patterns) };
        let outcome = self.run(replay, budget);
        (!budget.is_spent(self.work)).then_some(outcome.fits)
    }

    fn run(&mut self, mut replay: BatchReplay, budget: Budget) -> ReplayOutcome {
        let faults = LaneFaults::new(self.circuit, (1..).zip(replay.fits.iter().map(|fit| fit.candidate.fault)));
        replay.work = self.work;
        replay.most_bits = self.most_bits;
        for (position, log) in self.logs.iter().enumerate() {
            if replay.is_over(budget, 0) {
                replay.outcome.is_partial = true;
                break;
            }
            let mut chips = ReplayedChips::new(self.circuit, &faults);
            for (lane, fit) in (1..).zip(&replay.fits) {
                chips.guessing.set(lane, fit.candidate.is_guessing);
            }
            replay.outcome.is_partial |= !replay.follow(log, &mut chips, budget);
            replay.work += chips.work();
            for lane in replay.live.iter().skip(1).filter(|_| position == 0) {
                replay.fits[lane - 1].unclocked = chips.unclocked(GOOD_LANE, lane);
            }
        }
        replay.drop_hopeless();
        self.work = replay.work + replay.updates / UPDATES_PER_WORK;
        let survivors = (1..).zip(replay.fits).filter(|&(lane, _)| replay.live.get(lane));
        ReplayOutcome { fits: survivors.map(|(_, fit)| fit).collect(), ..replay.outcome }
    }
}

/// One replay of up to 255 candidates.
struct BatchReplay {
    /// By lane, less one.
    fits: Vec<FaultFit>,
    /// The good lane, and those of the faults that are still in the running.
    live: Lanes,
    drops_faults: bool,
    most_bits: f64,
    failing_patterns_left: usize,
    outcome: ReplayOutcome,
    /// All the work before the log in hand, but for the updates of the fits.
    work: u64,
    updates: u64,
}

impl BatchReplay {
    fn new(candidates: &[ShiftCandidate], failing_patterns: usize) -> BatchReplay {
        BatchReplay {
            fits: candidates.iter().cloned().map(FaultFit::new).collect(),
            live: Lanes::first(1 + candidates.len()),
            drops_faults: true,
            most_bits: f64::INFINITY,
            failing_patterns_left: failing_patterns,
            outcome: ReplayOutcome::default(),
            work: 0,
            updates: 0,
        }
    }

    fn is_over(&self, budget: Budget, work_on_log: u64) -> bool {
        self.live.count() == 1
            || self.failing_patterns_left == 0
            || budget.is_spent(self.work + work_on_log + self.updates / UPDATES_PER_WORK)
    }

    /// Runs the script of one log, and says whether that has reached the end of the log.
    fn follow(&mut self, log: &IndexedLog, chips: &mut ReplayedChips, budget: Budget) -> bool {
        let set = &log.evidence.patterns;
        let Some(script) = set.script() else { return log.end == 0 };
        let mut pins = vec![PinSteadiness::UNSEEN; set.netlist().outputs().len()];
        let mut pattern = 0;
        let mut has_failed = false;
        chips.keep_only(self.live);
        for (position, &event) in script.setup.iter().chain(&script.events).enumerate() {
            if position == script.setup.len() {
                self.power_up(chips);
            }
            match event {
                TesterEvent::Drive(input, level) => chips.drive(input, level),
                TesterEvent::Settle if self.is_over(budget, chips.work()) => return false,
                TesterEvent::Settle => chips.settle(),
                TesterEvent::SettleAfterFastEdge => chips.settle_after_fast_edge(),
                TesterEvent::Pattern(next) if next as usize >= log.end => return true,
                TesterEvent::Pattern(next) => {
                    pattern = next as usize;
                    self.failing_patterns_left = self.failing_patterns_left.saturating_sub(usize::from(has_failed));
                    has_failed = false;
                    self.drop_hopeless();
                    chips.keep_only(self.live);
                }
                TesterEvent::Compare(output, point) => {
                    let failure = Failure { pattern, point };
                    let fails = log.failures.contains(&failure);
                    let Some(expected) = set.expected(pattern, point).known() else { continue };
                    if !fails && !log.covers(failure) {
                        continue;
                    }
                    let simulated = chips.output(output);
                    if simulated.get(GOOD_LANE) != expected.into() {
                        self.outcome.is_partial = true;
                        continue;
                    }
                    let level = expected != fails;
                    let at = LoggedFailure { evidence: log.index, failure };
                    self.judge(
                        &SeenLevel { at, level, fails, bits_at_x: pins[output.index()].observe(level) },
                        simulated,
                    );
                    chips.keep_only(self.live);
                    has_failed |= fails;
                }
            }
        }
        script.patterns >= log.end
    }

    fn power_up(&self, chips: &mut ReplayedChips) {
        for (lane, fit) in (1..).zip(&self.fits) {
            for &(register, level) in &fit.candidate.power_up {
                chips.power_up(register, lane, level);
            }
        }
        chips.settle();
    }

    fn judge(&mut self, seen: &SeenLevel, simulated: Trits) {
        let mut concerned = if seen.fails { self.live } else { self.live & !simulated.at(seen.level) };
        concerned.set(GOOD_LANE, false);
        self.updates += u64::from(concerned.count());
        self.outcome.judged += 1;
        if seen.fails {
            self.outcome.judged_failures.push(seen.at);
        }
        for lane in concerned.iter() {
            let fit = &mut self.fits[lane - 1];
            fit.add(seen, simulated.get(lane));
            if self.drops_faults && (fit.is_refuted() || fit.bits() > self.most_bits) {
                self.live.set(lane, false);
            }
        }
    }

    fn drop_hopeless(&mut self) {
        if !self.drops_faults {
            return;
        }
        let faulty_lanes = || self.live.iter().skip(1);
        let limit = hopeless_bits(faulty_lanes().map(|lane| &self.fits[lane - 1]));
        let mut live = self.live;
        for lane in faulty_lanes() {
            live.set(lane, self.fits[lane - 1].bits() <= limit);
        }
        self.live = live;
    }
}
