//! The patterns of one round: a few trial patterns that between them meet every goal that can be met.
//!
//! Choosing them is a set cover, which is solved greedily. Patterns that are planned already are credited first, so a
//! later purpose adds only what the earlier ones left undone.

use std::cmp::Reverse;

use super::exposure::Levels;
use super::fault_sets::Goal;
use super::generator::PatternGenerator;
use super::history::AppliedPattern;
use super::request_record::{FaultName, RecordedSoSlatTest, RequestRecord};
use super::templates::{TemplateId, TemplateScope};
use super::trial_block::TrialPattern;
use super::types::{Purpose, Request};
use crate::defects::Fault;
use crate::ids::PointId;
use crate::logic::Lanes;
use crate::stimulus::{GeneratedPattern, Pattern};

pub(super) struct RoundPlan {
    /// The most useful come first, since a limit on patterns drops the last.
    pub(super) patterns: Vec<PlannedPattern>,
    /// Whether every at-speed pattern counts only at chosen points, as an SO-SLAT pattern does.
    watches_chosen_points: bool,
    pub(super) record: RequestRecord,
}

pub(super) struct PlannedPattern {
    pub(super) origin: PatternOrigin,
    pub(super) template: TemplateId,
    pub(super) purpose: Purpose,
    pub(super) note: String,
    /// The only points that count. If there are none, all do.
    pub(super) watched: Vec<PointId>,
    pub(super) so_slat_tests: Vec<SoSlatTest>,
}

/// Where a planned pattern's bits come from.
pub(super) enum PatternOrigin {
    Trial(TrialPattern),
    /// A copy of a pattern that has been applied before.
    Repeat {
        pattern: Pattern,
        original: AppliedPattern,
    },
}

/// A point whose value says whether the target is on the die.
pub(super) struct SoSlatTest {
    pub(super) target: Fault,
    pub(super) point: PointId,
    pub(super) fails_if_present: bool,
}

/// A goal, and how many patterns are to meet it.
#[derive(Clone)]
pub(super) struct Quota {
    pub(super) goal: Goal,
    /// A pattern counts only if it also has these levels.
    pub(super) levels: Levels,
    pub(super) patterns: usize,
}

impl Quota {
    pub(super) fn new(goal: Goal, patterns: usize) -> Quota {
        Quota { goal, levels: Levels::new(), patterns }
    }
}

/// How [`RoundPlan::cover`] may add patterns.
pub(super) struct CoverRules {
    pub(super) purpose: Purpose,
    /// If there is one, only patterns of this template count.
    pub(super) template: Option<TemplateId>,
    pub(super) max_new_patterns: usize,
    /// Words a goal for the note of a pattern that meets it.
    pub(super) describe: fn(&PatternGenerator, Goal) -> String,
}

impl CoverRules {
    /// Any number of patterns, of any template.
    pub(super) fn unlimited(purpose: Purpose, describe: fn(&PatternGenerator, Goal) -> String) -> CoverRules {
        CoverRules { purpose, template: None, max_new_patterns: usize::MAX, describe }
    }
}

impl PlannedPattern {
    pub(super) fn new(origin: PatternOrigin, template: TemplateId, purpose: Purpose, note: String) -> PlannedPattern {
        PlannedPattern { origin, template, purpose, note, watched: Vec::new(), so_slat_tests: Vec::new() }
    }

    /// Makes sure that one of the points at which this trial pattern meets the goal is watched.
    fn watch(&mut self, generator: &PatternGenerator, trial: TrialPattern, goal: Goal) {
        let [a, b] = goal.sets().map(|set| generator.response(trial.block, set));
        let differences = generator.blocks[trial.block].differences(a, b);
        let points: Vec<PointId> =
            differences.filter(|(_, lanes)| lanes.get(trial.lane)).map(|(point, _)| point).collect();
        if !points.iter().any(|point| self.watched.contains(point)) {
            self.watched.extend(points.first());
        }
    }
}

impl RoundPlan {
    pub(super) fn new(watches_chosen_points: bool) -> RoundPlan {
        RoundPlan { patterns: Vec::new(), watches_chosen_points, record: RequestRecord::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Fills the quotas as far as the generator's trial patterns can. It adds one pattern at a time, always the one
    /// that meets the most goals that still lack patterns.
    pub(super) fn cover(&mut self, generator: &mut PatternGenerator, quotas: &[Quota], rules: CoverRules) {
        let mut open = OpenQuotas::new(generator, quotas, rules.template);
        for planned in &mut self.patterns {
            let must_watch = !planned.watched.is_empty();
            open.credit(generator, planned, must_watch);
        }
        for _ in 0..rules.max_new_patterns {
            let Some(trial) = open.most_useful_trial(generator) else { break };
            let goals = open.goals_served_by(trial);
            let mut note = (rules.describe)(generator, goals[0]);
            if goals.len() > 1 {
                note += &format!(", and {} more such", goals.len() - 1);
            }
            let template = generator.blocks[trial.block].template;
            let mut planned = PlannedPattern::new(PatternOrigin::Trial(trial), template, rules.purpose, note);
            let must_watch = self.watches_chosen_points && generator.templates[template].is_at_speed;
            open.credit(generator, &mut planned, must_watch);
            self.patterns.push(planned);
        }
    }

    /// Keeps the patterns of only one pattern set, since a request is one pattern file. It is the set that has waited
    /// longest for a round. Among sets that have had none, it is the one with the slowest and shortest pattern.
    /// `earlier_sets` has the set of each round so far.
    pub(super) fn keep_one_set(&mut self, generator: &PatternGenerator, earlier_sets: &[usize]) {
        let set_of = |planned: &PlannedPattern| generator.templates[planned.template].first_log;
        let last_round_of = |set: usize| earlier_sets.iter().rposition(|&earlier| earlier == set);
        let first = self.patterns.iter().min_by_key(|planned| (last_round_of(set_of(planned)), planned.template));
        let Some(kept) = first.map(set_of) else { return };
        self.record.omits_patterns |= self.patterns.iter().any(|planned| set_of(planned) != kept);
        self.patterns.retain(|planned| set_of(planned) == kept);
    }

    /// The request for the first `max_patterns` patterns, if that leaves any. Slow patterns go before at-speed ones.
    pub(super) fn into_request(self, generator: &PatternGenerator, max_patterns: usize) -> Option<Request> {
        let RoundPlan { patterns: mut chosen, mut record, .. } = self;
        record.omits_patterns |= chosen.len() > max_patterns;
        chosen.truncate(max_patterns);
        chosen.sort_by_key(|planned| (generator.templates[planned.template].is_at_speed, planned.purpose));
        record.set = generator.templates[chosen.first()?.template].first_log;

        let mut patterns = Vec::new();
        let mut purposes = Vec::new();
        for (position, planned) in chosen.into_iter().enumerate() {
            let mut pattern = match planned.origin {
                PatternOrigin::Trial(trial) => generator.blocks[trial.block].patterns.pattern(trial.lane),
                PatternOrigin::Repeat { pattern, original } => {
                    record.repeated.push((original.log, original.position));
                    pattern
                }
            };
            pattern.number = position as u64;
            patterns.push(GeneratedPattern::new(generator.templates[planned.template].index, pattern, planned.note));
            purposes.push(planned.purpose);
            record.watched.extend(planned.watched.iter().map(|point| (position, point.index())));
            record.so_slat_tests.extend(planned.so_slat_tests.iter().map(|test| RecordedSoSlatTest {
                target: FaultName::new(generator.netlist, test.target),
                pattern: position,
                point: test.point.index(),
                fails_if_present: test.fails_if_present,
            }));
        }
        Some(Request { set: record.set, patterns, purposes, memo: record })
    }
}

/// The state of the set cover.
struct OpenQuotas {
    /// Each quota counts the patterns that its goal still lacks.
    quotas: Vec<Quota>,
    /// For each block and each quota, the lanes that meet its goal and are not yet in the plan.
    unused_lanes: Vec<Vec<Lanes>>,
}

impl OpenQuotas {
    fn new(generator: &mut PatternGenerator, quotas: &[Quota], template: Option<TemplateId>) -> OpenQuotas {
        let mut quotas = quotas.to_vec();
        quotas.retain(|quota| quota.patterns > 0 && !generator.is_impossible(quota.goal, TemplateScope::Every));
        let mut unused_lanes = Vec::new();
        for block in 0..generator.blocks.len() {
            if template.is_none_or(|template| generator.blocks[block].template == template) {
                unused_lanes.push(lanes_filling(generator, block, &quotas));
            } else {
                unused_lanes.push(vec![Lanes::NONE; quotas.len()]);
            }
        }
        OpenQuotas { quotas, unused_lanes }
    }

    /// Counts a planned pattern towards each goal that it meets. With `must_watch`, the pattern counts only at watched
    /// points, so it is made to watch one for each goal that needs it.
    fn credit(&mut self, generator: &PatternGenerator, planned: &mut PlannedPattern, must_watch: bool) {
        let PatternOrigin::Trial(trial) = planned.origin else { return };
        for (quota, lanes) in self.quotas.iter_mut().zip(&mut self.unused_lanes[trial.block]) {
            if lanes.get(trial.lane) && quota.patterns > 0 {
                quota.patterns -= 1;
                if must_watch {
                    planned.watch(generator, trial, quota.goal);
                }
            }
            lanes.set(trial.lane, false);
        }
    }

    /// The goals that still lack patterns, each with the unused lanes of a block that meet it.
    fn open_goals(&self, block: usize) -> impl Iterator<Item = (Goal, Lanes)> {
        let rows = self.quotas.iter().zip(&self.unused_lanes[block]);
        rows.filter(|(quota, _)| quota.patterns > 0).map(|(quota, &lanes)| (quota.goal, lanes))
    }

    fn goals_served_by(&self, trial: TrialPattern) -> Vec<Goal> {
        self.open_goals(trial.block).filter(|(_, lanes)| lanes.get(trial.lane)).map(|(goal, _)| goal).collect()
    }

    /// The trial pattern that meets the most open goals, if any meets one. Ties go to the simplest template, and then
    /// to the earliest lane: those are the most random, and so the likeliest to show something unexpected.
    fn most_useful_trial(&self, generator: &PatternGenerator) -> Option<TrialPattern> {
        let mut best_of_blocks = Vec::new();
        for block in 0..self.unused_lanes.len() {
            let mut goals_met = [0usize; Lanes::COUNT];
            for lane in self.open_goals(block).flat_map(|(_, lanes)| lanes.iter()) {
                goals_met[lane] += 1;
            }
            let lane = (0..Lanes::COUNT).min_by_key(|&lane| Reverse(goals_met[lane]))?;
            if goals_met[lane] > 0 {
                best_of_blocks.push((TrialPattern { block, lane }, goals_met[lane]));
            }
        }
        let best = best_of_blocks
            .into_iter()
            .min_by_key(|&(trial, goals_met)| (Reverse(goals_met), generator.blocks[trial.block].template));
        best.map(|(trial, _)| trial)
    }
}

/// For each quota, the lanes of a block that count towards it.
pub(super) fn lanes_filling(generator: &mut PatternGenerator, block: usize, quotas: &[Quota]) -> Vec<Lanes> {
    // Thousands of quotas in a row may share a goal.
    let runs: Vec<&[Quota]> = quotas.chunk_by(|a, b| a.goal == b.goal).collect();
    let meeting = generator.lanes_meeting(block, &Vec::from_iter(runs.iter().map(|run| run[0].goal)));
    let mut filling = Vec::new();
    for (run, lanes) in runs.into_iter().zip(meeting) {
        filling.extend(run.iter().map(|quota| lanes & generator.blocks[block].lanes_with(&quota.levels)));
    }
    filling
}

pub(super) fn goals_of(quotas: &[Quota]) -> Vec<Goal> {
    quotas.iter().map(|quota| quota.goal).collect()
}
