//! A die under diagnosis: its logs, a machine with some faults injected, and how far the two agree.
//!
//! Every method works through this, so none of them deals with blocks of X, compactors or cut logs.

mod encode;
mod leads;
mod log;
mod score;
mod trace;

use std::cell::Cell;

pub(crate) use self::encode::LogEncoder;
pub(crate) use self::leads::{Lead, PathTrace};
use self::log::PointLog;
pub(crate) use self::log::{BatchLog, Observation, Observations, count_of, without};
pub(crate) use self::score::{Misfit, Score};
use self::score::{record, tally};
use self::trace::Tracer;
use crate::defects::{Fault, Operand};
use crate::diagnosis::{Counts, LoggedFailure};
use crate::evidence::{Evidence, Failure};
use crate::ids::{NodeId, PointId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::netlist::{Netlist, Place};
use crate::sat::{Lit, SelectableFaults};
use crate::scan::ScanLayout;
use crate::sim::{Injected, Machine, Outcome, looping_bridge};
use crate::stimulus::spot;

/// The work that is charged for collecting and sorting one row of a list of observations.
const ROW_WORK: u64 = 3;

#[derive(Debug)]
pub(crate) struct Die<'a> {
    pub(crate) evidence: &'a [Evidence],
    pub(crate) machine: Machine<'a>,
    /// One for each of the machine's batches.
    pub(crate) logs: Vec<BatchLog<'a>>,
    failures: u64,
    misfit: Misfit,
    /// The wrong observations in each batch.
    wrong_in: Vec<i64>,
    tracer: Tracer,
}

impl<'a> Die<'a> {
    /// A die with nothing injected. `None` if there is no evidence.
    pub(crate) fn new(evidence: &'a [Evidence]) -> Option<Die<'a>> {
        let netlist = evidence.first()?.patterns.netlist();
        assert!(
            evidence.iter().all(|item| item.patterns.netlist().node_count() == netlist.node_count()),
            "a die's logs are for one netlist"
        );
        let machine = Machine::new(netlist, evidence.iter().map(|item| &*item.patterns));
        let logs: Vec<_> = evidence.iter().enumerate().flat_map(|(index, item)| BatchLog::split(index, item)).collect();
        let wrong_in: Vec<i64> =
            logs.iter().map(|log| log.wrong().map(|(_, lanes)| i64::from(lanes.count())).sum()).collect();
        let misfit = Misfit { unexplained: wrong_in.iter().sum(), ..Misfit::default() };
        let tracer = Tracer::new(&machine);
        Some(Die { evidence, machine, logs, failures: misfit.unexplained as u64, misfit, wrong_in, tracer })
    }

    #[inline(always)]
    pub(crate) fn netlist(&self) -> &'a Netlist {
        self.machine.netlist()
    }

    /// The number of logged failures that count as evidence.
    pub(crate) fn failures(&self) -> u64 {
        self.failures
    }

    /// Whether some log was seen through a compactor.
    pub(crate) fn is_compacted(&self) -> bool {
        self.logs.iter().any(|log| log.layout.is_compacted())
    }

    pub(crate) fn misfit(&self) -> Misfit {
        self.misfit
    }

    /// The scan structure of the first log, which names the chains.
    pub(crate) fn layout(&self) -> &'a ScanLayout {
        self.logs[0].layout
    }

    pub(crate) fn has_chain_test(&self) -> bool {
        self.logs.iter().any(BatchLog::is_chain_test)
    }

    pub(crate) fn pattern_count(&self) -> usize {
        self.logs.iter().map(|log| log.block.patterns.len()).sum()
    }

    /// The number of frames in each pattern of a batch. A chain test has none.
    #[inline(always)]
    pub(crate) fn frames(&self, batch: usize) -> usize {
        self.machine.batches()[batch].frames()
    }

    /// The work done on this die so far, which is the counter that its budgets are read against.
    pub(crate) fn work(&self) -> u64 {
        self.machine.work()
    }

    /// Counts work that was done outside the simulator.
    pub(crate) fn charge(&self, work: u64) {
        self.machine.charge(work);
    }

    pub(crate) fn injected(&self) -> &[Injected] {
        self.machine.faults()
    }

    /// Whether a site can take another defect. Two at one place would hide each other, unless both are slow edges.
    pub(crate) fn is_vacant(&self, site: SiteId) -> bool {
        let place = self.netlist().place(site);
        !self.machine.is_marked(place.node())
            || self.machine.effects_at(place).all(|effect| effect.operand == Operand::Earlier)
    }

    /// Whether a bridge would close a loop, alone or with those that are injected.
    pub(crate) fn closes_loop(&self, bridge: Fault) -> bool {
        let injected = self.injected().iter().map(|injected| injected.fault);
        looping_bridge(self.netlist(), injected.chain([bridge])).is_some()
    }

    /// A node's value in the last frame of a batch.
    #[inline(always)]
    pub(crate) fn captured_node(&self, batch: usize, node: NodeId) -> Trits {
        self.machine.value(batch, spot(self.netlist(), self.frames(batch) - 1, node))
    }

    /// What drives a place in the last frame of a batch.
    pub(crate) fn captured_before_defects(&self, batch: usize, place: Place) -> Trits {
        self.machine.view(batch, self.frames(batch) - 1).arriving(place)
    }

    /// What the injected faults at that place make of it.
    pub(crate) fn captured_after_defects(&self, batch: usize, place: Place) -> Trits {
        self.machine.view(batch, self.frames(batch) - 1).leaving(place)
    }

    /// What one more fault in the logic would do to a batch, with the log to hold it against.
    pub(crate) fn probe(&mut self, batch: usize, extra: &Injected) -> (&BatchLog<'a>, Outcome<'_>) {
        (&self.logs[batch], self.machine.probe(batch, extra))
    }

    /// Faults that a SAT solver can switch on by their literals, under the patterns of a batch.
    pub(crate) fn encode_defects(
        &self,
        batch: usize,
        faults: impl IntoIterator<Item = (Fault, Lit)>,
    ) -> SelectableFaults {
        SelectableFaults::new(self.logs[batch].unrolling, faults)
    }

    /// Walks back from a sample of the wrong observations. `seed` varies the sample.
    pub(crate) fn trace(&mut self, seed: u32) -> PathTrace {
        let mut batches = self.batches_by_wrong();
        batches.retain(|&batch| self.wrong_in(batch) > 0);
        self.tracer.trace_wrong(&self.machine, &mut self.logs, &batches, seed)
    }

    /// Walks back from random observations that are right, which shows how often a site is passed for no reason.
    pub(crate) fn trace_background(&mut self, seed: u32) -> PathTrace {
        let Some(&batch) = self.batches_by_wrong().first() else { return PathTrace::default() };
        self.tracer.trace_right(&self.machine, &self.logs[batch], batch, seed)
    }

    /// Walks back from one observation.
    pub(crate) fn trace_one(&mut self, batch: usize, point: PointId, lane: usize) -> PathTrace {
        self.tracer.trace_one(&self.machine, Observation { batch, point, lane })
    }

    /// Makes these the injected faults.
    pub(crate) fn set_faults(&mut self, faults: &[Injected]) -> Misfit {
        self.machine.set_faults(faults, |batch, changes| {
            let before = self.misfit.wrong();
            record(&mut self.logs[batch], changes, &mut self.misfit);
            self.wrong_in[batch] += self.misfit.wrong() - before;
        });
        self.misfit
    }

    /// The batches, those with the most wrong observations first.
    pub(crate) fn batches_by_wrong(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.logs.len()).collect();
        order.sort_by_key(|&batch| -self.wrong_in[batch]);
        order
    }

    /// The number of wrong observations in a batch.
    pub(crate) fn wrong_in(&self, batch: usize) -> i64 {
        self.wrong_in[batch]
    }

    /// Adds to `score` what one more fault in the logic would change in a batch.
    pub(crate) fn score_batch(&mut self, batch: usize, extra: &Injected, score: &mut Score) {
        let outcome = self.machine.probe(batch, extra);
        let work = outcome.changes.len() as u64;
        tally(&self.logs[batch], batch, outcome, score);
        self.machine.charge(work);
    }

    /// The same, unless the score is hopeless at some stage. Returns whether it never was.
    pub(crate) fn score_batch_unless(
        &mut self,
        batch: usize,
        extra: &Injected,
        score: &mut Score,
        is_hopeless: impl Fn(Score) -> bool,
    ) -> bool {
        let log = &self.logs[batch];
        let before = *score;
        let work = Cell::new(0);
        let score_with = |outcome: Outcome| {
            let mut score = before;
            tally(log, batch, outcome, &mut score);
            work.set(work.get() + outcome.changes.len() as u64);
            score
        };
        let give_up = |outcome: Outcome| is_hopeless(score_with(outcome));
        let after = self.machine.probe_unless(batch, extra, Some(&give_up)).map(score_with);
        self.machine.charge(work.get());
        *score = after.unwrap_or(before);
        after.is_some() && !is_hopeless(*score)
    }

    /// What one more fault would change, unless that is hopeless at some stage. `order` lists every batch.
    pub(crate) fn score_unless(
        &mut self,
        extra: &Injected,
        order: &[usize],
        is_hopeless: impl Fn(Score) -> bool,
    ) -> Option<Score> {
        let mut score = Score::default();
        order.iter().all(|&batch| self.score_batch_unless(batch, extra, &mut score, &is_hopeless)).then_some(score)
    }

    /// What one more fault in the logic would change.
    pub(crate) fn score(&mut self, extra: &Injected) -> Score {
        let mut score = Score::default();
        for batch in 0..self.logs.len() {
            self.score_batch(batch, extra, &mut score);
        }
        score
    }

    /// The same, but only if that fault leaves nothing wrong. `order` lists every batch.
    pub(crate) fn score_if_exact(&mut self, extra: &Injected, order: &[usize]) -> Option<Score> {
        let mut score = Score::default();
        let mut to_fix = 0;
        for &batch in order {
            to_fix += self.wrong_in[batch];
            if !self.score_batch_unless(batch, extra, &mut score, |score| score.broken > 0) || score.fixed != to_fix {
                return None;
            }
        }
        Some(score)
    }

    /// The injected faults against the logs.
    pub(crate) fn counts(&self) -> Counts {
        let tfsp = self.misfit.unexplained as u64;
        Counts { tfsf: self.failures - tfsp, tfsp, tpsf: self.misfit.mispredicted as u64 }
    }

    /// The logged failures that the injected faults do not give, as lanes of a batch's point, in order.
    pub(crate) fn unexplained(&self) -> Vec<Observations> {
        self.select(|entry| entry.fails & entry.wrong)
    }

    /// The logged failures that they do give.
    pub(crate) fn explained(&self) -> Vec<Observations> {
        self.select(|entry| entry.fails & !entry.wrong)
    }

    /// All the logged failures.
    pub(crate) fn failing(&self) -> Vec<Observations> {
        self.select(|entry| entry.fails)
    }

    /// Every wrong observation.
    pub(crate) fn wrong(&self) -> Vec<Observations> {
        self.select(|entry| entry.wrong)
    }

    fn select(&self, lanes: impl Fn(&PointLog) -> Lanes) -> Vec<Observations> {
        let mut selected = Vec::new();
        for (batch, log) in self.logs.iter().enumerate() {
            let rows = log.entries.iter().map(|(&point, entry)| (batch, point, lanes(entry)));
            selected.extend(rows.filter(|(_, _, lanes)| lanes.any()));
        }
        self.machine.charge(ROW_WORK * selected.len() as u64);
        selected.sort_unstable_by_key(|&(batch, point, _)| (batch, point));
        selected
    }

    /// Whether a real chip with this fault would also fail in its shifts, which are not simulated.
    pub(crate) fn breaks_shift(&self, fault: Fault) -> bool {
        self.logs.iter().any(|log| fault.blocks_the_shift(log.layout))
    }

    /// Those of some observations that are among `sorted` too, one by one.
    pub(crate) fn list_within(
        &self,
        observations: impl Iterator<Item = Observations>,
        sorted: &[Observations],
    ) -> Vec<LoggedFailure> {
        self.list(observations.filter_map(|(batch, point, lanes)| {
            let index = sorted.binary_search_by_key(&(batch, point), |&(batch, point, _)| (batch, point)).ok()?;
            let (_, _, within) = sorted[index];
            Some((batch, point, lanes & within))
        }))
    }

    /// Observations one by one, in log order.
    pub(crate) fn list(&self, observations: impl IntoIterator<Item = Observations>) -> Vec<LoggedFailure> {
        let mut list = Vec::new();
        for (batch, point, lanes) in observations {
            let BatchLog { evidence, block, .. } = self.logs[batch];
            let failure = |lane: usize| Failure { pattern: block.patterns[lane] as usize, point };
            list.extend(lanes.iter().map(|lane| LoggedFailure { evidence, failure: failure(lane) }));
        }
        self.machine.charge(ROW_WORK * list.len() as u64);
        list.sort_unstable();
        list.dedup();
        list
    }
}
