//! Erratic defects: a site whose value is chosen pattern by pattern to fit the log.
//!
//! Lanes are independent, so each takes the best of: no defect, held at 0, held at 1, and inverted in the last frame
//! alone, which is how a small delay acts. With one frame and no X, the inversion covers all of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cost::{Member, choice_bits};
use super::moves::Move;
use super::search::Search;
use crate::diagnosis::CellBehaviour;
use crate::fault::{Fault, Kind};
use crate::ids::SiteId;
use crate::logic::{Lanes, Trits};
use crate::netlist::Place;
use crate::sim::{Injected, Outcome, Script};

/// The best that an erratic site can do.
#[derive(Clone, Debug)]
pub(crate) struct ErraticFit {
    pub(crate) found: Move,
    pub(crate) demands: Vec<Demand>,
}

/// What the log asks of a site in the last frame of one batch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Demand {
    /// The value that drives it.
    pub(crate) driven: Trits,
    /// The lanes in which it must be wrong, and those in which it must be right.
    pub(crate) wrong: Lanes,
    pub(crate) right: Lanes,
}

impl Search<'_, '_> {
    /// The fit, unless inverting the site in the patterns that are wrong breaks far more than there is to fix.
    pub(crate) fn fit_erratic_unless_wild(&mut self, site: SiteId) -> Option<ErraticFit> {
        let batch = *self.die.batches_by_wrong().first()?;
        let flipped = self.die.logs[batch].wrong().fold(Lanes::NONE, |all, (_, lanes)| all | lanes);
        let script = vec![Script { flipped, ..Script::default() }; self.die.logs.len()];
        let inverted = Injected { fault: Fault::new(site, Kind::Erratic), script: Some(script.into()) };
        let most = 4 + 2 * i64::from(flipped.count());
        self.die.score_unless(&inverted, &[batch], |score| score.broken > most + 2 * score.fixed)?;
        Some(self.fit_erratic(site))
    }

    pub(crate) fn fit_erratic(&mut self, site: SiteId) -> ErraticFit {
        let batches = self.die.logs.len();
        let fault = Fault::new(site, Kind::Erratic);
        let inverted = Script { flipped: Lanes::ALL, ..Script::default() };
        let ways = [
            Injected { fault, script: Some(vec![inverted; batches].into()) },
            Fault::new(site, Kind::StuckAt0).into(),
            Fault::new(site, Kind::StuckAt1).into(),
        ];
        let (scripts, demands): (Vec<Script>, Vec<Demand>) =
            (0..batches).map(|batch| self.fit_batch(batch, &ways)).unzip();
        let free_values = activations(&demands).map(|(wrong, seen)| choice_bits(wrong, seen)).iter().sum::<f64>();
        let injected = Injected { fault, script: Some(Arc::from(scripts)) };
        let score = self.die.score(&injected);
        ErraticFit { found: self.priced(Member { injected, bits: self.prices.erratic + free_values }, score), demands }
    }

    fn fit_batch(&mut self, batch: usize, ways: &[Injected; 3]) -> (Script, Demand) {
        let die = &mut self.die;
        let Some(last) = die.machine.batches()[batch].frames().checked_sub(1) else { return Default::default() };
        let driven = die.machine.view(batch, last).arriving(die.netlist().place(ways[0].fault.site));
        let mut chosen = [Lanes::NONE; 3];
        let mut best = [0i32; Lanes::COUNT];
        let mut harmful = Lanes::NONE;
        for (way, injected) in ways.iter().enumerate().take(if last > 0 || driven.unknown().any() { 3 } else { 1 }) {
            let (log, Outcome { lanes, changes }) = (&die.logs[batch], die.machine.probe(batch, injected));
            let effects: Vec<(Lanes, Lanes)> = (changes.iter())
                .map(|&(point, value)| {
                    let entry = log.entry(point);
                    let wrong = log.judge(point, entry.fails, value).0;
                    (entry.wrong & !wrong & lanes, wrong & !entry.wrong & lanes)
                })
                .collect();
            let helpful = effects.iter().fold(Lanes::NONE, |all, effect| all | effect.0);
            let mut gains = [0i32; Lanes::COUNT];
            for &(fixed, broken) in &effects {
                fixed.iter().for_each(|lane| gains[lane] += 1);
                (broken & helpful).iter().for_each(|lane| gains[lane] -= 1);
                harmful |= broken & Lanes::splat(way == 0);
            }
            for lane in helpful.iter() {
                if gains[lane] > best[lane] {
                    best[lane] = gains[lane];
                    chosen.iter_mut().enumerate().for_each(|(other, lanes)| lanes.set(lane, other == way));
                }
            }
            die.machine.charge(20 + 4 * effects.len() as u64);
        }
        let [flipped, low, high] = chosen;
        let wrong = flipped | low & driven.ones() | high & driven.zeros();
        (Script { held: [low, high], flipped }, Demand { driven, wrong, right: harmful & !(flipped | low | high) })
    }

    /// How a site behaves, in words, and the input values that decide it if it is the output of a cell.
    /// The site's own defect must not be injected.
    pub(crate) fn describe_erratic(&mut self, site: SiteId) -> (String, Option<CellBehaviour>) {
        let demands = self.fit_erratic(site).demands;
        let counts = activations(&demands);
        let like = |level: usize| {
            let (wrong, seen) = counts[1 - level];
            (wrong > 0).then(|| format!("like stuck-at-{level} in {wrong} of {seen} activations"))
        };
        let phrases: Vec<String> = [like(0), like(1)].into_iter().flatten().collect();
        let words =
            if phrases.is_empty() { "wrong only before the last capture".to_owned() } else { phrases.join(", and ") };
        (words, self.cell_behaviour(site, &demands))
    }

    /// The cell's input values, if each of them always fails or always passes, and more often than chance would do.
    pub(crate) fn cell_behaviour(&self, site: SiteId, demands: &[Demand]) -> Option<CellBehaviour> {
        let netlist = self.die.netlist();
        let output = netlist.sites()[site.index()];
        let instance = output.instance.filter(|_| output.drives_net)?;
        let pins = self.cell_inputs(site);
        let mut rows: BTreeMap<String, (bool, u32)> = BTreeMap::new();
        for (batch, demand) in demands.iter().enumerate().filter(|(_, demand)| (demand.wrong | demand.right).any()) {
            let view = self.die.machine.view(batch, self.die.machine.batches()[batch].frames() - 1);
            let values: Vec<Trits> = pins.iter().map(|&(_, place)| view.leaving(place)).collect();
            let known = values.iter().fold(demand.wrong | demand.right, |known, value| known & !value.unknown());
            for lane in known.iter() {
                let row = values.iter().map(|value| if value.ones().get(lane) { '1' } else { '0' }).collect();
                let (fails, seen) = rows.entry(row).or_insert((demand.wrong.get(lane), 0));
                if *fails != demand.wrong.get(lane) {
                    return None;
                }
                *seen += 1;
            }
        }
        const REPEATS_BEYOND_CHANCE: u32 = 6;
        let rows_that =
            |fail: bool| rows.iter().filter(|(_, row)| row.0 == fail).map(|(row, _)| row.clone()).collect::<Vec<_>>();
        let repeats: u32 = rows.values().map(|row| row.1 - 1).sum();
        (pins.len() > 1 && repeats >= REPEATS_BEYOND_CHANCE && !rows_that(true).is_empty()).then(|| CellBehaviour {
            instance,
            inputs: pins.iter().map(|pin| pin.0).collect(),
            failing: rows_that(true),
            passing: rows_that(false),
        })
    }

    /// The inputs of the cell that drives a site. Where pins are not sites of their own, their drivers name them.
    fn cell_inputs(&self, output: SiteId) -> Vec<(SiteId, Place)> {
        let netlist = self.die.netlist();
        let node = netlist.place(output).node();
        let readers = netlist.fellow_pins(output).iter().filter(|site| !netlist.sites()[site.index()].drives_net);
        let mut pins: Vec<(SiteId, Place)> = readers.map(|&site| (site, netlist.place(site))).collect();
        if pins.iter().all(|pin| pin.1.node() == node) {
            for (pin, &input) in netlist.fanin(node).iter().enumerate() {
                let place = Place::branch(node, pin);
                let driver = netlist.sites_at(input).iter().find(|site| netlist.sites()[site.index()].drives_net);
                pins.extend(
                    driver.filter(|_| pins.iter().all(|known| known.1 != place)).map(|&driver| (driver, place)),
                );
            }
            pins.sort_by_key(|pin| pin.1);
        }
        pins
    }
}

/// For each level that drives the site: in how many patterns it is seen to be wrong, and in how many it is seen.
pub(crate) fn activations(demands: &[Demand]) -> [(u32, u32); 2] {
    [false, true].map(|level| {
        demands.iter().fold((0, 0), |(wrong, seen), demand| {
            let driven = demand.driven.at(level);
            (wrong + (demand.wrong & driven).count(), seen + ((demand.wrong | demand.right) & driven).count())
        })
    })
}
