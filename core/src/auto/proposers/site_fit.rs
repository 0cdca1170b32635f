//! Picks a site's value pattern by pattern to fit the log. Erratic defects and bridges both start from this.
//!
//! Lanes are independent, so each takes the best of: no defect, held at 0, held at 1, and inverted in the last frame
//! alone, which is how a small delay acts. With one frame and no X, the inversion covers all of them.

use crate::auto::evaluator::Evaluator;
use crate::auto::hypothesis::CostedFault;
use crate::auto::prior::choice_bits;
use crate::auto::step::Move;
use crate::auto::tunables::*;
use crate::defects::{Fault, Kind};
use crate::die::Die;
use crate::ids::{PointId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::sim::{ErraticValues, Injected};

/// The best that a site can do with free values.
#[derive(Clone, Debug)]
pub(in crate::auto) struct ErraticFit {
    /// Adds the site, with those values, as an erratic defect.
    pub(in crate::auto) as_move: Move,
    /// One for each batch.
    pub(in crate::auto) demands: Vec<SiteDemand>,
}

/// What the log asks of a site in the last frame of one batch.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::auto) struct SiteDemand {
    /// The value that drives it.
    pub(in crate::auto) driven: Trits,
    /// The lanes in which it must be wrong.
    pub(in crate::auto) wrong: Lanes,
    /// The lanes in which it must be right.
    pub(in crate::auto) right: Lanes,
    /// More such lanes, if the fit holds the site through whole patterns: those that holding it would spoil in an
    /// earlier frame. Where the last frame captures nothing, they are the only ones.
    pub(in crate::auto) right_earlier: Lanes,
    /// The lanes in which it must be wrong in an earlier frame alone, and those in which it must not be.
    wrong_early: Lanes,
    right_early: Lanes,
}

impl SiteDemand {
    pub(in crate::auto) fn new(driven: Trits, wrong: Lanes, right: Lanes) -> SiteDemand {
        SiteDemand { driven, wrong, right, ..SiteDemand::default() }
    }
}

/// The patterns that drive a site to one level.
#[derive(Clone, Copy, Default)]
pub(in crate::auto) struct Activations {
    /// In how many the log shows whether the site is right.
    pub(in crate::auto) seen: u32,
    /// In how many of those it is wrong.
    pub(in crate::auto) wrong: u32,
}

impl ErraticFit {
    pub(in crate::auto) fn new(eval: &mut Evaluator, site: SiteId) -> ErraticFit {
        let behaviours = [
            inverted_in(eval.die, site, Lanes::ALL),
            Fault::new(site, Kind::StuckAt0).into(),
            Fault::new(site, Kind::StuckAt1).into(),
        ];
        let (by_batch, mut demands): (Vec<ErraticValues>, Vec<SiteDemand>) =
            (0..eval.die.logs.len()).map(|batch| fit_batch(eval.die, batch, site, &behaviours)).unzip();
        if by_batch.iter().all(|values| !(values.held[0] | values.held[1]).any()) {
            demands.iter_mut().for_each(|demand| *demand = SiteDemand::new(demand.driven, demand.wrong, demand.right));
        }
        let level_bits: f64 = activations(&demands).iter().map(|level| choice_bits(level.wrong, level.seen)).sum();
        let value_bits = level_bits + early_bits(&demands);
        let fault = Fault::new(site, Kind::Erratic);
        let member = CostedFault {
            injected: Injected { fault, erratic_values: Some(by_batch.into()) },
            prior_bits: eval.costs.prior.bits(eval.die, fault) + value_bits,
        };
        let score = eval.die.score(&member.injected);
        ErraticFit { as_move: eval.move_adding(member, score), demands }
    }

    /// The fit, unless inverting the site in the patterns that are wrong breaks far more than there is to fix.
    /// That takes one probe to find out, and a fit takes several for each batch.
    pub(in crate::auto) fn if_plausible(eval: &mut Evaluator, site: SiteId) -> Option<ErraticFit> {
        let batch = *eval.die.batches_by_wrong().first()?;
        let wrong_patterns = eval.die.logs[batch].wrong_patterns();
        let inverted = inverted_in(eval.die, site, wrong_patterns);
        let slack = IMPLAUSIBLE_SLACK + IMPLAUSIBLE_BREAKS * i64::from(wrong_patterns.count());
        eval.die.score_unless(&inverted, &[batch], |score| score.broken > slack + IMPLAUSIBLE_BREAKS * score.fixed)?;
        Some(ErraticFit::new(eval, site))
    }

    pub(in crate::auto) fn site(&self) -> SiteId {
        self.as_move.member.fault().site
    }

    /// The observations that it puts right.
    pub(in crate::auto) fn fixed(&self) -> i64 {
        self.as_move.score.fixed
    }

    /// By the level that drives the site.
    pub(in crate::auto) fn activations(&self) -> [Activations; 2] {
        activations(&self.demands)
    }

    /// In how many patterns the log shows whether the site is right.
    pub(in crate::auto) fn patterns_seen(&self) -> u32 {
        self.activations().iter().map(|level| level.seen).sum()
    }
}

pub(in crate::auto) fn activations(demands: &[SiteDemand]) -> [Activations; 2] {
    [false, true].map(|level| {
        let mut total = Activations::default();
        for demand in demands {
            let driven = demand.driven.at(level);
            total.seen += ((demand.wrong | demand.right | demand.right_earlier) & driven).count();
            total.wrong += (demand.wrong & driven).count();
        }
        total
    })
}

/// The bits that say in which patterns a site is wrong before the last frame alone.
pub(in crate::auto) fn early_bits(demands: &[SiteDemand]) -> f64 {
    let wrong: u32 = demands.iter().map(|demand| demand.wrong_early.count()).sum();
    let right: u32 = demands.iter().map(|demand| demand.right_early.count()).sum();
    choice_bits(wrong, wrong + right)
}

/// The site, inverted in the last frame of these lanes of every batch.
fn inverted_in(die: &Die, site: SiteId, lanes: Lanes) -> Injected {
    inverted_where(site, &vec![lanes; die.logs.len()])
}

/// The site, inverted in the last frame of some lanes of each batch.
pub(in crate::auto) fn inverted_where(site: SiteId, by_batch: &[Lanes]) -> Injected {
    let values = by_batch.iter().map(|&flipped| ErraticValues { flipped, ..ErraticValues::default() });
    Injected { fault: Fault::new(site, Kind::Erratic), erratic_values: Some(values.collect()) }
}

/// The lanes of one point that a behaviour puts right, and those that it makes wrong.
pub(in crate::auto) struct PointChange {
    pub(in crate::auto) point: PointId,
    pub(in crate::auto) fixed: Lanes,
    pub(in crate::auto) broken: Lanes,
}

pub(in crate::auto) fn point_changes(die: &mut Die, batch: usize, behaviour: &Injected) -> Vec<PointChange> {
    let (log, outcome) = die.probe(batch, behaviour);
    let mut changes = Vec::with_capacity(outcome.changes.len());
    for &(point, value) in outcome.changes {
        let before = log.entry(point);
        let (wrong, _) = log.judge(point, before.fails, value);
        changes.push(PointChange {
            point,
            fixed: before.wrong & !wrong & outcome.lanes,
            broken: wrong & !before.wrong & outcome.lanes,
        });
    }
    changes
}

/// Gives each lane the behaviour that gains most there. `behaviours` are: inverted, held low and held high.
fn fit_batch(die: &mut Die, batch: usize, site: SiteId, behaviours: &[Injected; 3]) -> (ErraticValues, SiteDemand) {
    let frames = die.frames(batch);
    if frames == 0 {
        return (ErraticValues::default(), SiteDemand::default());
    }
    let driven = die.captured_before_defects(batch, die.netlist().place(site));
    let behaviours = if frames > 1 || driven.unknown().any() { &behaviours[..] } else { &behaviours[..1] };
    let mut chosen = [Lanes::NONE; 3];
    let mut best_gains = [0i32; Lanes::COUNT];
    let mut spoiled = [Lanes::NONE; 3];
    for (index, behaviour) in behaviours.iter().enumerate() {
        let changes = point_changes(die, batch, behaviour);
        let helpful = changes.iter().fold(Lanes::NONE, |all, change| all | change.fixed);
        let mut gains = [0i32; Lanes::COUNT];
        for change in &changes {
            change.fixed.iter().for_each(|lane| gains[lane] += 1);
            (change.broken & helpful).iter().for_each(|lane| gains[lane] -= 1);
            spoiled[index] |= change.broken;
        }
        for lane in helpful.iter() {
            if gains[lane] > best_gains[lane] {
                best_gains[lane] = gains[lane];
                for (other, lanes) in chosen.iter_mut().enumerate() {
                    lanes.set(lane, other == index);
                }
            }
        }
        die.charge(FIT_BATCH_WORK + FIT_POINT_WORK * changes.len() as u64);
    }
    let [flipped, low, high] = chosen;
    let wrong = flipped | low & driven.ones() | high & driven.zeros();
    let healthy = !(flipped | low | high);
    let [by_inverting, by_low, by_high] = spoiled.map(|lanes| lanes & healthy);
    let demand = SiteDemand {
        driven,
        wrong,
        right: by_inverting,
        right_earlier: by_low & driven.ones() | by_high & driven.zeros(),
        wrong_early: (low | high) & !wrong,
        right_early: by_low & !driven.ones() | by_high & !driven.zeros(),
    };
    (ErraticValues { held: [low, high], flipped }, demand)
}
