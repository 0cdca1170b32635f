//! The patterns of one request: few drafts that between them meet every goal that can be met.

use super::sheet::Form;
use super::types::{Isolation, Memo, Named, Purpose, Request};
use super::workshop::{Draft, Goal, Workshop};
use crate::fault::Fault;
use crate::ids::PointId;
use crate::logic::Lanes;
use crate::patterns::GeneratedPattern;

struct Planned {
    draft: Draft,
    purpose: Purpose,
    note: String,
    /// Each target, its point, and whether that point fails if the target is there.
    isolations: Vec<(Fault, PointId, bool)>,
}

#[derive(Default)]
pub(super) struct Plan {
    patterns: Vec<Planned>,
    pub(super) memo: Memo,
}

impl Plan {
    pub(super) fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Adds a draft, unless it is planned already.
    pub(super) fn add_once(&mut self, draft: Draft, purpose: Purpose, note: String) {
        if self.patterns.iter().all(|planned| planned.draft != draft || !planned.isolations.is_empty()) {
            self.patterns.push(Planned { draft, purpose, note, isolations: Vec::new() });
        }
    }

    pub(super) fn add_isolating(&mut self, draft: Draft, note: String, isolations: Vec<(Fault, PointId, bool)>) {
        self.patterns.push(Planned { draft, purpose: Purpose::SoSlat, note, isolations });
    }

    /// Adds drafts of these forms, `most` at most, each time the one that meets the most goals that are still unmet.
    /// `describe` words the first of them.
    pub(super) fn cover(
        &mut self,
        workshop: &mut Workshop,
        (goals, forms): (&[Goal], &[Form]),
        purpose: Purpose,
        most: usize,
        describe: impl Fn(&Workshop, Goal) -> String,
    ) {
        let sheets = if goals.is_empty() { Vec::new() } else { workshop.sheets_of(forms) };
        let met: Vec<Vec<Lanes>> = sheets.iter().map(|&sheet| workshop.met_on(sheet, goals)).collect();
        let meets = |(sheet, lane): Draft, goal: usize| {
            sheets.iter().position(|&known| known == sheet).is_some_and(|row| met[row][goal].get(lane))
        };
        // Only the chosen points of an at-speed SO-SLAT pattern count, so it serves no other goal.
        let counts_whole = |planned: &&Planned| {
            planned.isolations.is_empty() || !workshop.sheets[planned.draft.0].form.template().is_at_speed()
        };
        let is_unmet =
            |&goal: &usize| !self.patterns.iter().filter(counts_whole).any(|planned| meets(planned.draft, goal));
        let mut unmet: Vec<usize> = (0..goals.len()).filter(is_unmet).collect();
        for _ in 0..most {
            let mut best: (usize, Draft) = (0, (0, 0));
            for (&sheet, met) in sheets.iter().zip(&met) {
                let mut counts = [0; Lanes::COUNT];
                unmet.iter().flat_map(|&goal| met[goal].iter()).for_each(|lane| counts[lane] += 1);
                best = counts
                    .iter()
                    .enumerate()
                    .fold(best, |best, (lane, &count)| if count > best.0 { (count, (sheet, lane)) } else { best });
            }
            let (count, draft) = best;
            let Some(&first) = unmet.iter().find(|&&goal| count > 0 && meets(draft, goal)) else { break };
            let more = if count > 1 { format!(", and {} more such", count - 1) } else { String::new() };
            self.add_once(draft, purpose, format!("{}{more}", describe(workshop, goals[first])));
            unmet.retain(|&goal| !meets(draft, goal));
        }
    }

    /// The request: the slow patterns, then the at-speed ones, `most` at most. One request is one pattern file, so
    /// patterns for any other set wait for a later round.
    pub(super) fn request(mut self, workshop: &Workshop, most: usize) -> Option<Request> {
        let form = |planned: &Planned| workshop.sheets[planned.draft.0].form;
        let set = self.patterns.iter().map(form).min_by_key(|form| form.template().is_at_speed())?.owner;
        let planned_count = self.patterns.len();
        self.patterns.retain(|planned| form(planned).owner == set);
        self.patterns.truncate(most);
        if self.patterns.len() < planned_count {
            (self.memo.anti_detected, self.memo.challenged) = Default::default();
        }
        self.patterns.sort_by_key(|planned| (form(planned).template().is_at_speed(), planned.purpose));
        self.memo.has_controls = self.patterns.iter().any(|planned| planned.purpose == Purpose::Control);
        let mut request = Request { set, patterns: Vec::new(), purposes: Vec::new(), memo: self.memo };
        for (position, planned) in self.patterns.iter().enumerate() {
            let mut pattern = workshop.sheets[planned.draft.0].pattern(planned.draft.1);
            pattern.number = position as u64;
            request.patterns.push(GeneratedPattern::new(form(planned).index, pattern, planned.note.clone()));
            request.purposes.push(planned.purpose);
            request.memo.isolations.extend(planned.isolations.iter().map(|&(target, point, fails_if_present)| {
                Isolation {
                    target: Named::new(workshop.netlist, target),
                    pattern: position,
                    point: point.index(),
                    fails_if_present,
                }
            }));
        }
        (!request.patterns.is_empty()).then_some(request)
    }
}
