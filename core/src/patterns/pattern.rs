//! One test: a load, some frames and an unload.

use crate::ids::{InputId, PointId};
use crate::logic::Bit;

/// One test. With no frames it is a chain test: what was loaded is unloaded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pattern {
    /// The number that the pattern file gives it, which logs and results use.
    pub number: u64,
    /// What each register holds after the load, by [`crate::RegisterId`].
    pub load: Vec<Bit>,
    /// What happens between the load and the unload.
    pub frames: Vec<Frame>,
    /// What the tester expects at each point, by [`PointId`], X where it does not compare.
    /// `None` if it compares every point with the good chip.
    pub expected: Option<Vec<Bit>>,
}

impl Pattern {
    /// A pattern without expected values.
    pub fn new(number: u64, load: Vec<Bit>, frames: Vec<Frame>) -> Pattern {
        Pattern { number, load, frames, expected: None }
    }
}

/// One step of a test: the inputs are set, the logic settles, and the registers take their next values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// How the frame is run.
    pub timing: Timing,
    /// The value of each input, by [`InputId`].
    pub inputs: Vec<Bit>,
    /// In a [shifted](Timing::shifted) frame, the new value of each chain's first register. Otherwise empty.
    pub scan_in: Vec<Bit>,
}

impl Frame {
    /// A frame that does not start with a shift.
    pub fn new(timing: Timing, inputs: Vec<Bit>) -> Frame {
        Frame { timing, inputs, scan_in: Vec::new() }
    }
}

/// How a frame is run. By default it is slow, not strobed and not shifted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Timing {
    /// Its cycle follows the one before so soon that transition faults act. Ignored in a first frame.
    pub at_speed: bool,
    /// The outputs are compared once the logic has settled.
    pub strobe: bool,
    /// Skewed load: the chains shift once before this frame, and the frame before captures nothing.
    /// Only a second frame can be shifted.
    pub shifted: bool,
    /// It is a later step of the same tester cycle as the frame before, such as the clock's trailing edge.
    pub continues_cycle: bool,
}

impl Timing {
    /// A frame that does not start with a shift.
    pub fn new(at_speed: bool, strobe: bool) -> Timing {
        Timing { at_speed, strobe, shifted: false, continues_cycle: false }
    }

    /// If transition faults act in a frame, the frame that they compare with: the first of the cycle before.
    #[inline(always)]
    pub(crate) fn launch(timings: &[Timing], frame: usize) -> Option<usize> {
        let mut starts = (0..=frame).rev().filter(|&frame| frame == 0 || !timings[frame].continues_cycle);
        timings[frame].at_speed.then(|| starts.nth(1))?
    }
}

/// What a generated pattern may put on an input in one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Drive {
    /// 0 or 1, as the generator likes.
    Free,
    /// Always this.
    Fixed(Bit),
    /// What it had in the frame before.
    Held,
    /// What another input has in this frame. That one must not be tied in turn.
    Tied(InputId),
}

/// A form of pattern that the tester can run, for the generator to fill in. Scan cells are free.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Template {
    /// Each frame's timing, and what each input may be in it, by [`InputId`].
    pub frames: Vec<(Timing, Vec<Drive>)>,
    /// The points that must not be compared.
    pub masked: Vec<PointId>,
    /// The registers off the chains that have a known value after the load. The others are X.
    pub settled: Vec<(crate::ids::RegisterId, bool)>,
    /// The number of capture cycles, which can be less than the number of frames.
    pub captures: usize,
}

impl Template {
    /// A template of that many capture cycles, with nothing masked.
    pub fn new(captures: usize, frames: Vec<(Timing, Vec<Drive>)>) -> Template {
        Template { frames, captures, ..Template::default() }
    }

    /// Whether transition faults can act in it.
    pub fn is_at_speed(&self) -> bool {
        self.frames.iter().skip(1).any(|(timing, _)| timing.at_speed)
    }
}

/// A pattern that the product made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GeneratedPattern {
    /// The position of its template in [`crate::PatternSet::templates`].
    pub template: usize,
    /// The pattern, numbered from 0, with its expected values. Free inputs and scan cells hold no X.
    pub pattern: Pattern,
    /// Why it is there, in one line.
    pub note: String,
}

impl GeneratedPattern {
    /// A pattern that fills in a template.
    pub fn new(template: usize, pattern: Pattern, note: impl Into<String>) -> GeneratedPattern {
        GeneratedPattern { template, pattern, note: note.into() }
    }
}
