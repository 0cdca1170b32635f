//! Finds patterns that meet goals, or proves that there are none.
//!
//! The cheapest means goes first: fault collapsing, then simulation of the trial patterns at hand, and only then SAT.
//! Each cube from SAT goes into a new block of trial patterns, where it often meets other goals too. Whether a pattern
//! meets a goal is always decided by simulating it.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};

use super::cubes::{Cube, failing_cubes};
use super::fault_sets::{FaultSetId, FaultSets, Goal};
use super::history::History;
use super::miter::{Miter, MiterOutcome};
use super::overlay::trial_bits;
use super::templates::{TemplateId, TemplateIds, TemplateScope, TesterTemplates};
use super::trial_block::{BlockResponse, TrialBlock};
use crate::budget::Budget;
use crate::diagnosis::LoggedFailure;
use crate::evidence::Evidence;
use crate::logic::Lanes;
use crate::netlist::Netlist;
use crate::patterns::Columns;

/// The most cubes that SAT finds before the goals that are left are simulated on them. Simulation is far cheaper than
/// SAT, but a block for every cube would waste memory.
const CUBES_PER_PASS: usize = 12;
/// The work that a new block is charged for each node of each frame. It is more than the block takes to make, so that
/// the budget also bounds the memory of the blocks.
const BLOCK_WORK_PER_NODE: u64 = 4;

pub(super) struct PatternGenerator<'a> {
    pub(super) netlist: &'a Netlist,
    pub(super) templates: TesterTemplates<'a>,
    pub(super) fault_sets: FaultSets<'a>,
    pub(super) blocks: Vec<TrialBlock>,
    pub(super) random: Xoshiro256PlusPlus,
    logs: &'a [Evidence],
    /// Some failures of each defect.
    failures: Vec<Vec<LoggedFailure>>,
    /// The cubes of those failures, by the first log whose templates they suit. They are traced when a block needs them.
    detecting_cubes: FxHashMap<usize, Vec<Vec<Cube>>>,
    columns: FxHashMap<TemplateId, Columns<'a>>,
    /// By block and set of faults.
    responses: FxHashMap<(usize, FaultSetId), BlockResponse>,
    /// The searches that found no pattern, and why.
    unmet: FxHashMap<(Goal, TemplateId), MiterOutcome>,
    /// The budget of the present stage.
    budget: Budget<'a>,
    work: u64,
}

impl<'a> PatternGenerator<'a> {
    /// `failures` has some failures of each defect, whose patterns the trial patterns will build on.
    pub(super) fn new(history: &'a History, failures: Vec<Vec<LoggedFailure>>, seed: u64, budget: Budget<'a>) -> Self {
        let netlist = history.logs[0].patterns.netlist();
        PatternGenerator {
            netlist,
            templates: TesterTemplates::new(history.first_logs()),
            fault_sets: FaultSets::new(netlist),
            blocks: Vec::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            logs: &history.logs,
            failures,
            detecting_cubes: FxHashMap::default(),
            columns: FxHashMap::default(),
            responses: FxHashMap::default(),
            unmet: FxHashMap::default(),
            budget,
            work: 0,
        }
    }

    /// Runs a stage that may do this much of the work that is left.
    pub(super) fn within<T>(&mut self, allowance: u64, stage: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.budget;
        self.budget = outer.part(self.work, allowance);
        let outcome = stage(self);
        self.budget = outer;
        outcome
    }

    /// Counts work, up to the limit of the present stage. Simulation goes on past that limit, and a stage that needs
    /// much of it must not leave the later ones without SAT.
    pub(super) fn charge(&mut self, work: u64) {
        self.work += work.min(self.budget.left(self.work));
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.budget.is_cancelled()
    }

    /// The work that is left, for a search that counts its own from 0. The caller is to [charge](Self::charge) that.
    pub(super) fn budget_left(&self) -> Budget<'a> {
        Budget::new(self.budget.left(self.work), self.budget.cancel())
    }

    /// A miter that may use [the work that is left](Self::budget_left).
    pub(super) fn miter(&self, template: TemplateId) -> Miter<'a> {
        Miter::new(self.templates[template], self.budget_left())
    }

    /// Adds a block in which lane `k` holds all of cube `k`, and returns its position.
    pub(super) fn add_block(&mut self, id: TemplateId, cubes: &[Cube]) -> usize {
        let template = self.templates[id];
        let detecting = self.detecting_cubes.entry(template.first_log).or_insert_with(|| {
            self.failures.iter().map(|failures| failing_cubes(self.logs, failures, template.set)).collect()
        });
        let columns = self.columns.entry(id).or_insert_with(|| Columns::new(template.set, template.index));
        let bits = trial_bits(columns, detecting, cubes, &mut self.random);
        self.add_block_of_bits(id, bits)
    }

    /// Adds a block with these columns of free bits, and returns its position.
    pub(super) fn add_block_of_bits(&mut self, id: TemplateId, bits: Vec<Lanes>) -> usize {
        let template = self.templates[id];
        let columns = self.columns.entry(id).or_insert_with(|| Columns::new(template.set, template.index));
        self.blocks.push(TrialBlock { template: id, patterns: columns.patterns(&[bits], Lanes::COUNT) });
        let nodes = template.definition().frames.len() * self.netlist.node_count();
        self.charge(BLOCK_WORK_PER_NODE * nodes as u64);
        self.blocks.len() - 1
    }

    /// Makes sure that there is a block of each template in which these goals are likeliest to be met.
    pub(super) fn add_first_blocks(&mut self, goals: &[Goal], scope: TemplateScope) {
        let likeliest = match scope {
            TemplateScope::Every | TemplateScope::Shortest => TemplateScope::Shortest,
            TemplateScope::Only(_) => scope,
        };
        for &goal in goals {
            for template in self.templates_for(goal, likeliest) {
                if self.blocks.iter().all(|block| block.template != template) {
                    self.add_block(template, &[]);
                }
            }
        }
    }

    /// Simulates on a block those of the sets that have not been simulated on it yet.
    pub(super) fn simulate(&mut self, block: usize, sets: impl IntoIterator<Item = FaultSetId>) {
        let mut new: Vec<FaultSetId> = sets.into_iter().map(|set| self.fault_sets.simulated_as(set)).collect();
        new.retain(|&set| !self.responses.contains_key(&(block, set)));
        new.sort_unstable();
        new.dedup();
        if new.is_empty() {
            return;
        }
        // A cancelled step is thrown away, so its responses need only be quick to make.
        let faults = new.iter().map(|&set| if self.is_cancelled() { &[] } else { self.fault_sets.faults(set) });
        let (responses, work) = self.blocks[block].simulate(faults);
        for (set, response) in new.into_iter().zip(responses) {
            self.responses.insert((block, set), response);
        }
        self.charge(work);
    }

    /// The response of a set of faults that has been simulated on that block.
    pub(super) fn response(&self, block: usize, set: FaultSetId) -> &BlockResponse {
        &self.responses[&(block, self.fault_sets.simulated_as(set))]
    }

    /// For each goal, the lanes of a block that meet it.
    pub(super) fn lanes_meeting(&mut self, block: usize, goals: &[Goal]) -> Vec<Lanes> {
        self.simulate(block, goals.iter().flat_map(|goal| goal.sets()));
        let trials = &self.blocks[block];
        let good = BlockResponse::default();
        // Each set is in many goals, so its failing lanes are worked out once.
        let mut cache: FxHashMap<FaultSetId, Lanes> = FxHashMap::default();
        let mut failing_lanes =
            |set| *cache.entry(set).or_insert_with(|| trials.differing_lanes(self.response(block, set), &good));
        let lanes_of = |&goal: &Goal| match goal {
            Goal::Distinguish(a, b) => trials.differing_lanes(self.response(block, a), self.response(block, b)),
            Goal::DetectOnlyFirst(a, b) => failing_lanes(a) & !failing_lanes(b),
        };
        goals.iter().map(lanes_of).collect()
    }

    /// Whether it is proved that no pattern of any template in the scope meets the goal.
    pub(super) fn is_impossible(&self, goal: Goal, scope: TemplateScope) -> bool {
        let [a, b] = goal.sets().map(|set| self.fault_sets.class(set));
        if a == b {
            return true;
        }
        // Where the pattern files give no template, nothing is known of what the tester can run.
        let is_proved = |template| self.unmet.get(&self.search_key(goal, template)) == Some(&MiterOutcome::Impossible);
        !self.templates.all().is_empty() && self.templates_for(goal, scope).into_iter().all(is_proved)
    }

    /// Whether it is proved that no pattern that the tester can run tells two sets of faults apart.
    pub(super) fn are_indistinguishable(&self, a: FaultSetId, b: FaultSetId) -> bool {
        self.is_impossible(Goal::Distinguish(a, b), TemplateScope::Every)
    }

    /// Adds trial patterns until each goal is met by one, is proved impossible in the scope, or is given up on.
    pub(super) fn generate(&mut self, goals: &[Goal], scope: TemplateScope) {
        let mut seen = FxHashSet::default();
        let mut open = goals.to_vec();
        open.retain(|&goal| {
            seen.insert(goal.normalised(|set| self.fault_sets.class(set))) && !self.is_impossible(goal, scope)
        });
        self.add_first_blocks(&open, scope);
        let mut simulated = 0;
        while simulated < self.blocks.len() {
            for block in simulated..self.blocks.len() {
                self.drop_goals_met_by(block, &mut open, scope);
            }
            simulated = self.blocks.len();
            open = self.solve_some(open, scope);
        }
    }

    fn drop_goals_met_by(&mut self, block: usize, open: &mut Vec<Goal>, scope: TemplateScope) {
        let template = self.blocks[block].template;
        let mut goals = open.clone();
        goals.retain(|&goal| scope == TemplateScope::Every || self.templates_for(goal, scope).contains(&template));
        let lanes = self.lanes_meeting(block, &goals);
        let met: FxHashSet<Goal> =
            goals.into_iter().zip(lanes).filter(|(_, lanes)| lanes.any()).map(|(goal, _)| goal).collect();
        open.retain(|goal| !met.contains(goal));
    }

    /// Runs SAT on goals until it has a pass's worth of cubes, and makes blocks of them. Returns the untried goals.
    fn solve_some(&mut self, goals: Vec<Goal>, scope: TemplateScope) -> Vec<Goal> {
        let mut cubes: BTreeMap<TemplateId, Vec<Cube>> = BTreeMap::new();
        let mut sets_with_a_cube = FxHashSet::default();
        let mut postponed = Vec::new();
        for goal in goals {
            // A cube that exposes one set of faults is likely to meet the other goals about that set.
            let (Goal::Distinguish(_, exposed) | Goal::DetectOnlyFirst(exposed, _)) = goal;
            if sets_with_a_cube.len() == CUBES_PER_PASS || sets_with_a_cube.contains(&exposed) {
                postponed.push(goal);
            } else if let Some((template, cube)) = self.solve(goal, scope) {
                cubes.entry(template).or_default().push(cube);
                sets_with_a_cube.insert(exposed);
            }
        }
        for (template, cubes) in cubes {
            self.add_block(template, &cubes);
        }
        postponed
    }

    /// A cube that meets the goal, and its template. Where there is none, this records what has been proved.
    fn solve(&mut self, goal: Goal, scope: TemplateScope) -> Option<(TemplateId, Cube)> {
        let differing = self.fault_sets.differing_faults(goal).concat();
        if self.is_impossible(goal, scope) || !differing.iter().copied().all(|fault| fault.kind.is_modelled()) {
            return None;
        }
        // An erratic site that both sets have cannot be encoded, and is left out. A pattern found without it is still
        // worth simulating, but finding none proves nothing.
        let [mut a, mut b] = goal.sets().map(|set| self.fault_sets.faults(set).to_vec());
        let can_prove = a.iter().copied().all(|fault| fault.kind.is_modelled());
        a.retain(|&fault| fault.kind.is_modelled());
        b.retain(|&fault| fault.kind.is_modelled());

        for template in self.templates_for(goal, scope) {
            let key = self.search_key(goal, template);
            if self.budget.is_spent(self.work) || self.unmet.contains_key(&key) {
                continue;
            }
            let mut miter = self.miter(template);
            let outcome = match goal {
                Goal::Distinguish(..) => miter.distinguish(&a, &b, &differing),
                Goal::DetectOnlyFirst(..) => miter.detect_only_first(&a, &b),
            };
            self.charge(miter.work());
            if outcome == MiterOutcome::Found {
                return Some((template, miter.cube));
            }
            self.unmet.insert(key, if can_prove { outcome } else { MiterOutcome::Aborted });
        }

        if let Goal::Distinguish(first, second) = goal
            && scope == TemplateScope::Every
            && self.are_indistinguishable(first, second)
        {
            // X agrees with both 0 and 1, so where it can arise, "indistinguishable" is not transitive.
            let is_two_valued = self.templates.all().iter().all(|template| template.is_two_valued)
                && !a.iter().chain(&b).copied().any(|fault| fault.kind.can_cause_x());
            if is_two_valued {
                self.fault_sets.merge_classes(first, second);
            }
        }
        None
    }

    fn templates_for(&self, goal: Goal, scope: TemplateScope) -> TemplateIds {
        let differing = self.fault_sets.differing_faults(goal).concat();
        let all = goal.sets().map(|set| self.fault_sets.faults(set)).concat();
        self.templates.relevant(scope, &differing, &all)
    }

    /// Goals about sets that collapse alike share their entry in `unmet`.
    fn search_key(&self, goal: Goal, template: TemplateId) -> (Goal, TemplateId) {
        (goal.normalised(|set| self.fault_sets.simulated_as(set)), template)
    }
}
