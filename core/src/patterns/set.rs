//! A set of patterns, and the questions that it answers.

use std::sync::{Arc, OnceLock};

use super::block::Block;
use super::check::Check;
use crate::derived::DerivedData;
use crate::ids::PointId;
use crate::logic::Bit;
use crate::netlist::Netlist;
use crate::scan::{Point, ScanLayout};
use crate::stimulus::{Pattern, Template, TesterScript, Timing, Unrolling};

/// Patterns for one netlist. They are identified by position, from 0, in the order in which they were added.
#[derive(Debug)]
pub struct PatternSet {
    netlist: Arc<Netlist>,
    layout: Arc<ScanLayout>,
    pub(super) templates: Vec<Template>,
    pub(crate) blocks: Vec<Block>,
    pub(super) locations: Vec<Location>,
    pub(super) check: Check,
    pub(super) script: Option<Arc<TesterScript>>,
    pub(super) folded: OnceLock<Option<Arc<PatternSet>>>,
    /// What higher layers have computed from the set alone.
    pub(crate) derived: DerivedData,
}

/// A pattern's number, and where its bits are.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    pub(super) number: u64,
    pub(super) block: u32,
    pub(super) lane: u8,
}

impl PatternSet {
    pub(super) fn empty(netlist: Arc<Netlist>, layout: Arc<ScanLayout>) -> PatternSet {
        PatternSet {
            netlist,
            layout,
            templates: Vec::new(),
            blocks: Vec::new(),
            locations: Vec::new(),
            check: Check::default(),
            script: None,
            folded: OnceLock::new(),
            derived: DerivedData::default(),
        }
    }

    /// Adds what the tester does at the pins to run the patterns, so that a broken shift can be diagnosed.
    /// It is dropped if the netlist does not say how its registers are clocked.
    pub fn with_script(self, script: Option<TesterScript>) -> PatternSet {
        let script = script.filter(|_| self.netlist.register_clocks().len() == self.netlist.registers().len());
        PatternSet { script: script.map(Arc::new), ..self }
    }

    pub(crate) fn script(&self) -> Option<&TesterScript> {
        self.script.as_deref()
    }

    /// The circuit that the patterns are for.
    #[inline(always)]
    pub fn netlist(&self) -> &Arc<Netlist> {
        &self.netlist
    }

    /// Its scan structure.
    #[inline(always)]
    pub fn layout(&self) -> &Arc<ScanLayout> {
        &self.layout
    }

    /// The forms that new patterns may take.
    pub fn templates(&self) -> &[Template] {
        &self.templates
    }

    /// The same set, with these as the forms that new patterns may take.
    pub fn with_templates(self, templates: Vec<Template>) -> PatternSet {
        PatternSet { templates, ..self }
    }

    /// How the expected values compare with the good chip.
    pub fn check(&self) -> &Check {
        &self.check
    }

    /// The number of patterns.
    pub fn len(&self) -> usize {
        self.locations.len()
    }

    /// Whether there are no patterns.
    pub fn is_empty(&self) -> bool {
        self.locations.is_empty()
    }

    /// The number that the pattern file gives the pattern at this position.
    pub fn number(&self, pattern: usize) -> u64 {
        self.locations[pattern].number
    }

    /// The block and the lane of a pattern.
    pub(crate) fn locate(&self, pattern: usize) -> (usize, usize) {
        (self.locations[pattern].block as usize, usize::from(self.locations[pattern].lane))
    }

    /// The timing of each frame of a pattern. A chain test has none.
    pub fn timings(&self, pattern: usize) -> &[Timing] {
        &self.blocks[self.locate(pattern).0].timings
    }

    /// What the good chip gives at a point. X if that is no evidence: masked, not strobed or not predicted.
    pub fn expected(&self, pattern: usize, point: PointId) -> Bit {
        let (block, lane) = self.locate(pattern);
        self.blocks[block].response.get(point.index()).map_or(Bit::X, |value| value.get(lane))
    }

    /// The pattern at a position, with the expected values that count as evidence.
    pub fn pattern(&self, pattern: usize) -> Pattern {
        let (block, lane) = self.locate(pattern);
        self.blocks[block].pattern(lane, self.number(pattern))
    }

    /// What each register of the good chip holds after a pattern's load, by [`crate::RegisterId`].
    pub fn loaded(&self, pattern: usize) -> Vec<Bit> {
        let (block, lane) = self.locate(pattern);
        self.blocks[block].loaded().iter().map(|column| column.get(lane)).collect()
    }

    /// The design under frames of these timings.
    #[inline(always)]
    pub(crate) fn unrolling<'a>(&'a self, timings: &'a [Timing]) -> Unrolling<'a> {
        Unrolling::new(&self.netlist, &self.layout, timings)
    }

    /// The name of the pin on which a point is seen, and its cell if it is part of the unload.
    pub fn point_name(&self, point: PointId) -> (&str, Option<usize>) {
        match self.layout.point(point) {
            Point::Unload { pin, cell } => (&self.layout.pins()[pin].name, Some(cell)),
            Point::Output { output, .. } => (self.netlist.output_name(output), None),
        }
    }

    /// About how much memory the set holds, in bytes, without its netlist. It grows when a diagnosis leaves a fault
    /// dictionary with the set, or folds it.
    pub fn bytes(&self) -> usize {
        let folded = self.folded.get().and_then(Option::as_deref).map_or(0, PatternSet::unshared_bytes);
        self.unshared_bytes() + folded + self.script().map_or(0, TesterScript::bytes) + self.layout.codec_bytes()
    }

    /// The memory that a set does not share with its folded form.
    fn unshared_bytes(&self) -> usize {
        self.blocks.iter().map(Block::bytes).sum::<usize>() + size_of_val(&self.locations[..]) + self.derived.bytes()
    }
}
