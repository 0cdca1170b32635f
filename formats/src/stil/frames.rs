//! Picks the steps of a capture that core must simulate, and says which are at speed.
//!
//! A step is a frame only if it is strobed, can change a register that matters, or is what a transition is measured
//! from. So a stuck-at pattern is one frame however many vectors it takes, and a launch and a capture are two.

use faultline_core::Timing;

use super::activity::{Analyst, Controls};
use super::tester::Step;
use super::timing::Level;

pub(super) struct Frame<'s> {
    pub(super) step: &'s Step,
    pub(super) after: &'s [Level],
    pub(super) timing: Timing,
    /// The step whose strobes it makes: its own, or an earlier one with the same levels.
    pub(super) strobed: Option<&'s Step>,
    pub(super) has_edge: bool,
}

/// `at_speed` is by cycle, and `scanned` holds the controls of the scan cells.
pub(super) fn plan<'s>(
    analyst: &mut Analyst,
    steps: &[(&'s Step, &'s [Level])],
    at_speed: &[bool],
    scanned: &Controls,
) -> Vec<Frame<'s>> {
    let needs = analyst.needs(steps, scanned);
    let mut is_kept: Vec<bool> =
        steps.iter().zip(&needs).map(|((step, _), need)| need.1 || !step.strobes.is_empty()).collect();
    let mut settled = vec![0; at_speed.len()];
    for (position, (step, _)) in steps.iter().enumerate().filter(|(_, (step, _))| step.is_settled) {
        step.cycle.into_iter().for_each(|cycle| settled[cycle] = position);
    }
    // A cycle is fast only if something can have moved since the cycle before it settled.
    let (mut is_fast, mut is_origin) = (vec![false; at_speed.len()], vec![false; steps.len()]);
    for (position, (step, _)) in steps.iter().enumerate().filter(|(position, _)| is_kept[*position]) {
        if let Some(cycle) = step.cycle.filter(|&cycle| cycle > 0 && at_speed[cycle]) {
            let origin = settled[cycle - 1];
            if needs[origin..position].iter().any(|need| need.1) || steps[origin].0.levels != step.levels {
                (is_fast[cycle], is_origin[origin]) = (true, true);
            }
        }
    }
    is_kept.iter_mut().zip(&is_origin).for_each(|(kept, origin)| *kept |= origin);

    let (mut frames, mut is_replaceable) = (Vec::<Frame>::new(), false);
    for (position, &(step, after)) in steps.iter().enumerate().filter(|(position, _)| is_kept[*position]) {
        let is_fast = step.cycle.is_some_and(|cycle| is_fast[cycle]);
        let mut strobed = (!step.strobes.is_empty()).then_some(step);
        if is_replaceable
            && !is_fast
            && strobed.is_none()
            && frames.last().is_some_and(|last| last.step.levels == step.levels)
        {
            strobed = frames.pop().and_then(|last| last.strobed);
        }
        let (activity, is_needed) = needs[position];
        is_replaceable = !is_needed && !is_fast && !is_origin[position];
        let mut timing = Timing::new(is_fast, strobed.is_some());
        timing.continues_cycle = frames.last().is_some_and(|last| last.step.cycle == step.cycle);
        frames.push(Frame {
            step,
            after,
            timing,
            strobed,
            has_edge: is_needed && analyst.activities[activity].has_edge,
        });
    }
    frames
}
