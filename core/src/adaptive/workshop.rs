//! Finds patterns that meet goals, or proves that there are none.
//!
//! Simulation is far cheaper than SAT, so goals are first tried on a pool of drafts: random patterns, and patterns
//! that the die failed with some bits redrawn. SAT takes the goals that are left and packs as many as it can into each
//! pattern. Whether a draft meets a goal is always decided by simulating it.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use super::miter::{Attempt, Miter};
use super::sheet::{Form, Response, Sheet, bit_of};
use crate::cancel::Cancel;
use crate::evidence::Evidence;
use crate::fault::{Family, Fault};
use crate::logic::Lanes;
use crate::netlist::Netlist;
use crate::patterns::Pattern;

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
}

/// A lane of a sheet.
pub(super) type Draft = (usize, usize);

/// The most further goals that one pattern is tried for, and failed, before it is closed.
const PACKING_FAILURES: usize = 6;
/// How many fillings of its unused bits each pattern from SAT gets.
const FILLINGS: usize = 8;

pub(super) struct Workshop<'a> {
    pub(super) netlist: &'a Netlist,
    pub(super) cancel: &'a Cancel,
    pub(super) random: Xoshiro256PlusPlus,
    forms: Vec<Form<'a>>,
    /// Patterns that the die has failed.
    failing: Vec<Pattern>,
    pub(super) sheets: Vec<Sheet<'a>>,
    pooled: Vec<(usize, usize)>,
    dies: Vec<Vec<Fault>>,
    die_ids: FxHashMap<Vec<Fault>, DieId>,
    /// For each die, one that it is proved to answer like, and so on to the first of its class.
    twins: Vec<DieId>,
    responses: FxHashMap<(usize, DieId), Response>,
    /// The goals that a form is proved not to meet, or was given up on.
    failed: FxHashMap<(Goal, (usize, usize)), Attempt>,
    /// The SAT work that is left for this step.
    pub(super) allowance: u64,
}

impl<'a> Workshop<'a> {
    pub(super) fn new(
        first: &'a [Evidence],
        failing: Vec<Pattern>,
        seed: u64,
        allowance: u64,
        cancel: &'a Cancel,
    ) -> Self {
        let forms = first.iter().enumerate().flat_map(|(owner, item)| {
            (0..item.patterns.templates().len()).map(move |index| Form { owner, set: &item.patterns, index })
        });
        let mut forms: Vec<Form> = forms.filter(|form| form.template().captures > 0).collect();
        forms.sort_by_key(|form| (form.template().is_at_speed(), form.template().captures));
        let (sheets, pooled, dies, die_ids, twins, responses, failed) = Default::default();
        let (netlist, random) = (first[0].patterns.netlist(), Xoshiro256PlusPlus::seed_from_u64(seed));
        Workshop {
            netlist,
            cancel,
            random,
            forms,
            failing,
            sheets,
            pooled,
            dies,
            die_ids,
            twins,
            responses,
            failed,
            allowance,
        }
    }

    pub(super) fn die(&mut self, faults: impl IntoIterator<Item = Fault>) -> DieId {
        let mut faults: Vec<Fault> = faults.into_iter().collect();
        faults.sort_unstable();
        faults.dedup();
        *self.die_ids.entry(faults).or_insert_with_key(|faults| {
            self.twins.push(self.dies.len());
            self.dies.push(faults.clone());
            self.dies.len() - 1
        })
    }

    pub(super) fn faults(&self, die: DieId) -> &[Fault] {
        &self.dies[die]
    }

    /// The first die of those that are proved to answer every pattern like this one.
    pub(super) fn class(&self, mut die: DieId) -> DieId {
        while self.twins[die] != die {
            die = self.twins[die];
        }
        die
    }

    pub(super) fn all_forms(&self) -> &[Form<'a>] {
        &self.forms
    }

    /// The forms that a proof about these faults has to cover, slow ones first: the shortest of each speed.
    /// Longer or faster ones add nothing for static faults, unless part of the state is hidden from the tester.
    pub(super) fn forms_for(&self, faults: impl IntoIterator<Item = Fault>) -> Vec<Form<'a>> {
        let is_timed =
            faults.into_iter().any(|fault| matches!(fault.kind.family(), Family::Transition | Family::Erratic));
        let shortest = |owner: usize, at_speed: bool| {
            let alike =
                self.forms.iter().filter(|form| form.owner == owner && form.template().is_at_speed() == at_speed);
            alike.map(|form| form.template().captures).min()
        };
        let is_needed = |form: &Form| {
            let (template, layout) = (form.template(), form.set.layout());
            let is_compacted = layout.pins().iter().any(|pin| pin.chains.len() > 1);
            let extra = usize::from(is_compacted && !template.is_at_speed());
            let is_short = shortest(form.owner, template.is_at_speed())
                .is_some_and(|captures| template.captures <= captures + extra);
            is_short && (is_timed || !template.is_at_speed() || shortest(form.owner, false).is_none())
        };
        self.forms.iter().copied().filter(is_needed).collect()
    }

    /// Adds patterns of a form, and returns their sheet.
    pub(super) fn add_sheet(&mut self, form: Form<'a>, patterns: &[Pattern]) -> Option<usize> {
        self.sheets.push(Sheet::new(form, patterns)?);
        Some(self.sheets.len() - 1)
    }

    /// Makes the pool of each of these forms that has none yet.
    pub(super) fn stock(&mut self, forms: &[Form<'a>]) {
        // A pattern of a large design takes long to draw, and its cones are no larger than those of a small one.
        let count =
            (8_000_000 / (self.netlist.registers().len() + self.netlist.inputs().len()).max(1)).clamp(32, Lanes::COUNT);
        for &form in forms {
            if self.pooled.contains(&form.key()) {
                continue;
            }
            self.pooled.push(form.key());
            let draw = |lane: usize| match self.failing.get(lane % (self.failing.len() * 3 / 2 + 1)) {
                Some(base) => {
                    let kept = [0.6, 0.8, 0.92][lane % 3];
                    form.fill(&mut self.random, |source, random| {
                        bit_of(base, source).filter(|_| random.random_bool(kept))
                    })
                }
                None => form.fill(&mut self.random, |_, _| None),
            };
            let patterns: Vec<Pattern> = (0..count).map(draw).collect();
            self.add_sheet(form, &patterns);
        }
    }

    pub(super) fn simulate(&mut self, sheet: usize, dies: impl IntoIterator<Item = DieId>) {
        let mut new: Vec<DieId> = dies.into_iter().filter(|&die| !self.responses.contains_key(&(sheet, die))).collect();
        new.sort_unstable();
        new.dedup();
        if !new.is_empty() {
            let responses = self.sheets[sheet].respond(new.iter().map(|&die| &self.dies[die][..]));
            self.responses.extend(new.into_iter().map(|die| (sheet, die)).zip(responses));
        }
    }

    /// The response of a die that has been simulated on that sheet.
    pub(super) fn response(&self, sheet: usize, die: DieId) -> &Response {
        &self.responses[&(sheet, die)]
    }

    /// The lanes of a sheet that meet each goal.
    pub(super) fn met_on(&mut self, sheet: usize, goals: &[Goal]) -> Vec<Lanes> {
        self.simulate(sheet, goals.iter().flat_map(|goal| goal.dies()));
        let (good, page) = (Response::default(), &self.sheets[sheet]);
        let lanes = |goal: &Goal| match (goal, goal.dies().map(|die| self.response(sheet, die))) {
            (Goal::Tell(..), [a, b]) => page.differ(a, b),
            (Goal::FailOnly(..), [a, b]) => page.differ(a, &good) & !page.differ(b, &good),
        };
        goals.iter().map(lanes).collect()
    }

    /// The sheets of these forms.
    pub(super) fn sheets_of(&self, forms: &[Form]) -> Vec<usize> {
        (0..self.sheets.len())
            .filter(|&sheet| forms.iter().any(|form| form.key() == self.sheets[sheet].form.key()))
            .collect()
    }

    /// Whether none of these forms can meet the goal.
    pub(super) fn is_impossible(&self, goal: Goal, forms: &[Form]) -> bool {
        let [a, b] = goal.dies();
        let is_refuted = |form: &Form| self.failed.get(&(goal, form.key())) == Some(&Attempt::Impossible);
        self.class(a) == self.class(b) || !forms.is_empty() && forms.iter().all(is_refuted)
    }

    /// Adds drafts until each goal is met by one, is proved impossible in these forms, or is given up on.
    pub(super) fn pursue(&mut self, goals: &[Goal], forms: &[Form<'a>]) {
        let mut open = goals.to_vec();
        self.stock(if goals.is_empty() { &[] } else { forms });
        for sheet in self.sheets_of(forms) {
            self.drop_met(sheet, &mut open);
        }
        let mut miters: Vec<Miter> = forms.iter().map(|&form| Miter::new(form, self.cancel)).collect();
        open.reverse();
        while let Some(goal) = open.pop() {
            for miter in &mut miters {
                let key = (goal, miter.form.key());
                if self.is_impossible(goal, forms) || self.failed.contains_key(&key) || self.is_spent() {
                    continue;
                }
                match self.attempt(miter, goal, true) {
                    Attempt::Met => {
                        self.pack(miter, forms, &mut open);
                        break;
                    }
                    outcome => self.failed.insert(key, outcome),
                };
            }
            if let (Goal::Tell(a, b), true) = (goal, self.is_impossible(goal, forms))
                && miters.iter().all(Miter::is_two_valued)
            {
                // With X, "cannot be told apart" is not transitive, so only then do twins form a class.
                let (a, b) = (self.class(a), self.class(b));
                self.twins[a.max(b)] = a.min(b);
            }
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.allowance == 0 || self.cancel.is_cancelled()
    }

    fn attempt(&mut self, miter: &mut Miter<'a>, goal: Goal, alone: bool) -> Attempt {
        let condition = miter.condition(goal, &self.dies);
        let outcome = condition.map_or(Attempt::GaveUp, |condition| miter.add(condition, alone, self.allowance));
        self.allowance = self.allowance.saturating_sub(miter.take_work());
        outcome
    }

    /// Adds what other goals it can to the miter's pattern, then makes a sheet of it.
    fn pack(&mut self, miter: &mut Miter<'a>, forms: &[Form], open: &mut Vec<Goal>) {
        let mut failures = 0;
        for &goal in open.iter().rev().step_by(1 + open.len() / 32) {
            if failures < PACKING_FAILURES
                && !self.is_impossible(goal, forms)
                && !self.failed.contains_key(&(goal, miter.form.key()))
            {
                match self.attempt(miter, goal, false) {
                    Attempt::Met => {}
                    Attempt::Impossible => drop(self.failed.insert((goal, miter.form.key()), Attempt::Impossible)),
                    _ => failures += 1,
                }
            }
        }
        if let Some(sheet) = self.add_solution(miter, FILLINGS) {
            self.drop_met(sheet, open);
        }
    }

    /// Makes a sheet of the miter's pattern, with its unused bits filled in several ways.
    pub(super) fn add_solution(&mut self, miter: &Miter<'a>, fillings: usize) -> Option<usize> {
        let fill = |filling: usize| {
            let base = self.failing.get((filling + self.sheets.len()) % self.failing.len().max(1));
            miter.form.fill(&mut self.random, |source, random| {
                miter.chosen(source).or_else(|| bit_of(base?, source).filter(|_| random.random_bool(0.9)))
            })
        };
        let patterns: Vec<Pattern> = (0..fillings).map(fill).collect();
        self.add_sheet(miter.form, &patterns)
    }

    fn drop_met(&mut self, sheet: usize, open: &mut Vec<Goal>) {
        let mut met = self.met_on(sheet, open).into_iter();
        open.retain(|_| !met.next().is_some_and(Lanes::any));
    }
}
