//! The forms that new patterns may take, and which of them a search or a proof has to cover.

use smallvec::SmallVec;

use crate::evidence::Evidence;
use crate::fault::{Family, Fault};
use crate::logic::Bit;
use crate::patterns::{Drive, PatternSet, Template};

/// A form's position among the [`Forms`].
pub(super) type FormId = usize;

/// One template of one of the die's pattern sets.
#[derive(Clone, Copy)]
pub(super) struct Form<'a> {
    /// The position of the set among the first logs.
    pub(super) owner: usize,
    pub(super) set: &'a PatternSet,
    pub(super) index: usize,
    pub(super) is_at_speed: bool,
    /// No X can arise in it on a chip without timing defects in its chains.
    pub(super) is_two_valued: bool,
    /// No form of its set, speed and launch style has fewer captures.
    is_shortest: bool,
    /// It is one frame that sets and shows all the state. Dies that answer it alike have the same logic, so if their
    /// defects are static, they answer every form alike.
    is_transparent: bool,
}

/// Which forms count for a goal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// All that the tester can run.
    Every,
    /// Those with the fewest captures: at speed for transition faults, and slow for the others.
    Shortest,
    Only(FormId),
}

/// The slow forms and then the at-speed ones, each by their number of captures.
pub(super) struct Forms<'a>(pub(super) Vec<Form<'a>>);

impl<'a> Form<'a> {
    fn new(owner: usize, set: &'a PatternSet, index: usize) -> Form<'a> {
        let (netlist, layout, template) = (set.netlist(), set.layout(), &set.templates()[index]);
        let style = |template: &Template| (template.is_at_speed(), template.frames.iter().any(|frame| frame.0.shifted));
        let is_shorter = |other: &Template| (1..template.captures).contains(&other.captures);
        let scanned: usize = layout.chains().iter().map(|chain| chain.cells.len()).sum();
        let mut drives = template.frames.iter().flat_map(|frame| &frame.1);
        let is_shown = |chain: usize| layout.pins().iter().any(|pin| pin.chains == [chain]);
        Form {
            owner,
            set,
            index,
            is_at_speed: template.is_at_speed(),
            is_two_valued: scanned + template.settled.len() >= netlist.registers().len()
                && netlist.constants.iter().all(|constant| constant.1 != Bit::X)
                && drives.clone().all(|&drive| drive != Drive::Fixed(Bit::X)),
            is_shortest: !set.templates().iter().any(|other| style(other) == style(template) && is_shorter(other)),
            is_transparent: matches!(&template.frames[..], [(timing, _)] if timing.strobe)
                && template.masked.is_empty()
                && scanned == netlist.registers().len()
                && drives.all(|&drive| drive == Drive::Free)
                && (0..layout.chains().len()).all(is_shown),
        }
    }

    pub(super) fn template(self) -> &'a Template {
        &self.set.templates()[self.index]
    }
}

impl<'a> Forms<'a> {
    pub(super) fn new(first: &'a [Evidence]) -> Forms<'a> {
        // A form that several sets have goes with the one that has most, so that one request can hold them all.
        let mut sets: Vec<(usize, &PatternSet)> = first.iter().map(|item| &*item.patterns).enumerate().collect();
        sets.sort_by_key(|(_, set)| std::cmp::Reverse(set.templates().len()));
        let mut forms: Vec<Form> = Vec::new();
        for (owner, set) in sets {
            for (index, template) in set.templates().iter().enumerate().filter(|(_, template)| template.captures > 0) {
                if !forms.iter().any(|form| form.template() == template && is_same_layout(form.set, set)) {
                    forms.push(Form::new(owner, set, index));
                }
            }
        }
        forms.sort_by_key(|form| (form.is_at_speed, form.template().captures));
        Forms(forms)
    }

    /// The forms in which two dies might answer differently, cheapest first. `moved` are the faults that only one
    /// of them has, and `all` those of both.
    pub(super) fn needed(&self, scope: Scope, moved: &[Fault], all: &[Fault]) -> SmallVec<[FormId; 6]> {
        let has = |faults: &[Fault], family: Family| faults.iter().any(|fault| fault.kind.family() == family);
        let is_timed = |faults: &[Fault]| has(faults, Family::Transition) || has(faults, Family::Erratic);
        let acts_slowly = moved.iter().any(|fault| fault.kind.family() != Family::Transition);
        let has_slow = self.0.first().is_some_and(|form| !form.is_at_speed);
        let transparent = self.0.iter().position(|form| form.is_transparent).filter(|_| !has(all, Family::Chain));
        let is_needed = |&id: &FormId| match (scope, self.0[id]) {
            (_, form) if !form.is_at_speed && !acts_slowly => false,
            (Scope::Only(only), _) => id == only,
            (Scope::Shortest, form) => form.is_shortest && (!form.is_at_speed || is_timed(moved) || !has_slow),
            (Scope::Every, form) => transparent.is_none_or(|it| it == id) || form.is_at_speed && is_timed(all),
        };
        (0..self.0.len()).filter(is_needed).collect()
    }

    /// The form whose number of captures comes nearest, at speed if that is wanted and can be had.
    pub(super) fn nearest(&self, captures: usize, at_speed: bool) -> Option<FormId> {
        let distance = |form: Form| (form.is_at_speed != at_speed, form.template().captures.abs_diff(captures));
        (0..self.0.len()).min_by_key(|&id| distance(self.0[id]))
    }
}

pub(super) fn is_same_layout(a: &PatternSet, b: &PatternSet) -> bool {
    a.layout().scans_like(b.layout())
}
