//! What the defects of one type of cell do to its output.

use crate::logic::Lanes;

/// A set of rows, one a lane.
pub(super) type Rows = Lanes;

/// The rows, out of the first `count`, for which something holds.
pub(super) fn rows_where(count: usize, holds: impl Fn(usize) -> bool) -> Rows {
    let mut rows = Rows::NONE;
    for row in 0..count {
        rows.set(row, holds(row));
    }
    rows
}

/// The defects of one type of cell that can show at its output.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DefectTable {
    /// The defects.
    pub defects: Vec<InternalDefect>,
}

/// One short or open.
#[derive(Clone, Debug, PartialEq)]
pub struct InternalDefect {
    /// Its name, such as `short A VGND`.
    pub name: String,
    /// Its share of the cell's defects.
    pub weight: f64,
    /// What it may do, by its resistance and by the strengths of the transistors.
    pub behaviours: Vec<DefectBehaviour>,
}

/// One way in which a defect may act.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DefectBehaviour {
    /// The chance that the defect acts so. What a defect's behaviours leave of 1 is the chance that it does no harm.
    pub weight: f64,
    /// The rows that are wrong, and those that may be, whatever came before.
    pub(super) wrong: Rows,
    pub(super) either: Rows,
    pub(super) sequences: Vec<Sequence>,
}

/// What some rows give when they follow some others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sequence {
    pub(super) earlier: Rows,
    pub(super) now: Rows,
    /// The output is only late, and so is right in a slow cycle.
    pub(super) needs_speed: bool,
    pub(super) response: Response,
}

/// A defective cell's output, against the good cell's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Response {
    /// The same.
    Right,
    /// It cannot be told: a fight is too close to call, or the output depends on a charge that is not known.
    Either,
    /// The opposite.
    Wrong,
}

impl Response {
    /// What can be said if it is not known which of the two holds.
    pub(super) fn or(self, other: Response) -> Response {
        if self == other { self } else { Response::Either }
    }
}

impl DefectTable {
    /// Leaves out the defects that never show, and scales the weights of the rest to a sum of 1.
    pub(super) fn new(mut defects: Vec<InternalDefect>) -> DefectTable {
        defects.retain(|defect| !defect.behaviours.is_empty());
        let total: f64 = defects.iter().map(|defect| defect.weight).sum();
        for defect in &mut defects {
            defect.weight /= total;
        }
        DefectTable { defects }
    }

    pub(super) fn bytes(&self) -> usize {
        let behaviours = self.defects.iter().flat_map(|defect| &defect.behaviours);
        let bytes = behaviours.map(|behaviour| size_of_val(behaviour) + size_of_val(&behaviour.sequences[..]));
        size_of_val(&self.defects[..]) + bytes.sum::<usize>()
    }
}

impl InternalDefect {
    pub(super) fn new(name: String, weight: f64) -> InternalDefect {
        InternalDefect { name, weight, behaviours: Vec::new() }
    }

    /// Adds a behaviour, unless it does no harm. One that is there already gains the weight.
    pub(super) fn add(&mut self, mut new: DefectBehaviour) {
        new.sequences.retain(|sequence| sequence.earlier.any() && sequence.now.any());
        if !new.harmed_rows().any() {
            return;
        }
        let is_same = |known: &&mut DefectBehaviour| {
            known.wrong == new.wrong && known.either == new.either && known.sequences == new.sequences
        };
        match self.behaviours.iter_mut().find(is_same) {
            Some(known) => known.weight += new.weight,
            None => self.behaviours.push(new),
        }
    }
}

impl DefectBehaviour {
    /// The output for a row, after the row of the cycle before if that is known.
    pub fn response(&self, row: usize, earlier: Option<usize>, at_speed: bool) -> Response {
        if self.wrong.get(row) {
            return Response::Wrong;
        }
        let mut worst = if self.either.get(row) { Response::Either } else { Response::Right };
        for sequence in &self.sequences {
            if sequence.now.get(row) && (at_speed || !sequence.needs_speed) {
                worst = worst.max(match earlier {
                    None => Response::Either,
                    Some(earlier) if sequence.earlier.get(earlier) => sequence.response,
                    Some(_) => Response::Right,
                });
            }
        }
        worst
    }

    /// Whether the cycle before matters.
    pub(crate) fn needs_two_cycles(&self) -> bool {
        !self.sequences.is_empty()
    }

    /// The rows in which the output is not always right.
    pub(super) fn harmed_rows(&self) -> Rows {
        self.sequences.iter().fold(self.wrong | self.either, |rows, sequence| rows | sequence.now)
    }

    pub(super) fn set(&mut self, row: usize, response: Response) {
        self.wrong.set(row, response == Response::Wrong);
        self.either.set(row, response == Response::Either);
    }
}
