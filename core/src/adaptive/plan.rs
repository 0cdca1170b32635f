//! The patterns of one request: few drafts that between them meet every goal that can be met.

use super::forms::{FormId, Scope};
use super::memo::{Isolation, Memo, Named};
use super::types::{Purpose, Request};
use super::workshop::{Draft, Goal, Workshop};
use crate::fault::Fault;
use crate::ids::PointId;
use crate::logic::Lanes;
use crate::patterns::{GeneratedPattern, Pattern};

/// A goal, and how many patterns are to meet it.
pub(super) type Demand = (Goal, usize);

pub(super) enum Bits {
    Draft(Draft),
    /// A pattern that has been applied before, with its log and position.
    Repeat(Pattern, (usize, usize)),
}

pub(super) struct Planned {
    pub(super) bits: Bits,
    pub(super) form: FormId,
    pub(super) purpose: Purpose,
    pub(super) note: String,
    /// The only points that count. If there are none, all do.
    pub(super) watched: Vec<PointId>,
    /// Each target, its point, and whether that point fails if the target is there.
    pub(super) isolations: Vec<(Fault, PointId, bool)>,
}

/// The patterns, the most useful first.
#[derive(Default)]
pub(super) struct Plan {
    pub(super) patterns: Vec<Planned>,
    /// Whether every at-speed pattern counts at chosen points alone, as those of SO-SLAT do.
    pub(super) is_narrow: bool,
    pub(super) memo: Memo,
}

impl Planned {
    pub(super) fn new(bits: Bits, form: FormId, purpose: Purpose, note: String) -> Planned {
        Planned { bits, form, purpose, note, watched: Vec::new(), isolations: Vec::new() }
    }

    fn draft(&self) -> Option<Draft> {
        if let Bits::Draft(draft) = self.bits { Some(draft) } else { None }
    }

    /// Watches a point at which the draft meets the goal.
    fn watch(&mut self, workshop: &Workshop, goal: Goal) {
        let Some((sheet, lane)) = self.draft() else { return };
        let [a, b] = goal.dies().map(|die| workshop.response(sheet, die));
        let points: Vec<PointId> =
            workshop.sheets[sheet].differences(a, b).filter(|at| at.1.get(lane)).map(|at| at.0).collect();
        if !points.iter().any(|point| self.watched.contains(point)) {
            self.watched.extend(points.first());
        }
    }
}

impl Plan {
    pub(super) fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Meets the demands with the planned patterns, and then with up to `most` more drafts: each time the one that
    /// meets the most goals that are still short. `describe` words the first of those.
    pub(super) fn cover(
        &mut self,
        workshop: &mut Workshop,
        (demands, scope): (&[Demand], Scope),
        (purpose, most): (Purpose, usize),
        describe: impl Fn(&Workshop, Goal) -> String,
    ) {
        let is_open = |&(goal, times): &Demand| times > 0 && !workshop.is_impossible(goal, Scope::Every);
        let (goals, mut short): (Vec<Goal>, Vec<usize>) = demands.iter().copied().filter(is_open).unzip();
        let is_in_scope = |sheet: usize, workshop: &Workshop| match scope {
            Scope::Only(form) => workshop.sheets[sheet].form == form,
            _ => true,
        };
        let sheets = 0..workshop.sheets.len();
        let met_on = |sheet: usize| match is_in_scope(sheet, workshop) {
            true => workshop.met_on(sheet, &goals),
            false => vec![Lanes::NONE; goals.len()],
        };
        let mut met: Vec<Vec<Lanes>> = sheets.map(met_on).collect();
        let workshop = &*workshop;
        let credit = |planned: &mut Planned, is_narrow: bool, met: &mut [Vec<Lanes>], short: &mut [usize]| {
            let Some((sheet, lane)) = planned.draft() else { return };
            for (index, lanes) in met[sheet].iter_mut().enumerate().filter(|(_, lanes)| lanes.get(lane)) {
                if short[index] > 0 && is_narrow {
                    planned.watch(workshop, goals[index]);
                }
                short[index] = short[index].saturating_sub(1);
                lanes.set(lane, false);
            }
        };
        for planned in &mut self.patterns {
            credit(planned, !planned.watched.is_empty(), &mut met, &mut short);
        }
        for _ in 0..most {
            let Some(((sheet, lane), count)) = best_draft(workshop, &met, &short) else { break };
            let Some(first) = (0..goals.len()).find(|&goal| short[goal] > 0 && met[sheet][goal].get(lane)) else {
                break;
            };
            let more = if count > 1 { format!(", and {} more such", count - 1) } else { String::new() };
            let note = format!("{}{more}", describe(workshop, goals[first]));
            let mut planned = Planned::new(Bits::Draft((sheet, lane)), workshop.sheets[sheet].form, purpose, note);
            credit(&mut planned, self.is_narrow && workshop.form_of(sheet).is_at_speed, &mut met, &mut short);
            self.patterns.push(planned);
        }
    }

    /// One request is one pattern file. This keeps the patterns of the set that has waited longest, or of those that
    /// have had no round, the one with the slowest pattern. `earlier` has the set of each round so far.
    pub(super) fn keep_one_set(&mut self, workshop: &Workshop, earlier: &[usize]) {
        let owner = |planned: &Planned| workshop.forms.0[planned.form].owner;
        let turn = |planned: &&Planned| (earlier.iter().rposition(|&set| set == owner(planned)), planned.form);
        let Some(set) = self.patterns.iter().min_by_key(turn).map(owner) else { return };
        self.memo.is_cut |= self.patterns.iter().any(|planned| owner(planned) != set);
        self.patterns.retain(|planned| owner(planned) == set);
    }

    /// The request for the first `most` patterns: the slow ones, then those at speed.
    pub(super) fn request(mut self, workshop: &Workshop, most: usize) -> Option<Request> {
        let form = |planned: &Planned| workshop.forms.0[planned.form];
        self.memo.is_cut |= self.patterns.len() > most;
        self.patterns.truncate(most);
        self.patterns.sort_by_key(|planned| (form(planned).is_at_speed, planned.purpose));
        let set = form(self.patterns.first()?).owner;
        let (mut memo, mut patterns, mut purposes) = (Memo { set, ..self.memo }, Vec::new(), Vec::new());
        for (position, planned) in self.patterns.into_iter().enumerate() {
            let template = form(&planned).index;
            let mut pattern = match planned.bits {
                Bits::Draft((sheet, lane)) => workshop.sheets[sheet].set.pattern(lane),
                Bits::Repeat(pattern, origin) => {
                    memo.repeated.push(origin);
                    pattern
                }
            };
            pattern.number = position as u64;
            patterns.push(GeneratedPattern::new(template, pattern, planned.note));
            purposes.push(planned.purpose);
            memo.watched.extend(planned.watched.iter().map(|point| (position, point.index())));
            memo.isolations.extend(planned.isolations.iter().map(|&(target, point, fails_if_present)| Isolation {
                target: Named::new(workshop.netlist, target),
                pattern: position,
                point: point.index(),
                fails_if_present,
            }));
        }
        Some(Request { set, patterns, purposes, memo })
    }
}

/// The draft that meets the most goals that are short, and their number. Of equals, it has the simplest form.
fn best_draft(workshop: &Workshop, met: &[Vec<Lanes>], short: &[usize]) -> Option<(Draft, usize)> {
    let best_of = |(sheet, met): (usize, &Vec<Lanes>)| {
        let mut counts = [0; Lanes::COUNT];
        let wanted = met.iter().zip(short).filter(|(_, short)| **short > 0);
        wanted.flat_map(|(lanes, _)| lanes.iter()).for_each(|lane| counts[lane] += 1);
        // The early lanes are the most random, and so the likeliest to show something unforeseen.
        let lane = (0..Lanes::COUNT).rev().max_by_key(|&lane| counts[lane])?;
        (counts[lane] > 0).then_some(((sheet, lane), counts[lane]))
    };
    let rank = |&((sheet, _), count): &(Draft, usize)| (std::cmp::Reverse(count), workshop.sheets[sheet].form);
    met.iter().enumerate().filter_map(best_of).min_by_key(rank)
}
