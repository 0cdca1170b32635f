//! Finds trial patterns that detect a fault while some nodes have given levels.
//!
//! As for other goals, the cheapest means goes first. Trial patterns meet the easy quotas by chance. Single levels that
//! they seldom have are packed by the structural search, hundreds to a pattern. SAT takes what is left.

use super::cubes::Cube;
use super::fault_sets::Goal;
use super::generator::PatternGenerator;
use super::miter::{MiterOutcome, QUICK_CONFLICTS};
use super::overlay::MAX_REQUIRED_CUBES;
use super::round_plan::{Quota, lanes_filling};
use super::templates::TemplateId;
use super::trial_block::TrialBlock;
use crate::atpg::{LevelRequest, pack_levels};
use crate::defects::Fault;
use crate::sat::Lit;

/// A quota that fewer trial patterns meet is worth packing. Else the round would need a pattern for every few such.
const RARE_LANES: usize = 24;
/// Packing pays only for at least this many quotas. SAT is quicker for fewer, since it unrolls no more than their cones.
const FEWEST_TO_PACK: usize = 16;
/// The most quotas of one goal that go to SAT, and the most cubes that it finds in all.
const MOST_SOLVED_QUOTAS: usize = 256;
const MOST_CUBES: usize = 8 * MAX_REQUIRED_CUBES;
/// The most conflicts for one quota.
const CONFLICTS: u64 = 5 * QUICK_CONFLICTS;

/// Adds blocks of a template for these quotas. The second set of each goal must be its first with one more fault.
pub(super) fn generate(generator: &mut PatternGenerator, template: TemplateId, quotas: &[Quota]) {
    if quotas.is_empty() {
        return;
    }
    if generator.blocks.iter().all(|block| block.template != template) {
        generator.add_block(template, &[]);
    }
    let rare = met_by_fewer(generator, template, quotas, |_| RARE_LANES);
    pack(generator, template, &rare);

    let mut lacking = met_by_fewer(generator, template, &rare, |quota| quota.patterns);
    drop_contradictory(generator, template, &mut lacking);
    let mut cubes = Vec::new();
    for of_one_goal in lacking.chunk_by(|a, b| a.goal == b.goal) {
        solve(generator, template, &of_one_goal[..of_one_goal.len().min(MOST_SOLVED_QUOTAS)], &mut cubes);
    }
    for cubes in cubes.chunks(MAX_REQUIRED_CUBES) {
        generator.add_block(template, cubes);
    }
}

/// The quotas that no trial pattern of the template meets.
pub(super) fn unmet(generator: &mut PatternGenerator, template: TemplateId, quotas: &[Quota]) -> Vec<Quota> {
    met_by_fewer(generator, template, quotas, |_| 1)
}

/// The quotas that fewer than `enough` trial patterns of the template meet.
fn met_by_fewer(
    generator: &mut PatternGenerator,
    template: TemplateId,
    quotas: &[Quota],
    enough: impl Fn(&Quota) -> usize,
) -> Vec<Quota> {
    let mut counts = vec![0; quotas.len()];
    for block in 0..generator.blocks.len() {
        if generator.blocks[block].template == template {
            for (count, lanes) in counts.iter_mut().zip(lanes_filling(generator, block, quotas)) {
                *count += lanes.count() as usize;
            }
        }
    }
    quotas.iter().zip(counts).filter(|(quota, count)| *count < enough(quota)).map(|(quota, _)| quota.clone()).collect()
}

fn exposed_fault(generator: &PatternGenerator, goal: Goal) -> Fault {
    let [_, only_in_second] = generator.fault_sets.differing_faults(goal);
    only_in_second[0]
}

fn pack(generator: &mut PatternGenerator, id: TemplateId, quotas: &[Quota]) {
    let mut requests = Vec::new();
    for of_one_goal in quotas.chunk_by(|a, b| a.goal == b.goal).filter(|run| run.len() >= FEWEST_TO_PACK) {
        let fault = exposed_fault(generator, of_one_goal[0].goal);
        for quota in of_one_goal {
            if let [wanted] = quota.levels[..] {
                requests.push(LevelRequest { fault, node: wanted.node, level: wanted.level, patterns: quota.patterns });
            }
        }
    }
    let template = generator.templates[id];
    // Half of the work is kept for SAT.
    let budget = generator.budget_left();
    let budget = budget.part(0, budget.left(0) / 2);
    let packed = pack_levels(template.set, template.index, &requests, &mut generator.random, budget);
    generator.charge(packed.work);
    if let Some(bits) = packed.bits {
        generator.add_block_of_bits(id, bits);
    }
}

/// Drops the quotas whose levels contradict one another, as half of those for a cell do. One small formula shows that,
/// where each goal's detection would need a large one.
fn drop_contradictory(generator: &mut PatternGenerator, template: TemplateId, quotas: &mut Vec<Quota>) {
    let mut miter = generator.miter(template);
    let blocks: Vec<&TrialBlock> = generator.blocks.iter().filter(|block| block.template == template).collect();
    quotas.retain(|quota| {
        quota.levels.len() < 2 || blocks.iter().any(|block| block.lanes_with(&quota.levels).any()) || {
            let levels = miter.has_levels(&quota.levels);
            miter.solve(&[levels], QUICK_CONFLICTS) == MiterOutcome::Found
        }
    });
    generator.charge(miter.work());
}

/// Adds cubes until each of these quotas, which share a goal, is met by one or given up on.
fn solve(generator: &mut PatternGenerator, template: TemplateId, quotas: &[Quota], cubes: &mut Vec<Cube>) {
    if generator.budget_left().is_spent(0) {
        return;
    }
    let mut miter = generator.miter(template);
    let mut open: Vec<Lit> = quotas.iter().rev().map(|quota| miter.has_levels(&quota.levels)).collect();
    let [others, _] = quotas[0].goal.sets();
    let shows = miter.shows(generator.fault_sets.faults(others), exposed_fault(generator, quotas[0].goal));
    while let Some(levels) = open.pop().filter(|_| cubes.len() < MOST_CUBES) {
        if miter.solve(&[shows, levels], CONFLICTS) == MiterOutcome::Found {
            cubes.push(miter.cube.clone());
            open.retain(|&other| !miter.holds(other));
        }
    }
    generator.charge(miter.work());
}
