//! Finds patterns that meet goals, or proves that there are none.
//!
//! The cheap means go first: the structure, then simulation of a pool of drafts, then SAT. Each cube from SAT goes
//! into more drafts. Whether a draft meets a goal is always decided by simulating it.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::cubes::{self, Cube};
use super::forms::{Form, FormId, Forms, Scope};
use super::history::History;
use super::miter::{Attempt, Miter};
use super::shape::{Shape, shape_of};
use super::sheet::{Response, Sheet};
use crate::cancel::Cancel;
use crate::diagnosis::LoggedFailure;
use crate::evidence::Evidence;
use crate::fault::{Fault, Kind};
use crate::logic::Lanes;
use crate::netlist::Netlist;
use crate::patterns::Columns;

/// A set of defects that the die may have, by its position in the workshop.
pub(super) type DieId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Goal {
    /// The two dies answer differently.
    Tell(DieId, DieId),
    /// The first die fails and the second does not.
    FailOnly(DieId, DieId),
}

impl Goal {
    pub(super) fn dies(self) -> [DieId; 2] {
        let (Goal::Tell(a, b) | Goal::FailOnly(a, b)) = self;
        [a, b]
    }

    fn map(self, change: impl Fn(DieId) -> DieId) -> Goal {
        let [a, b] = self.dies().map(change);
        if let Goal::Tell(..) = self { Goal::Tell(a.min(b), a.max(b)) } else { Goal::FailOnly(a, b) }
    }
}

/// A lane of a sheet.
pub(super) type Draft = (usize, usize);

/// The most cubes that SAT finds before the goals that are left are simulated on them.
const CUBES_A_PASS: usize = 12;
/// The work that a sheet is charged for each node of each frame. It is high, so that the budget bounds their memory.
const SHEET_WORK: u64 = 4;

struct Die {
    faults: Vec<Fault>,
    /// The first die of the same shape, which is simulated in its place.
    model: DieId,
    /// An earlier die that is proved to answer alike, or else itself.
    twin: DieId,
}

pub(super) struct Workshop<'a> {
    pub(super) netlist: &'a Netlist,
    pub(super) cancel: &'a Cancel,
    pub(super) random: Xoshiro256PlusPlus,
    pub(super) forms: Forms<'a>,
    pub(super) sheets: Vec<Sheet>,
    /// The work that is left for this step.
    pub(super) allowance: u64,
    evidence: &'a [Evidence],
    /// Some failures of each defect, and once a sheet is drawn, the bits behind them.
    failures: Vec<Vec<LoggedFailure>>,
    sightings: Vec<Vec<Cube>>,
    columns: FxHashMap<FormId, Columns<'a>>,
    dies: Vec<Die>,
    die_ids: FxHashMap<Vec<Fault>, DieId>,
    shapes: FxHashMap<Shape, DieId>,
    responses: FxHashMap<(usize, DieId), Response>,
    /// The goals that a form is proved not to meet, or was given up on.
    failed: FxHashMap<(Goal, FormId), Attempt>,
}

impl<'a> Workshop<'a> {
    pub(super) fn new(
        history: &'a History,
        failures: Vec<Vec<LoggedFailure>>,
        (seed, allowance): (u64, u64),
        cancel: &'a Cancel,
    ) -> Self {
        let (sheets, sightings, columns, dies, die_ids, shapes, responses, failed) = Default::default();
        Workshop {
            netlist: history.evidence[0].patterns.netlist(),
            cancel,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            forms: Forms::new(history.first()),
            sheets,
            allowance,
            evidence: &history.evidence,
            failures,
            sightings,
            columns,
            dies,
            die_ids,
            shapes,
            responses,
            failed,
        }
    }

    pub(super) fn die(&mut self, faults: impl IntoIterator<Item = Fault>) -> DieId {
        let mut faults: Vec<Fault> = faults.into_iter().collect();
        faults.sort_unstable();
        faults.dedup();
        *self.die_ids.entry(faults).or_insert_with_key(|faults| {
            let model = *self.shapes.entry(shape_of(self.netlist, faults)).or_insert(self.dies.len());
            self.dies.push(Die { faults: faults.clone(), model, twin: model });
            self.dies.len() - 1
        })
    }

    pub(super) fn faults(&self, die: DieId) -> &[Fault] {
        &self.dies[die].faults
    }

    /// The faults that each of a goal's dies has and the other lacks.
    pub(super) fn moved(&self, goal: Goal) -> [Vec<Fault>; 2] {
        let [a, b] = goal.dies().map(|die| self.faults(die));
        [(a, b), (b, a)].map(|(own, other)| own.iter().copied().filter(|fault| !other.contains(fault)).collect())
    }

    /// The first die of those that are proved to answer every pattern like this one.
    pub(super) fn class(&self, mut die: DieId) -> DieId {
        while self.dies[die].twin != die {
            die = self.dies[die].twin;
        }
        die
    }

    pub(super) fn form_of(&self, sheet: usize) -> Form<'a> {
        self.forms.0[self.sheets[sheet].form]
    }

    fn forms_for(&self, goal: Goal, scope: Scope) -> SmallVec<[FormId; 6]> {
        self.forms.needed(scope, &self.moved(goal).concat(), &goal.dies().map(|die| self.faults(die)).concat())
    }

    pub(super) fn is_spent(&self) -> bool {
        self.allowance == 0 || self.cancel.is_cancelled()
    }

    /// Runs a stage that may do this much of the work that is left.
    pub(super) fn within<T>(&mut self, allowance: u64, stage: impl FnOnce(&mut Self) -> T) -> T {
        let reserved = self.allowance.saturating_sub(allowance);
        self.allowance -= reserved;
        let outcome = stage(self);
        self.allowance += reserved;
        outcome
    }

    /// Draws a sheet on which lane `k` has all of cube `k`.
    pub(super) fn add_sheet(&mut self, id: FormId, cubes: &[Cube]) -> usize {
        let behind = |seen: &LoggedFailure| cubes::behind(&self.evidence[seen.evidence].patterns, seen.failure);
        self.sightings.extend(self.failures.drain(..).map(|own| own.iter().map(behind).collect()));
        let form = self.forms.0[id];
        let columns = self.columns.entry(id).or_insert_with(|| Columns::new(form.set, form.index));
        let bits = cubes::draw((columns, form.template()), &self.sightings, cubes, &mut self.random);
        self.sheets.push(Sheet { form: id, set: columns.patterns(&[bits], Lanes::COUNT) });
        let spots = form.template().frames.len() * self.netlist.node_count();
        self.allowance = self.allowance.saturating_sub(SHEET_WORK * spots as u64);
        self.sheets.len() - 1
    }

    /// Draws a first sheet of each form that these goals are likeliest to be met in.
    pub(super) fn stock(&mut self, goals: &[Goal], scope: Scope) {
        for &goal in goals {
            for form in self.forms_for(goal, if scope == Scope::Every { Scope::Shortest } else { scope }) {
                if self.sheets.iter().all(|sheet| sheet.form != form) {
                    self.add_sheet(form, &[]);
                }
            }
        }
    }

    pub(super) fn simulate(&mut self, sheet: usize, dies: impl IntoIterator<Item = DieId>) {
        let models = dies.into_iter().map(|die| self.dies[die].model);
        let mut new: Vec<DieId> = models.filter(|&die| !self.responses.contains_key(&(sheet, die))).collect();
        new.sort_unstable();
        new.dedup();
        if !new.is_empty() {
            // A cancelled step is thrown away, so it need only end soon.
            let faults = new.iter().map(|&die| if self.cancel.is_cancelled() { &[] } else { self.faults(die) });
            let (responses, work) = self.sheets[sheet].respond(faults);
            self.responses.extend(new.into_iter().map(|die| (sheet, die)).zip(responses));
            self.allowance = self.allowance.saturating_sub(work);
        }
    }

    /// The response of a die that has been simulated on that sheet.
    pub(super) fn response(&self, sheet: usize, die: DieId) -> &Response {
        &self.responses[&(sheet, self.dies[die].model)]
    }

    /// The lanes of a sheet that meet each goal.
    pub(super) fn met_on(&mut self, sheet: usize, goals: &[Goal]) -> Vec<Lanes> {
        self.simulate(sheet, goals.iter().flat_map(|goal| goal.dies()));
        let mut failing: FxHashMap<DieId, Lanes> = FxHashMap::default();
        let (page, good) = (&self.sheets[sheet], Response::default());
        let mut fails = |die| *failing.entry(die).or_insert_with(|| page.differ(self.response(sheet, die), &good));
        let lanes = |&goal: &Goal| match goal {
            Goal::Tell(a, b) => page.differ(self.response(sheet, a), self.response(sheet, b)),
            Goal::FailOnly(a, b) => fails(a) & !fails(b),
        };
        goals.iter().map(lanes).collect()
    }

    /// Whether it is proved that no form in the scope meets the goal.
    pub(super) fn is_impossible(&self, goal: Goal, scope: Scope) -> bool {
        let [a, b] = goal.dies().map(|die| self.class(die));
        let is_refuted = |form: FormId| self.failed.get(&self.key(goal, form)) == Some(&Attempt::Impossible);
        a == b || !self.forms.0.is_empty() && self.forms_for(goal, scope).into_iter().all(is_refuted)
    }

    fn key(&self, goal: Goal, form: FormId) -> (Goal, FormId) {
        (goal.map(|die| self.dies[die].model), form)
    }

    /// Adds drafts until each goal is met by one, is proved impossible in the scope, or is given up on.
    pub(super) fn pursue(&mut self, goals: &[Goal], scope: Scope) {
        let mut seen = FxHashSet::default();
        let is_new = |&goal: &Goal| seen.insert(goal.map(|die| self.class(die)));
        let mut open: Vec<Goal> = goals.iter().copied().filter(is_new).collect();
        open.retain(|&goal| !self.is_impossible(goal, scope));
        self.stock(&open, scope);
        let mut tried = 0;
        while tried < self.sheets.len() {
            for sheet in std::mem::replace(&mut tried, self.sheets.len())..self.sheets.len() {
                self.drop_met(sheet, &mut open, scope);
            }
            let (mut found, mut busy) = (BTreeMap::<FormId, Vec<Cube>>::new(), FxHashSet::default());
            open.retain(|&goal| {
                // One cube is likely to meet the other goals that hang on the same die.
                let (Goal::Tell(_, die) | Goal::FailOnly(die, _)) = goal;
                let waits = busy.len() == CUBES_A_PASS || busy.contains(&die);
                if !waits && let Some((form, cube)) = self.solve(goal, scope) {
                    found.entry(form).or_default().push(cube);
                    busy.insert(die);
                }
                waits
            });
            found.iter().for_each(|(&form, cubes)| _ = self.add_sheet(form, cubes));
        }
    }

    fn drop_met(&mut self, sheet: usize, open: &mut Vec<Goal>, scope: Scope) {
        let counts =
            |&goal: &Goal| scope == Scope::Every || self.forms_for(goal, scope).contains(&self.sheets[sheet].form);
        let goals: Vec<Goal> = open.iter().copied().filter(counts).collect();
        let met = self.met_on(sheet, &goals).into_iter().zip(goals).filter(|(lanes, _)| lanes.any());
        let met: FxHashSet<Goal> = met.map(|(_, goal)| goal).collect();
        open.retain(|goal| !met.contains(goal));
    }

    /// A cube that meets the goal, and its form.
    fn solve(&mut self, goal: Goal, scope: Scope) -> Option<(FormId, Cube)> {
        // Nothing predicts an erratic site, so SAT leaves it out, and then proves nothing.
        let is_erratic = |fault: &Fault| fault.kind == Kind::Erratic;
        let moved = self.moved(goal).concat();
        let [mut a, mut b] = goal.dies().map(|die| self.faults(die).to_vec());
        let can_prove = !a.iter().any(is_erratic);
        [&mut a, &mut b].into_iter().for_each(|faults| faults.retain(|fault| !is_erratic(fault)));
        if self.is_impossible(goal, scope) || moved.iter().any(is_erratic) {
            return None;
        }
        let forms = self.forms_for(goal, scope);
        for &form in &forms {
            if self.is_spent() || self.failed.contains_key(&self.key(goal, form)) {
                continue;
            }
            let mut miter = Miter::new(self.forms.0[form], self.allowance, self.cancel);
            let attempt = match goal {
                Goal::Tell(..) => miter.tell(&a, &b, &moved),
                Goal::FailOnly(..) => miter.fail_only(&a, &b),
            };
            self.allowance = miter.allowance;
            if attempt == Attempt::Met {
                return Some((form, miter.cube));
            }
            self.failed.insert(self.key(goal, form), if can_prove { attempt } else { Attempt::GaveUp });
        }
        // With X, "cannot be told apart" is not transitive, so only without it do twins form a class.
        let makes_x =
            |fault: &Fault| matches!(fault.kind, Kind::ChainSlowToRise | Kind::ChainSlowToFall | Kind::ChainHold);
        if let (Goal::Tell(first, second), Scope::Every) = (goal, scope)
            && self.is_impossible(goal, scope)
            && self.forms.0.iter().all(|form| form.is_two_valued)
            && !a.iter().chain(&b).any(makes_x)
        {
            let (first, second) = (self.class(first), self.class(second));
            self.dies[first.max(second)].twin = first.min(second);
        }
        None
    }
}
