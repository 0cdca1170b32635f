//! What drives the chips of a formula: a pattern that has been applied, or one that the solver is to choose.

use rustc_hash::FxHashMap;

use super::formula::{Formula, Signal};
use super::solver::{Lit, Model};
use crate::ids::{InputId, RegisterId};
use crate::logic::Bit;
use crate::patterns::{Block, Drive, Frame, Pattern, PatternSet, ScanLayout, Template, Timing};

/// One bit of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Source {
    Load(RegisterId),
    /// An input in a frame.
    Input(usize, InputId),
    /// The bit that a skewed load shifts into a chain.
    ScanIn(usize),
}

impl Source {
    /// The free bit of a template that this one equals, or its fixed value.
    pub(crate) fn resolve(mut self, layout: &ScanLayout, template: &Template) -> Result<Source, Bit> {
        loop {
            self = match self {
                Source::Load(register) if layout.position(register).is_none() => {
                    let settled = template.settled.iter().find(|settled| settled.0 == register);
                    return Err(settled.map_or(Bit::X, |settled| settled.1.into()));
                }
                Source::Input(frame, input) => match template.frames[frame].1[input.index()] {
                    Drive::Fixed(bit) => return Err(bit),
                    Drive::Held if frame > 0 => Source::Input(frame - 1, input),
                    Drive::Tied(other) if other != input => Source::Input(frame, other),
                    _ => return Ok(self),
                },
                _ => return Ok(self),
            };
        }
    }
}

/// The pattern of a template whose free bits are given by `choose`, which is asked once for each.
pub(crate) fn fill_template(set: &PatternSet, template: &Template, mut choose: impl FnMut(Source) -> bool) -> Pattern {
    let mut inputs = FxHashMap::default();
    let mut bit = |source: Source| match source.resolve(set.layout(), template) {
        Ok(input @ Source::Input(..)) => (*inputs.entry(input).or_insert_with(|| choose(input))).into(),
        Ok(free) => choose(free).into(),
        Err(fixed) => fixed,
    };
    let load =
        (0..set.netlist().registers().len()).map(|register| bit(Source::Load(RegisterId::new(register)))).collect();
    let frames = template.frames.iter().enumerate().map(|(frame, (timing, drives))| Frame {
        timing: *timing,
        inputs: (0..drives.len()).map(|input| bit(Source::Input(frame, InputId::new(input)))).collect(),
        scan_in: (0..if timing.shifted { set.layout().chains().len() } else { 0 })
            .map(|chain| bit(Source::ScanIn(chain)))
            .collect(),
    });
    Pattern::new(0, load, frames.collect())
}

pub(crate) enum Stimulus<'a> {
    /// One lane of a block, whose good values need no clauses.
    Applied { block: &'a Block, layout: &'a ScanLayout, lane: usize },
    /// The same, with some of its bits inverted where their literals are true.
    Varied { block: &'a Block, layout: &'a ScanLayout, lane: usize, inverted: FxHashMap<Source, Lit> },
    /// A template, with a variable for each free bit that some cone has needed.
    Open { template: &'a Template, layout: &'a ScanLayout, variables: FxHashMap<Source, Lit> },
}

impl<'a> Stimulus<'a> {
    pub(crate) fn open(set: &'a PatternSet, template: usize) -> Stimulus<'a> {
        Stimulus::Open { template: &set.templates()[template], layout: set.layout(), variables: FxHashMap::default() }
    }

    pub(crate) fn layout(&self) -> &'a ScanLayout {
        let (Stimulus::Applied { layout, .. } | Stimulus::Varied { layout, .. } | Stimulus::Open { layout, .. }) = self;
        layout
    }

    pub(crate) fn timings(&self) -> Vec<Timing> {
        match self {
            Stimulus::Applied { block, .. } | Stimulus::Varied { block, .. } => block.timings.clone(),
            Stimulus::Open { template, .. } => template.frames.iter().map(|frame| frame.0).collect(),
        }
    }

    pub(super) fn signal(&mut self, source: Source, formula: &mut Formula) -> Signal {
        match self {
            Stimulus::Applied { block, lane, .. } => match source {
                Source::Load(register) => block.load[register.index()].get(*lane).into(),
                Source::Input(frame, input) => block.inputs[frame][input.index()].get(*lane).into(),
                Source::ScanIn(chain) => block.scan_in[chain].get(*lane).into(),
            },
            Stimulus::Varied { block, layout, lane, inverted } => {
                let applied = Stimulus::Applied { block, layout, lane: *lane }.signal(source, formula);
                formula.xor(applied, inverted.get(&source).copied().unwrap_or(Lit::FALSE).into())
            }
            Stimulus::Open { template, layout, variables } => match source.resolve(layout, template) {
                Ok(free) => (*variables.entry(free).or_insert_with(|| formula.fresh())).into(),
                Err(fixed) => fixed.into(),
            },
        }
    }

    /// The level that a model gives each free bit that some cone has needed.
    pub(crate) fn assignment(&self, model: Model) -> FxHashMap<Source, bool> {
        let Stimulus::Open { variables, .. } = self else { return FxHashMap::default() };
        variables.iter().map(|(&source, &variable)| (source, model.holds(variable))).collect()
    }

    /// The level that a model gives a free bit, if any cone has needed it.
    #[cfg(test)]
    pub(crate) fn chosen(&self, source: Source, model: Model) -> Option<bool> {
        let Stimulus::Open { variables, .. } = self else { return None };
        variables.get(&source).map(|&variable| model.holds(variable))
    }
}
