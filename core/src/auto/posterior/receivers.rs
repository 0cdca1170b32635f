//! Which receivers of a net are wrong together, as those beyond an open or those that misread a weak bridge are.
//!
//! Their paths can meet again, so a set is judged by simulating it whole. Sets are searched one receiver at a time.

use super::candidate::Action;
use super::fit::{Fit, ReceiverSet};
use super::prior::Reach;
use crate::auto::evaluator::Evaluator;
use crate::auto::proposers::site_fit::{SiteDemand, point_changes};
use crate::auto::tunables::*;
use crate::defects::{Fault, Kind};
use crate::die::Die;
use crate::ids::SiteId;
use crate::logic::{Lanes, Trits};
use crate::sim::{ErraticValues, Injected};

/// A count for each pattern of each batch.
type ByPattern = Vec<[i32; Lanes::COUNT]>;

/// When the receivers are wrong.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activation {
    /// In those of the given patterns in which that helps.
    Free,
    /// In all of them.
    Always,
}

/// A net with its receivers, and its value in each batch.
pub(super) struct Net {
    pub(super) driver: SiteId,
    pub(super) receivers: Vec<SiteId>,
    pub(super) driven: Vec<Trits>,
}

impl Net {
    pub(super) fn new(die: &Die, driver: SiteId) -> Net {
        let place = die.netlist().place(driver);
        let value = |batch| match die.frames(batch) {
            0 => Trits { ones: Lanes::NONE, unknown: Lanes::ALL },
            _ => die.captured_after_defects(batch, place),
        };
        Net {
            driver,
            receivers: super::fit::receivers_of(die.netlist(), driver),
            driven: (0..die.logs.len()).map(value).collect(),
        }
    }

    /// The patterns that drive it to a level.
    pub(super) fn at(&self, level: bool) -> Vec<Lanes> {
        self.driven.iter().map(|value| value.at(level)).collect()
    }

    /// These sites, held at the level that the net does not have, in these patterns.
    pub(super) fn misread(&self, sites: &[SiteId], lanes: &[Lanes]) -> Vec<Injected> {
        let values = self.driven.iter().zip(lanes).map(|(&driven, &lanes)| Misreading::Opposite.values(driven, lanes));
        injected_at(sites, values.collect())
    }

    /// The receivers that, wrong in these patterns, put right most of what is now wrong. Returns them with that gain,
    /// unless it is under `least_gain`.
    pub(super) fn choose(
        &self,
        eval: &mut Evaluator,
        lanes: &[Lanes],
        activation: Activation,
        least_gain: i64,
    ) -> Option<(ReceiverSet, i64)> {
        let mut trial = SetTrial::new(eval.die, self, lanes, activation);
        let whole = trial.gain_alone(eval.die, self.driver);
        let whole_gain = trial.total(&whole);
        let mut best = (ReceiverSet { sites: [self.driver].into_iter().collect(), reach: Reach::WholeNet }, whole_gain);
        if self.receivers.len() > 1
            && let Some((set, gain)) = trial.search(eval, whole_gain, least_gain)
            && set.sites.len() < self.receivers.len()
            && (gain > whole_gain || gain == whole_gain && activation == Activation::Free)
        {
            best = (set, gain);
        }
        Some(best).filter(|&(_, gain)| gain >= least_gain.max(1))
    }

    /// Gives each pattern the way of misreading the net that fits best, or none.
    pub(super) fn fit(&self, die: &mut Die, by_level: [ReceiverSet; 2]) -> Fit {
        let context = die.injected().to_vec();
        let before = wrong_by_pattern(die);
        let batches = die.logs.len();
        let has_earlier_frames = (0..batches).any(|batch| die.frames(batch) > 1);
        let ways = if has_earlier_frames { &Misreading::ALL[..] } else { &Misreading::ALL[..1] };
        let inject = |die: &mut Die, values: &dyn Fn(usize, Lanes) -> ErraticValues| {
            let mut own = Vec::new();
            for (level, set) in [false, true].into_iter().zip(&by_level) {
                let by_batch = (0..batches).map(|batch| values(batch, self.driven[batch].at(level)));
                own.extend(injected_at(&set.sites, by_batch.collect()));
            }
            inject_beside(die, &context, &own);
            own
        };

        let mut least = before.clone();
        let mut chosen = vec![[Lanes::NONE; Misreading::ALL.len()]; batches];
        let mut spoiled = vec![Lanes::NONE; batches];
        for (index, way) in ways.iter().enumerate() {
            inject(die, &|batch, lanes| way.values(self.driven[batch], lanes));
            for (batch, wrong) in wrong_by_pattern(die).iter().enumerate() {
                for (lane, &wrong) in wrong.iter().enumerate() {
                    if wrong < least[batch][lane] {
                        least[batch][lane] = wrong;
                        chosen[batch].iter_mut().enumerate().for_each(|(way, lanes)| lanes.set(lane, way == index));
                    } else if index == 0 && wrong > before[batch][lane] {
                        spoiled[batch].set(lane, true);
                    }
                }
            }
        }
        let injected = inject(die, &|batch, lanes| {
            let mut all = ErraticValues::default();
            for (way, &chosen) in ways.iter().zip(&chosen[batch]) {
                let ErraticValues { held, flipped } = way.values(self.driven[batch], lanes & chosen);
                all = ErraticValues {
                    held: [all.held[0] | held[0], all.held[1] | held[1]],
                    flipped: all.flipped | flipped,
                };
            }
            all
        });
        let action = Action { injected, excused: Vec::new(), misfit: die.misfit() };
        die.set_faults(&context);

        let demand = |batch: usize| {
            let wrong = chosen[batch].iter().fold(Lanes::NONE, |all, &lanes| all | lanes);
            SiteDemand::new(self.driven[batch], wrong, spoiled[batch] & !wrong)
        };
        Fit { site: self.driver, by_level, demands: (0..batches).map(demand).collect(), early_bits: 0.0, action }
    }
}

/// What a receiver can read in place of its net. With one frame, the first covers them all.
#[derive(Clone, Copy)]
enum Misreading {
    /// In every frame, the level that the net does not have in the last.
    Opposite,
    /// The same in the last frame alone.
    OppositeAtLast,
    /// In every frame, the level that it has in the last.
    Early,
}

impl Misreading {
    const ALL: [Misreading; 3] = [Misreading::Opposite, Misreading::OppositeAtLast, Misreading::Early];

    fn values(self, driven: Trits, lanes: Lanes) -> ErraticValues {
        let [low, high] = [driven.zeros() & lanes, driven.ones() & lanes];
        match self {
            Misreading::Opposite => ErraticValues { held: [high, low], flipped: Lanes::NONE },
            Misreading::OppositeAtLast => ErraticValues { held: [Lanes::NONE; 2], flipped: lanes },
            Misreading::Early => ErraticValues { held: [low, high], flipped: Lanes::NONE },
        }
    }
}

fn injected_at(sites: &[SiteId], by_batch: std::sync::Arc<[ErraticValues]>) -> Vec<Injected> {
    let at = |&site| Injected { fault: Fault::new(site, Kind::Erratic), erratic_values: Some(by_batch.clone()) };
    sites.iter().map(at).collect()
}

/// The simulator looks through all the effects at each node that has one, and does not count that as work.
fn inject_beside(die: &mut Die, context: &[Injected], own: &[Injected]) {
    let frames: usize = (0..die.logs.len()).map(|batch| die.frames(batch)).sum();
    die.charge((own.len() * (own.len() + context.len()) * frames) as u64 / EFFECTS_PASSED_PER_WORK);
    die.set_faults(&[context, own].concat());
}

fn wrong_by_pattern(die: &Die) -> ByPattern {
    let mut counts = vec![[0; Lanes::COUNT]; die.logs.len()];
    for (log, counts) in die.logs.iter().zip(&mut counts) {
        log.wrong().flat_map(|(_, lanes)| lanes.iter()).for_each(|lane| counts[lane] += 1);
    }
    die.charge(FIT_BATCH_WORK * counts.len() as u64 + die.misfit().wrong() as u64 / WRONG_COUNTED_PER_WORK);
    counts
}

/// Tries sets of one net's receivers beside the injected faults.
struct SetTrial<'n> {
    net: &'n Net,
    lanes: Vec<Lanes>,
    activation: Activation,
    context: Vec<Injected>,
    wrong_before: ByPattern,
}

impl<'n> SetTrial<'n> {
    fn new(die: &Die, net: &'n Net, lanes: &[Lanes], activation: Activation) -> SetTrial<'n> {
        let mut lanes = lanes.to_vec();
        if activation == Activation::Free {
            for (lanes, log) in lanes.iter_mut().zip(&die.logs) {
                *lanes &= log.wrong_patterns();
            }
        }
        SetTrial { net, lanes, activation, context: die.injected().to_vec(), wrong_before: wrong_by_pattern(die) }
    }

    fn total(&self, gains: &ByPattern) -> i64 {
        let least = if self.activation == Activation::Free { 0 } else { i32::MIN };
        gains.iter().flatten().map(|&gain| i64::from(gain.max(least))).sum()
    }

    fn gain_alone(&self, die: &mut Die, site: SiteId) -> ByPattern {
        let injected = self.net.misread(&[site], &self.lanes).remove(0);
        let mut gains = vec![[0; Lanes::COUNT]; self.lanes.len()];
        for (batch, gains) in gains.iter_mut().enumerate().filter(|&(batch, _)| self.lanes[batch].any()) {
            let changes = point_changes(die, batch, &injected);
            for change in &changes {
                change.fixed.iter().for_each(|lane| gains[lane] += 1);
                change.broken.iter().for_each(|lane| gains[lane] -= 1);
            }
            die.charge(FIT_BATCH_WORK + FIT_POINT_WORK * changes.len() as u64);
        }
        gains
    }

    fn gain_together(&self, die: &mut Die, sites: &[SiteId]) -> i64 {
        inject_beside(die, &self.context, &self.net.misread(sites, &self.lanes));
        let mut gains = wrong_by_pattern(die);
        for (gain, before) in gains.iter_mut().flatten().zip(self.wrong_before.iter().flatten()) {
            *gain = before - *gain;
        }
        self.total(&gains)
    }

    fn search(&mut self, eval: &mut Evaluator, whole_gain: i64, least_gain: i64) -> Option<(ReceiverSet, i64)> {
        let mut vacant = self.net.receivers.clone();
        vacant.retain(|&site| eval.die.is_vacant(site));
        let mut helpful = Vec::new();
        let mut telling = 0;
        let mut best_alone = (Vec::new(), 0);
        let mut within_reach = vec![[0; Lanes::COUNT]; self.lanes.len()];
        for &site in &vacant {
            if eval.is_spent() {
                return None;
            }
            let gains = self.gain_alone(eval.die, site);
            telling += u32::from(gains.iter().flatten().any(|&gain| gain != 0));
            for (reach, &gain) in within_reach.iter_mut().flatten().zip(gains.iter().flatten()) {
                *reach += gain.max(0);
            }
            let gain = self.total(&gains);
            if gain > 0 {
                helpful.push(site);
            }
            if gain > best_alone.1 {
                best_alone = (vec![site], gain);
            }
        }
        let fixable = within_reach.iter().flatten().zip(self.wrong_before.iter().flatten());
        let hope = fixable.map(|(&reach, &wrong)| i64::from(reach.min(wrong))).sum::<i64>().max(whole_gain);
        if hope < least_gain.max(1) {
            return None;
        }

        // A trial of a set costs the square of its size, so on a very wide net only the helpful receivers take part.
        helpful.truncate(MOST_SEARCHED_RECEIVERS);
        if vacant.len() > MOST_SEARCHED_RECEIVERS {
            vacant.clone_from(&helpful);
        }
        let all_wrong = self.wrong_in_lanes();
        let mut best = best_alone;
        // Receivers that show only together are found from the second start.
        for start in [helpful, vacant.clone()] {
            if best.1 < all_wrong && !eval.is_spent() {
                let found = self.improve(eval, start, &vacant, all_wrong);
                best = if found.1 > best.1 { found } else { best };
            }
        }
        eval.die.set_faults(&self.context);
        let (sites, gain) = best;
        let chosen = sites.len() as u32;
        let reach = if chosen == 1 { Reach::OneReceiver } else { Reach::Some { chosen, telling: telling.max(chosen) } };
        (chosen > 0).then(|| (ReceiverSet { sites: sites.into(), reach }, gain))
    }

    fn wrong_in_lanes(&self) -> i64 {
        let in_batch =
            |(lanes, wrong): (&Lanes, &[i32; Lanes::COUNT])| lanes.iter().map(|lane| wrong[lane]).sum::<i32>();
        self.lanes.iter().zip(&self.wrong_before).map(in_batch).map(i64::from).sum()
    }

    /// Adds or removes one receiver at a time while that gains. Of two sets that gain the same, it keeps the smaller.
    fn improve(
        &self,
        eval: &mut Evaluator,
        mut sites: Vec<SiteId>,
        receivers: &[SiteId],
        most_gain: i64,
    ) -> (Vec<SiteId>, i64) {
        let mut gain = self.gain_together(eval.die, &sites);
        let mut unchanged = 0;
        for &receiver in receivers.iter().cycle() {
            if unchanged >= receivers.len() || eval.is_spent() {
                break;
            }
            unchanged += 1;
            let mut other = sites.clone();
            other.retain(|&site| site != receiver);
            let is_removal = other.len() < sites.len();
            if !is_removal {
                if gain == most_gain {
                    continue;
                }
                other.push(receiver);
            }
            let other_gain = self.gain_together(eval.die, &other);
            if other_gain > gain || other_gain == gain && is_removal {
                unchanged = if other_gain > gain { 1 } else { unchanged };
                sites = other;
                gain = other_gain;
            }
        }
        sites.sort_unstable();
        (sites, gain)
    }
}
