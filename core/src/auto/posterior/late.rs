//! A site that is late by part of a clock period, so that only the paths through it that are long enough fail.
//!
//! The extra delay is unknown, and likelier small than large, so a failing path is likelier to be long. A path's length is
//! only an estimate, with an error that grows as the root of its gates. That error is the path's own, so a path that
//! many patterns exercise counts about once. A site that may glitch can fail too, but does so less often.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::candidate::{Action, Candidate};
use super::fit::Fit;
use super::prior::{self, Cause, either};
use super::settling::{FramePaths, Path};
use crate::auto::evaluator::Evaluator;
use crate::defects::{Fault, Kind};
use crate::die::{Die, Observations};
use crate::ids::{PointId, SiteId};
use crate::logic::{Bit, Lanes};
use crate::mechanism::Mechanism;

/// How far one gate's delay is from its estimate, as a share of that. The paths through a site can have so many gates
/// in common that their order is nearly sure, so either spread is as likely as the other.
const GATE_SPREADS: [f64; 2] = [0.1, 0.4];
/// The chance that a path is too slow though its estimate is far too short.
const ESTIMATE_IS_WRONG: f64 = 0.003;
/// The share of the sites that are late on both edges by a whole period. On one edge, that is a transition fault.
const GROSS_SHARE: f64 = 0.1;
/// Paths share gates and glitches, and so share their errors. As evidence for one late site against another, a path
/// counts for only a share of an independent one. That share varies from site to site: it has a gamma distribution of
/// this mean and shape.
const PATH_WEIGHT: f64 = 0.5;
const PATH_WEIGHT_SHAPE: f64 = 2.0;
/// About one late site in sixteen fails for just some inputs of one cell before it.
const LIKE_STUCK_OPEN_BITS: f64 = 4.0;

/// How often a path that is too slow fails: the two counts of a beta distribution, for fails and for passes.
#[derive(Clone, Copy)]
struct Reliability {
    with_transition: [f64; 2],
    with_glitch: [f64; 2],
}

/// Some sites have clean edges, and others lie where glitches are common.
const RELIABILITIES: [Reliability; 3] = [
    Reliability { with_transition: [10.0, 0.1], with_glitch: [0.1, 2.0] },
    Reliability { with_transition: [10.0, 0.1], with_glitch: [0.3, 0.15] },
    Reliability { with_transition: [1.0, 0.4], with_glitch: [0.3, 0.6] },
];

/// Weighs late sites beside the injected faults. It keeps the paths that it has found, which most sites share.
pub(super) struct LateSites {
    paths: FxHashMap<(usize, usize), Vec<FramePaths>>,
    /// The failures that nothing explains, pattern by pattern.
    failures: Vec<FailingPattern>,
    longest_path: u32,
}

struct FailingPattern {
    batch: usize,
    lane: usize,
    points: Vec<PointId>,
}

/// One path through a site to a point.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Exercise {
    rises: bool,
    /// Whether the site surely changes, and its old value surely shows.
    is_sure: bool,
    /// Whether its other level would show.
    shows: bool,
    path: Path,
    point: PointId,
}

/// How often a path failed, and how often it passed.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Outcomes {
    fails: u32,
    passes: u32,
}

impl LateSites {
    /// `None` if no pattern that fails is at speed.
    pub(super) fn new(die: &Die) -> Option<LateSites> {
        if !(0..die.logs.len()).any(|batch| die.wrong_in(batch) > 0 && die.logs[batch].is_at_speed()) {
            return None;
        }
        let mut rows: Vec<(usize, usize, PointId)> = Vec::new();
        for (batch, point, lanes) in die.unexplained() {
            rows.extend(lanes.iter().map(|lane| (batch, lane, point)));
        }
        rows.sort_unstable();
        let by_pattern = rows.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(|rows| FailingPattern {
            batch: rows[0].0,
            lane: rows[0].1,
            points: rows.iter().map(|&(_, _, point)| point).collect(),
        });
        let longest_path = die.netlist().depths.iter().copied().max().unwrap_or(0);
        Some(LateSites { paths: FxHashMap::default(), failures: by_pattern.collect(), longest_path })
    }

    /// The paths through a site in one pattern, in the order of their points. Of several to one point, the longest
    /// fails first.
    fn exercised(&mut self, die: &Die, site: SiteId, batch: usize, lane: usize) -> Vec<Exercise> {
        let place = die.netlist().place(site);
        let node = die.netlist().signal(place);
        let mut exercises = Vec::new();
        for paths in self.paths.entry((batch, lane)).or_insert_with(|| FramePaths::all(die, batch, lane)) {
            let departures = paths.departures(die, place);
            if !departures.is_empty()
                && let Some(arrival) = paths.arrival(die, node)
            {
                let rises = paths.final_value(die, node) == Bit::One;
                let toggles = paths.toggles(die, node);
                exercises.extend(departures.into_iter().map(|departure| Exercise {
                    rises,
                    is_sure: toggles && departure.shows,
                    shows: departure.shows,
                    path: arrival.then(departure.path),
                    point: departure.point,
                }));
            }
        }
        die.charge(1 + exercises.len() as u64);
        exercises.sort_unstable_by_key(|it| (it.point, Reverse((it.is_sure, it.shows, it.path))));
        exercises.dedup_by_key(|exercise| exercise.point);
        exercises
    }

    /// The failures that a late site could give, unless it leaves more than `most_left` of them or the work runs out.
    pub(super) fn failures_through(
        &mut self,
        eval: &Evaluator,
        site: SiteId,
        most_left: i64,
    ) -> Option<Vec<Observations>> {
        let die = &*eval.die;
        let mut left = 0;
        let mut given: FxHashMap<(usize, PointId), Lanes> = FxHashMap::default();
        for index in 0..self.failures.len() {
            let FailingPattern { batch, lane, .. } = self.failures[index];
            let waiting = self.exercised(die, site, batch, lane);
            for &point in &self.failures[index].points {
                if waiting.binary_search_by_key(&point, |exercise| exercise.point).is_ok() {
                    given.entry((batch, point)).or_default().set(lane, true);
                } else {
                    left += 1;
                }
            }
            if left > most_left || eval.is_spent() {
                return None;
            }
        }
        let mut given: Vec<Observations> =
            given.into_iter().map(|((batch, point), lanes)| (batch, point, lanes)).collect();
        given.sort_unstable_by_key(|&(batch, point, _)| (batch, point));
        Some(given).filter(|given| !given.is_empty())
    }

    /// The site as the cause of these failures.
    pub(super) fn candidate(
        &mut self,
        eval: &Evaluator,
        site: SiteId,
        failures: Vec<Observations>,
        fit: Option<&Fit>,
    ) -> Option<Candidate> {
        let exercises = self.exercises(eval, site, &failures)?;
        let fails_on = |rises: bool| exercises.iter().any(|(path, seen)| path.rises == rises && seen.fails > 0);
        let mechanism = Mechanism::Late { rising: fails_on(true), falling: fails_on(false) };
        let mut behaviour_bits = f64::INFINITY;
        for edges in [[true, true], [true, false], [false, true]] {
            if [false, true].into_iter().all(|rises| edges[usize::from(rises)] || !fails_on(rises)) {
                let of_edges = exercises.iter().filter(|(path, _)| edges[usize::from(path.rises)]);
                let gross_share = if edges == [true, true] { GROSS_SHARE } else { 0.0 };
                behaviour_bits =
                    either(behaviour_bits, 3f64.log2() + self.outcome_bits(eval.die, of_edges, gross_share));
            }
        }
        let excusing = Action::excusing(eval.die, failures);
        let imitation = fit.map(|fit| &fit.action).filter(|action| action.misfit.wrong() == excusing.misfit.wrong());
        // Values at the site that give the same failures keep a multiplet exact.
        let action = imitation.map_or(excusing.clone(), |action| Action { misfit: excusing.misfit, ..action.clone() });
        Some(Candidate {
            fault: Fault::new(site, Kind::Erratic),
            mechanism,
            cause: Cause::Late,
            places: smallvec![site],
            bits: prior::late_site_bits(eval, site) + behaviour_bits,
            action,
        })
    }

    /// Every path through the site that failed, or would have shown a wrong value. `None` if the work runs out.
    fn exercises(
        &mut self,
        eval: &Evaluator,
        site: SiteId,
        failures: &[Observations],
    ) -> Option<Vec<(Exercise, Outcomes)>> {
        let die = &*eval.die;
        let failing: FxHashMap<(usize, PointId), Lanes> =
            failures.iter().map(|&(batch, point, lanes)| ((batch, point), lanes)).collect();
        let mut exercises: FxHashMap<Exercise, Outcomes> = FxHashMap::default();
        for (batch, log) in die.logs.iter().enumerate().filter(|(_, log)| log.is_at_speed()) {
            for lane in log.block.lanes().iter() {
                if eval.is_spent() {
                    return None;
                }
                for exercise in self.exercised(die, site, batch, lane) {
                    if failing.get(&(batch, exercise.point)).is_some_and(|lanes| lanes.get(lane)) {
                        exercises.entry(exercise).or_default().fails += 1;
                    } else if exercise.shows {
                        exercises.entry(exercise).or_default().passes += 1;
                    }
                }
            }
        }
        let mut exercises = Vec::from_iter(exercises);
        exercises.sort_unstable();
        Some(exercises)
    }

    /// How unlikely these outcomes are, over every extra delay.
    fn outcome_bits<'e>(
        &self,
        die: &Die,
        exercises: impl Iterator<Item = &'e (Exercise, Outcomes)>,
        gross_share: f64,
    ) -> f64 {
        let mut alike: BTreeMap<(u32, bool, Outcomes), f64> = BTreeMap::new();
        for (exercise, outcomes) in exercises {
            *alike.entry((exercise.path.length, exercise.is_sure, *outcomes)).or_default() += 1.0;
        }
        let longest = alike.keys().map(|&(length, ..)| length).max().unwrap_or(0);
        let period = f64::from(self.longest_path.max(longest) + 1);
        let mut bits = f64::INFINITY;
        for reliability in RELIABILITIES {
            let if_too_slow: Vec<f64> =
                alike.keys().map(|&(_, is_sure, seen)| reliability.bits(is_sure, seen)).collect();
            let gross: f64 = alike.values().zip(&if_too_slow).map(|(count, bits)| count * bits).sum();
            bits = either(bits, gross - gross_share.log2());
            let chances: Vec<f64> = if_too_slow.iter().map(|bits| (-bits).exp2()).collect();
            for spread in GATE_SPREADS {
                for threshold in 0..=longest {
                    // The density of the threshold grows evenly from nothing, at a delay of a whole period.
                    let prior = f64::from(2 * threshold + 1) / (period * period) * (1.0 - gross_share);
                    let mut sum = (GATE_SPREADS.len() as f64 / prior).log2();
                    for ((&(length, _, seen), count), &chance) in alike.iter().zip(&chances) {
                        let too_slow = chance_too_slow(length, threshold, spread);
                        let in_time = if seen.fails == 0 { 1.0 - too_slow } else { 0.0 };
                        sum -= count * (too_slow * chance + in_time).max(f64::MIN_POSITIVE).log2();
                    }
                    bits = either(bits, sum);
                }
            }
            die.charge(u64::from(longest + 1) * alike.len() as u64);
        }
        bits + (RELIABILITIES.len() as f64).log2()
    }
}

/// Narrows the gaps between the late sites that leave the same misfit, by [`PATH_WEIGHT`].
///
/// A stuck-open cell is a rival of the same kind: its failing inputs may only be those that start the long paths to a
/// late site further on. So the gaps count from just behind such a cell, if that fits better than any late site.
pub(super) fn soften(candidates: &mut [Candidate]) {
    let mut at_speed: Vec<&mut Candidate> =
        candidates.iter_mut().filter(|it| matches!(it.cause, Cause::Late | Cause::StuckOpen)).collect();
    at_speed.sort_by_key(|candidate| candidate.action.misfit.wrong());
    for alike in at_speed.chunk_by_mut(|a, b| a.action.misfit.wrong() == b.action.misfit.wrong()) {
        let as_late = |it: &&mut Candidate| it.bits + if it.cause == Cause::Late { 0.0 } else { LIKE_STUCK_OPEN_BITS };
        let least = alike.iter().map(as_late).fold(f64::INFINITY, f64::min);
        for candidate in alike.iter_mut().filter(|candidate| candidate.cause == Cause::Late) {
            let weighted_gap = PATH_WEIGHT * (candidate.bits - least) * std::f64::consts::LN_2;
            candidate.bits = least + PATH_WEIGHT_SHAPE * (1.0 + weighted_gap / PATH_WEIGHT_SHAPE).log2();
        }
    }
}

/// The chance that a path of this estimated length is longer than the threshold.
fn chance_too_slow(length: u32, threshold: u32, gate_spread: f64) -> f64 {
    // A logistic curve of this scale is close to the normal distribution.
    let scale = gate_spread * f64::from(length + 1).sqrt() / 1.7;
    let chance = 1.0 / (1.0 + ((f64::from(threshold) - f64::from(length) - 0.5) / scale).exp());
    chance.max(ESTIMATE_IS_WRONG)
}

impl Reliability {
    /// How unlikely these outcomes are on a path that is too slow.
    fn bits(self, is_sure: bool, seen: Outcomes) -> f64 {
        let [fails, passes] = if is_sure { self.with_transition } else { self.with_glitch };
        let rising_bits = |start: f64, count: u32| (0..count).map(|step| (start + f64::from(step)).log2()).sum::<f64>();
        rising_bits(fails + passes, seen.fails + seen.passes)
            - rising_bits(fails, seen.fails)
            - rising_bits(passes, seen.passes)
    }
}
