//! Patterns that test each defect of the answer against other kinds of defect at or near its place.
//!
//! Those kinds need no model here. The site is [exposed](super::exposure) under each condition on which one of them
//! could depend: the levels of [other nets](super::aggressors), and of the [branches and cells round
//! it](super::surroundings). Conditions that the logs already cover are left out. A stuck-at fault that survives is one,
//! and for any other defect the next diagnosis has the evidence that it needs.

use super::aggressors::{Victim, victims};
use super::exposure::{Exposure, NodeLevel, Sightings};
use super::fault_sets::{Goal, with_extra, without};
use super::findings::Findings;
use super::generator::PatternGenerator;
use super::history::History;
use super::level_search;
use super::round_plan::{CoverRules, Quota, RoundPlan};
use super::surroundings::{self, Scrutiny};
use super::templates::{TemplateId, TesterTemplates};
use super::types::Purpose;
use crate::auto::search::Search;
use crate::defects::Fault;
use crate::diagnosis::Defect;
use crate::die::Die;

/// The most defects to survey, and the most patterns for them in a round.
const MOST_DEFECTS: usize = 8;
const MOST_PATTERNS: usize = 240;
/// Finding the patterns may take the budget divided by this.
const BUDGET_DIVISOR: u64 = 4;
/// The cells to expose round a defect that fits a model, and the patterns for each exposure.
const MODELLED_CELLS: usize = 4;
const MODELLED_PATTERNS: usize = 2;
/// The same where the answer fits none, and so needs statistics. Each further round adds as many patterns again.
const UNMODELLED_CELLS: usize = 10;
const UNMODELLED_PATTERNS: usize = 5;

#[derive(Default)]
pub(super) struct Survey {
    quotas: Vec<Quota>,
    /// Of the patterns that would show a defect if it were a stuck-at fault, the least share that any defect has failed.
    pub(super) least_failing_share: Option<f64>,
}

/// One defect of the answer.
struct Subject {
    template: TemplateId,
    other_defects: Vec<Fault>,
    /// Whether the answer predicts the die. If not, its other defects may not be there, and patterns ignore them.
    is_predictive: bool,
    surroundings: Vec<Quota>,
    /// Each with a quota for each of its possible aggressors.
    victims: Vec<(Victim, Vec<Quota>)>,
}

impl Survey {
    /// Decides what the answer has yet to be seen under, and generates trial patterns for that.
    pub(super) fn new(
        generator: &mut PatternGenerator,
        search: &mut Search,
        findings: &Findings,
        history: &History,
    ) -> Survey {
        // Behind a broken chain, the nets do not have the levels that a pattern is made to give them.
        if findings.answer.iter().any(|fault| fault.kind.breaks_chain()) {
            return Survey::default();
        }
        let defects = 0..findings.answer.len().min(MOST_DEFECTS);
        let subjects: Vec<Subject> =
            defects.filter_map(|defect| Subject::new(generator, search, findings, history, defect)).collect();
        let mut quotas = Vec::new();
        generator.within(search.options.budget / BUDGET_DIVISOR, |generator| {
            // The defects of a template go together, so that one pattern can serve them all.
            for template in 0..generator.templates.all().len() {
                let subjects = || subjects.iter().filter(|subject| subject.template == template);
                let direct: Vec<Quota> = subjects().flat_map(Subject::quotas).cloned().collect();
                level_search::generate(generator, template, &direct);
                let reversed: Vec<Quota> = subjects().flat_map(|it| it.reversed_quotas(generator, search)).collect();
                level_search::generate(generator, template, &reversed);
                quotas.extend(direct.into_iter().chain(reversed));
            }
        });
        Survey { quotas, least_failing_share: subjects.iter().filter_map(Subject::failing_share).reduce(f64::min) }
    }

    pub(super) fn plan(&self, generator: &mut PatternGenerator, plan: &mut RoundPlan) {
        let rules = CoverRules { max_new_patterns: MOST_PATTERNS, ..CoverRules::unlimited(Purpose::Refute, describe) };
        plan.cover(generator, &self.quotas, rules);
    }
}

impl Subject {
    fn new(
        generator: &mut PatternGenerator,
        search: &mut Search,
        findings: &Findings,
        history: &History,
        position: usize,
    ) -> Option<Subject> {
        let defect = &findings.best_defects()[position];
        let mut subject = Subject {
            template: template_that_shows(&generator.templates, history, defect)?,
            other_defects: without(&findings.answer, position),
            is_predictive: findings.is_predictive,
            surroundings: Vec::new(),
            victims: Vec::new(),
        };
        search.visit_faults(&subject.other_defects);
        let scrutiny = scrutiny(findings, history, defect, generator.templates[subject.template].is_at_speed);
        let around = surroundings::exposures(generator.netlist, &defect.suspects, scrutiny);
        subject.surroundings = subject.quotas_for(generator, still_lacking(&mut search.die, around));
        for victim in victims(&mut search.die, defect) {
            let exposures = victim.exposures(&search.die, search.options);
            let quotas = subject.quotas_for(generator, exposures);
            subject.victims.push((victim, quotas));
        }
        Some(subject)
    }

    fn quotas(&self) -> impl Iterator<Item = &Quota> {
        self.surroundings.iter().chain(self.victims.iter().flat_map(|(_, quotas)| quotas))
    }

    /// The quotas for the aggressors that the trial patterns cannot test directly.
    fn reversed_quotas(&self, generator: &mut PatternGenerator, search: &mut Search) -> Vec<Quota> {
        let mut exposures = Vec::new();
        for (victim, quotas) in &self.victims {
            let unmet = level_search::unmet(generator, self.template, quotas);
            let levels: Vec<NodeLevel> = unmet.into_iter().flat_map(|quota| quota.levels).collect();
            exposures.extend(victim.reversed_exposures(generator.netlist, &levels));
        }
        search.visit_faults(&self.other_defects);
        self.quotas_for(generator, still_lacking(&mut search.die, exposures))
    }

    /// The second set of each goal is its first with the exposure's fault.
    fn quotas_for(&self, generator: &mut PatternGenerator, exposures: Vec<Exposure>) -> Vec<Quota> {
        let beside = if self.is_predictive { &self.other_defects[..] } else { &[] };
        let without_fault = generator.fault_sets.intern(beside.iter().copied());
        let mut quotas = Vec::new();
        for Exposure { fault, levels, patterns } in exposures {
            if !beside.iter().any(|&other| other.excludes(fault) || other == fault) {
                let goal = Goal::Distinguish(without_fault, generator.fault_sets.intern(with_extra(beside, fault)));
                quotas.push(Quota { goal, levels, patterns });
            }
        }
        quotas
    }

    fn failing_share(&self) -> Option<f64> {
        self.victims.iter().map(|(victim, _)| victim.failing_share()).reduce(f64::max)
    }
}

/// A template that is clocked like a pattern which the defect has failed, or else the nearest to one.
fn template_that_shows(templates: &TesterTemplates, history: &History, defect: &Defect) -> Option<TemplateId> {
    let seen = defect.explains.first()?;
    let set = &history.logs[seen.evidence].patterns;
    let timings = set.timings(seen.failure.pattern);
    let alike = templates.all().iter().position(|template| {
        template.definition().timings() == timings && template.set.layout().tests_like(set.layout())
    });
    alike.or_else(|| templates.nearest(timings.len(), set.unrolling(timings).has_launch()))
}

fn scrutiny(findings: &Findings, history: &History, defect: &Defect, can_run_at_speed: bool) -> Scrutiny {
    if findings.is_predictive {
        let at_speed = can_run_at_speed && defect.suspects[0].kind.depends_on_speed();
        return Scrutiny { cells: MODELLED_CELLS, patterns: MODELLED_PATTERNS, at_speed };
    }
    let patterns = UNMODELLED_PATTERNS * (1 + history.rounds_for_unprovable_answers());
    Scrutiny { cells: UNMODELLED_CELLS, patterns, at_speed: can_run_at_speed }
}

/// The exposures, less the patterns that the logs have had for them.
fn still_lacking(die: &mut Die, mut exposures: Vec<Exposure>) -> Vec<Exposure> {
    for of_one_fault in exposures.chunk_by_mut(|a, b| a.fault == b.fault) {
        let sightings = Sightings::of(die, of_one_fault[0].fault);
        for exposure in of_one_fault {
            exposure.patterns = exposure.patterns.saturating_sub(sightings.count_with(die, &exposure.levels));
        }
    }
    exposures.retain(|exposure| exposure.patterns > 0);
    exposures
}

fn describe(generator: &PatternGenerator, goal: Goal) -> String {
    let [_, fault] = generator.fault_sets.differing_fault_names(goal);
    format!("refute: would show {} under new levels of the other nets", fault.unwrap_or_default())
}
