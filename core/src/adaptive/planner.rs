//! Decides which kinds of pattern the next round has, or that the session is over.

use super::consistency::Repeats;
use super::findings::Findings;
use super::generator::PatternGenerator;
use super::history::History;
use super::options::{AdaptOptions, Strategy};
use super::refute::Refutation;
use super::relations::{representatives, to_record};
use super::request_record::{FaultName, RequestRecord};
use super::round_plan::RoundPlan;
use super::split::Ambiguity;
use super::types::{Candidate, Ending, Next, Verdict};
use super::{controls, mc_ad, so_slat};
use crate::auto::search::Search;
use crate::defects::Fault;

/// How many patterns tell each two suspects apart, so that one slip of the tester cannot choose between them.
const PATTERNS_PER_PAIR: usize = 2;
/// SO-SLAT or MC-AD patterns may take the budget divided by this, where the strategy has only them.
const SOLE_STRATEGY_BUDGET_DIVISOR: u64 = 4;
/// The same under [`Strategy::Both`], where splitting patterns in the same round decide whatever they leave.
const SHARED_STRATEGY_BUDGET_DIVISOR: u64 = 16;

pub(super) struct RoundPlanner<'s, 'a> {
    pub(super) search: Search<'a, 'a>,
    pub(super) generator: PatternGenerator<'a>,
    pub(super) history: &'a History<'a>,
    pub(super) options: &'a AdaptOptions,
    pub(super) repeats: &'s Repeats,
    pub(super) findings: &'s Findings,
    pub(super) ambiguity: &'s Ambiguity,
    pub(super) candidates: &'s [Candidate],
}

impl RoundPlanner<'_, '_> {
    /// The next request, or why there is none.
    pub(super) fn decide(mut self) -> Next {
        let patterns_left = self.options.max_patterns.saturating_sub(self.history.patterns_applied());
        let mut plan = self.plan(patterns_left);
        if plan.is_empty() {
            let is_settled = self.findings.is_predictive && self.ambiguity.multiplets <= 1;
            return Next::End(if is_settled { Ending::Settled } else { Ending::Exhausted });
        }
        if self.history.rounds.len() >= self.options.max_rounds {
            return Next::End(Ending::RoundLimit);
        }
        self.record_findings(&mut plan.record);
        match plan.into_request(&self.generator, patterns_left) {
            Some(request) => Next::Apply(request),
            None => Next::End(Ending::PatternLimit),
        }
    }

    fn record_findings(&self, record: &mut RequestRecord) {
        let netlist = self.generator.netlist;
        let defects = self.findings.best_defects();
        for defect in defects {
            record.answer.push(defect.suspects.iter().map(|&suspect| FaultName::new(netlist, suspect)).collect());
        }
        record.answer_is_unprovable = !self.findings.is_provable();
        record.candidates = to_record(netlist, self.candidates);
    }

    fn plan(&mut self, patterns_left: usize) -> RoundPlan {
        let mut plan = self.empty_plan();
        self.plan_strategys_own_patterns(&mut plan);

        // A strategy that is used alone goes on to splitting and refuting only when it has no patterns of its own.
        let is_final_stage = self.options.strategy == Strategy::Both || plan.is_empty();
        let is_worth_a_round = self.findings.is_predictive || self.history.has_round_for_unprovable_answer();
        let mut failing_share = None;
        if is_final_stage && is_worth_a_round {
            let refutation = Refutation::new(&mut self.generator, &mut self.search, self.findings, self.history);
            self.plan_splitting_and_refuting(&mut plan, &refutation, patterns_left);
            failing_share = refutation.survey.least_failing_share;
        }
        let earlier_sets: Vec<usize> = self.history.records().map(|record| record.set).collect();
        plan.keep_one_set(&self.generator, &earlier_sets);

        // Controls go along with other patterns. They get a round of their own only if the answer does not predict the
        // die, where a slip of the tester may be the cause.
        // So they do if the answer has yet to face its rivals, of which an intermittent defect is one.
        let lacks_repeats = plan.record.tests_rivals && self.repeats.tried == 0;
        if !plan.is_empty() || lacks_repeats || (!self.findings.is_predictive && is_worth_a_round) {
            let templates = &self.generator.templates;
            let planned_before = plan.patterns.len();
            controls::plan_retests(templates, &mut plan, &mut self.search, self.findings, self.history);
            if is_final_stage || plan.patterns.len() > planned_before {
                let count = controls::repeats_wanted(self.repeats, failing_share);
                controls::plan_identity_check(templates, &mut plan, self.findings, self.history, count);
            }
        }
        plan
    }

    fn empty_plan(&self) -> RoundPlan {
        // SO-SLAT alone promises that a hazard at any point that it has not chosen does no harm.
        RoundPlan::new(self.options.strategy == Strategy::SoSlat)
    }

    fn plan_strategys_own_patterns(&mut self, plan: &mut RoundPlan) {
        let budget = self.options.diagnosis.budget;
        match self.options.strategy {
            Strategy::SoSlat => self.plan_so_slat(plan, budget / SOLE_STRATEGY_BUDGET_DIVISOR),
            Strategy::McAd => self.plan_mc_ad(plan, budget / SOLE_STRATEGY_BUDGET_DIVISOR),
            Strategy::Both => {
                let work = budget / SHARED_STRATEGY_BUDGET_DIVISOR;
                if self.history.rounds.is_empty() || !self.findings.is_predictive {
                    self.plan_so_slat(plan, work);
                } else if self.ambiguity.multiplets > 1 && !self.history.has_had_mc_ad() {
                    self.plan_mc_ad(plan, work);
                }
            }
        }
    }

    fn plan_splitting_and_refuting(&mut self, plan: &mut RoundPlan, refutation: &Refutation, patterns_left: usize) {
        self.ambiguity.plan(&mut self.generator, plan, PATTERNS_PER_PAIR);
        refutation.plan_essentials(&mut self.generator, plan);
        refutation.plan_rest(&mut self.generator, plan);
        if plan.patterns.len() <= patterns_left {
            return;
        }
        // The request will be cut short. So plan again, with one pattern for every goal before any goal gets a second.
        *plan = self.empty_plan();
        self.ambiguity.plan(&mut self.generator, plan, 1);
        refutation.plan_essentials(&mut self.generator, plan);
        self.ambiguity.plan(&mut self.generator, plan, PATTERNS_PER_PAIR);
        refutation.plan_rest(&mut self.generator, plan);
    }

    /// Whether SO-SLAT or MC-AD patterns are to decide a candidate. A strategy that is used alone begins with all the
    /// candidates, so as not to rely on the first log fitting a fault model.
    fn is_target(&self, candidate: &Candidate) -> bool {
        let tests_all = self.options.strategy != Strategy::Both && self.history.rounds.is_empty();
        tests_all || candidate.verdict == Verdict::Undecided
    }

    /// Plans SO-SLAT patterns for the targets that have had none.
    fn plan_so_slat(&mut self, plan: &mut RoundPlan, work: u64) {
        let tested = so_slat::verdicts(self.history);
        let mut present = Vec::new();
        let mut undecided = Vec::new();
        for candidate in representatives(self.candidates) {
            let verdict = if self.is_target(candidate) {
                tested.get(&candidate.fault).copied().unwrap_or(Verdict::Undecided)
            } else {
                candidate.verdict
            };
            match verdict {
                Verdict::Present => present.push(candidate.fault),
                Verdict::Undecided | Verdict::Dominated => undecided.push(candidate.fault),
                Verdict::Absent => {}
            }
        }
        let repeats = self.options.repeats;
        self.generator.within(work, |generator| so_slat::plan(generator, plan, &present, &undecided, repeats));
    }

    /// Plans anti-detecting tests, unless every target has had them.
    fn plan_mc_ad(&mut self, plan: &mut RoundPlan, work: u64) {
        let earlier = self.history.records().flat_map(|record| &record.mc_ad_targets);
        let tested: Vec<Fault> = earlier.filter_map(|name| name.resolve(self.generator.netlist)).collect();
        let targets: Vec<usize> = representatives(self.candidates)
            .filter(|candidate| self.is_target(candidate) && candidate.fault.kind.is_modelled())
            .map(|candidate| candidate.class)
            .collect();
        if targets.iter().all(|&target| tested.contains(&self.candidates[target].fault)) {
            return;
        }
        let captures = self.options.captures;
        self.generator.within(work, |generator| mc_ad::plan(generator, plan, self.candidates, &targets, captures));
    }
}
