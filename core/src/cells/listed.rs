//! Tables from lists of the tests that detect each defect, as an analogue simulation gives them.

use super::pins::CellType;
use super::table::{DefectBehaviour, DefectTable, InternalDefect, Response, Rows, Sequence, rows_where};

/// A defect, and every test that detects it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ListedDefect {
    /// Its name.
    pub name: String,
    /// The tests. Under any other inputs the cell is right.
    pub tests: Vec<CellTest>,
}

/// Inputs under which a pin of a defective cell has a level, whatever it should have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CellTest {
    /// The pin.
    pub pin: TestedPin,
    /// The level that the defect gives it.
    pub faulty_level: bool,
    /// The inputs that matter.
    pub now: Vec<PinLevel>,
    /// Those that matter in the cycle before.
    pub earlier: Vec<PinLevel>,
    /// The pin is only late to leave the faulty level, which shows at speed.
    pub is_delay: bool,
}

/// A pin of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TestedPin {
    /// The output.
    Output,
    /// The input at this position in [`CellType::inputs`].
    Input(usize),
}

/// A level on an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PinLevel {
    /// A position in [`CellType::inputs`].
    pub input: usize,
    /// The level.
    pub level: bool,
}

impl CellTest {
    /// Whether the test asks of a good cell's pin the level that the defect gives it, and so could detect nothing.
    pub fn is_void(&self, cell: &CellType) -> bool {
        !(rows_with(cell, &self.now) & !self.rows_at_faulty_level(cell)).any()
    }

    fn rows_at_faulty_level(&self, cell: &CellType) -> Rows {
        match self.pin {
            TestedPin::Output => cell.rows_at(self.faulty_level),
            TestedPin::Input(input) => rows_with(cell, &[PinLevel { input, level: self.faulty_level }]),
        }
    }

    fn wrong_rows(&self, cell: &CellType) -> Rows {
        let activated = rows_with(cell, &self.now) & !self.rows_at_faulty_level(cell);
        match self.pin {
            TestedPin::Output => activated,
            TestedPin::Input(input) => {
                activated & rows_where(cell.row_count(), |row| cell.level(row) != cell.level(row ^ 1 << input))
            }
        }
    }
}

impl DefectTable {
    /// The table of listed defects, which are all taken to be equally likely.
    pub fn of_listed(cell: &CellType, listed: &[ListedDefect]) -> DefectTable {
        DefectTable::new(listed.iter().map(|defect| tabulate(cell, defect)).collect())
    }
}

fn tabulate(cell: &CellType, listed: &ListedDefect) -> InternalDefect {
    let mut behaviour = DefectBehaviour { weight: 1.0, ..DefectBehaviour::default() };
    for test in &listed.tests {
        let now = test.wrong_rows(cell);
        if !test.is_delay && test.earlier.is_empty() {
            behaviour.wrong |= now;
            continue;
        }
        let mut earlier = rows_with(cell, &test.earlier);
        if test.is_delay {
            earlier &= test.rows_at_faulty_level(cell);
        }
        behaviour.sequences.push(Sequence { earlier, now, needs_speed: test.is_delay, response: Response::Wrong });
    }
    let mut defect = InternalDefect::new(listed.name.clone(), 1.0);
    defect.add(behaviour);
    defect
}

fn rows_with(cell: &CellType, levels: &[PinLevel]) -> Rows {
    rows_where(cell.row_count(), |row| levels.iter().all(|pin| (row >> pin.input & 1 == 1) == pin.level))
}
