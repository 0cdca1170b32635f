//! Truth tables, and their translation into gates that are exact in three-valued logic.
//!
//! Joining functions of disjoint variables with an AND or an XOR loses nothing to X, and nor does a multiplexer
//! over the two cofactors of a variable. Every function can be taken apart in those three ways.

use faultline_core::Op;

use super::function::{CellFunction, CellVariable};

const WORDS: usize = 1 << (TruthTable::VARIABLES - 6);
/// The rows of a word in which each of the first six variables is 1.
const COLUMNS: [u64; 6] = [
    0xaaaa_aaaa_aaaa_aaaa,
    0xcccc_cccc_cccc_cccc,
    0xf0f0_f0f0_f0f0_f0f0,
    0xff00_ff00_ff00_ff00,
    0xffff_0000_ffff_0000,
    0xffff_ffff_0000_0000,
];

/// A function's value in each row; bit `v` of a row's number is variable `v`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TruthTable([u64; WORDS]);

impl TruthTable {
    pub(crate) const VARIABLES: usize = 10;
    pub(crate) const NEVER: TruthTable = TruthTable([0; WORDS]);
    pub(crate) const ALWAYS: TruthTable = TruthTable([u64::MAX; WORDS]);

    pub(crate) fn variable(index: usize) -> TruthTable {
        TruthTable(std::array::from_fn(|word| match COLUMNS.get(index) {
            Some(&column) => column,
            None => 0u64.wrapping_sub((word >> (index - 6) & 1) as u64),
        }))
    }

    /// A function of the first four variables, from its value in each of their rows.
    pub(crate) fn of_four(rows: u16) -> TruthTable {
        TruthTable([u64::from(rows) * 0x0001_0001_0001_0001; WORDS])
    }

    /// The table of a function whose variables are among these, which are sorted.
    pub(crate) fn of(function: &CellFunction, variables: &[CellVariable]) -> TruthTable {
        let (op, inputs) = match function {
            CellFunction::Variable(variable) => {
                return TruthTable::variable(variables.partition_point(|other| other < variable));
            }
            CellFunction::Gate(op, inputs) => (*op, inputs),
        };
        let input = |index: usize| TruthTable::of(&inputs[index], variables);
        let all = (0..inputs.len()).map(input);
        let plain = match op {
            Op::Mux => input(0).not().and(input(1)).or(input(0).and(input(2))),
            Op::Or | Op::Nor | Op::Zero => all.fold(TruthTable::NEVER, TruthTable::or),
            Op::Xor | Op::Xnor => all.fold(TruthTable::NEVER, TruthTable::xor),
            _ => all.fold(TruthTable::ALWAYS, TruthTable::and),
        };
        if matches!(op, Op::Not | Op::Nand | Op::Nor | Op::Xnor) { plain.not() } else { plain }
    }

    fn zip(self, other: TruthTable, join: impl Fn(u64, u64) -> u64) -> TruthTable {
        TruthTable(std::array::from_fn(|word| join(self.0[word], other.0[word])))
    }

    pub(crate) fn and(self, other: TruthTable) -> TruthTable {
        self.zip(other, |a, b| a & b)
    }

    pub(crate) fn or(self, other: TruthTable) -> TruthTable {
        self.zip(other, |a, b| a | b)
    }

    fn xor(self, other: TruthTable) -> TruthTable {
        self.zip(other, |a, b| a ^ b)
    }

    pub(crate) fn not(self) -> TruthTable {
        TruthTable(self.0.map(|word| !word))
    }

    /// The function with one variable fixed.
    pub(crate) fn given(self, variable: usize, high: bool) -> TruthTable {
        TruthTable(std::array::from_fn(|word| match COLUMNS.get(variable) {
            Some(&column) if high => {
                let kept = self.0[word] & column;
                kept | kept >> (1 << variable)
            }
            Some(&column) => {
                let kept = self.0[word] & !column;
                kept | kept << (1 << variable)
            }
            None => {
                let bit = 1 << (variable - 6);
                self.0[if high { word | bit } else { word & !bit }]
            }
        }))
    }

    /// One bit for each variable that the function depends on.
    fn support(self) -> u32 {
        let depends = |&variable: &usize| self.given(variable, false) != self;
        (0..TruthTable::VARIABLES).filter(depends).fold(0, |set, variable| set | 1 << variable)
    }

    fn fold(self, set: u32, step: impl Fn(TruthTable, usize) -> TruthTable) -> TruthTable {
        members(set).fold(self, step)
    }

    /// Takes the function apart into as many functions of disjoint variables as `halves` can.
    fn factors(self, halves: fn(TruthTable, u32, u32) -> Option<[TruthTable; 2]>) -> Vec<TruthTable> {
        let support = self.support();
        let lowest = support & support.wrapping_neg();
        let mut others = 0u32;
        // Subsets come before their supersets, so the first part cannot be split further.
        while lowest | others != support {
            if let Some([first, rest]) = halves(self, lowest | others, support & !(lowest | others)) {
                return [vec![first], rest.factors(halves)].concat();
            }
            others = others.wrapping_sub(support & !lowest) & support & !lowest;
        }
        vec![self]
    }

    fn and_halves(self, left: u32, right: u32) -> Option<[TruthTable; 2]> {
        let either = |table: TruthTable, v| table.given(v, false).or(table.given(v, true));
        let halves = [self.fold(right, either), self.fold(left, either)];
        (halves[0].and(halves[1]) == self).then_some(halves)
    }

    fn xor_halves(self, left: u32, right: u32) -> Option<[TruthTable; 2]> {
        let first = self.fold(right, |table, variable| table.given(variable, false));
        let rest = self.xor(first);
        (rest.support() & left == 0).then_some([first, rest])
    }

    /// The variable that the function is or inverts, and whether it inverts it.
    fn literal(self) -> Option<(usize, bool)> {
        let support = self.support();
        (support.count_ones() == 1).then(|| (support.trailing_zeros() as usize, self.0[0] & 1 == 1))
    }

    /// Gates for the function, given what each variable of the table stands for.
    pub(crate) fn function(self, variables: &[CellVariable]) -> CellFunction {
        let gate = |op, inputs: &[TruthTable], invert: bool| {
            let input = |table: &TruthTable| if invert { table.not() } else { *table };
            CellFunction::Gate(op, inputs.iter().map(|table| input(table).function(variables)).collect())
        };
        if self.support() == 0 {
            return CellFunction::constant(self == TruthTable::ALWAYS);
        }
        if let Some((variable, inverted)) = self.literal() {
            let plain = CellFunction::Variable(variables[variable]);
            return if inverted { plain.inverse() } else { plain };
        }
        for (table, ops) in [(self, [Op::And, Op::Nor]), (self.not(), [Op::Nand, Op::Or])] {
            let factors = table.factors(TruthTable::and_halves);
            if factors.len() > 1 {
                let literals = factors.iter().filter_map(|factor| factor.literal());
                let invert = literals.map(|(_, inverted)| if inverted { 1 } else { -1 }).sum::<i32>() > 0;
                return gate(ops[usize::from(invert)], &factors, invert);
            }
        }
        let is_inverted = self.0[0] & 1 == 1;
        let plain = if is_inverted { self.not() } else { self };
        let terms = plain.factors(TruthTable::xor_halves);
        if terms.len() > 1 {
            return gate(if is_inverted { Op::Xnor } else { Op::Xor }, &terms, false);
        }
        let cofactors = |variable| [false, true].map(|high| plain.given(variable, high));
        let size =
            |&variable: &usize| -> u32 { cofactors(variable).iter().map(|table| table.support().count_ones()).sum() };
        let select = members(self.support()).min_by_key(size).unwrap_or(0);
        let [low, high] = cofactors(select);
        let mux = gate(Op::Mux, &[TruthTable::variable(select), low, high], false);
        if is_inverted { mux.inverse() } else { mux }
    }
}

impl CellFunction {
    /// The same function in few gates, and X only where the unknown inputs can really change it.
    /// One of too many variables stays as it was written.
    pub(crate) fn simplified(self) -> CellFunction {
        let mut variables = Vec::new();
        self.each_variable(&mut |variable| variables.push(variable));
        variables.sort_unstable();
        variables.dedup();
        if variables.len() > TruthTable::VARIABLES {
            return self;
        }
        TruthTable::of(&self, &variables).function(&variables)
    }
}

fn members(set: u32) -> impl Iterator<Item = usize> {
    (0..TruthTable::VARIABLES).filter(move |variable| set >> variable & 1 == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Kleene's logic, one gate at a time.
    fn ternary(function: &CellFunction, values: &[Option<bool>]) -> Option<bool> {
        let (op, inputs) = match function {
            CellFunction::Variable(CellVariable::Pin(pin)) => return values[*pin as usize],
            CellFunction::Variable(_) => unreachable!(),
            CellFunction::Gate(op, inputs) => (*op, inputs),
        };
        let inputs: Vec<_> = inputs.iter().map(|input| ternary(input, values)).collect();
        let decided_by = |level| {
            if inputs.contains(&Some(level)) { Some(level) } else { (!inputs.contains(&None)).then_some(!level) }
        };
        let plain = match op {
            Op::Mux => match inputs[0] {
                Some(select) => inputs[1 + usize::from(select)],
                None => inputs[1].filter(|_| inputs[1] == inputs[2]),
            },
            Op::Xor | Op::Xnor => inputs.iter().try_fold(false, |sum, bit| Some(sum ^ (*bit)?)),
            Op::Or | Op::Nor | Op::Zero => decided_by(true),
            _ => decided_by(false),
        };
        plain.map(|level| level != matches!(op, Op::Not | Op::Nand | Op::Nor | Op::Xnor))
    }

    #[test]
    fn gates_are_x_only_where_the_function_is_undecided() {
        // Two of the four variables lie across words.
        let places = [0, 5, 6, 9];
        let variables: Vec<_> = (0..10).map(CellVariable::Pin).collect();
        for rows in (0..=u16::MAX).step_by(97).chain([0x8000, 0x6996, 0x0777, 0xe8e8, 0xcaca]) {
            let minterm = |row: usize| {
                let literals = places.iter().enumerate().map(|(bit, &place)| {
                    TruthTable::variable(place).xor([TruthTable::ALWAYS, TruthTable::NEVER][row >> bit & 1])
                });
                literals.fold(TruthTable::ALWAYS, TruthTable::and)
            };
            let table = (0..16).filter(|row| rows >> row & 1 == 1).map(minterm);
            let function = table.fold(TruthTable::NEVER, TruthTable::or).function(&variables);
            for code in 0..81usize {
                let digit = |bit: usize| code / 3usize.pow(bit as u32) % 3;
                let mut values = [None; 10];
                (0..4).for_each(|bit| values[places[bit]] = (digit(bit) < 2).then(|| digit(bit) == 1));
                let fits = |row: &usize| (0..4).all(|bit| digit(bit) == 2 || digit(bit) == row >> bit & 1);
                let outcomes: Vec<bool> = (0..16).filter(fits).map(|row| rows >> row & 1 == 1).collect();
                let exact = (!outcomes.contains(&!outcomes[0])).then_some(outcomes[0]);
                assert_eq!(ternary(&function, &values), exact, "{rows:#x} {function:?}");
            }
        }
    }

    #[test]
    fn a_scan_multiplexer_written_as_a_sum_is_one_primitive() {
        let [data, scan, enable] = [0, 1, 2].map(CellFunction::pin);
        let terms = [[data.clone(), enable.clone().inverse()], [scan.clone(), enable.clone()]];
        let sum = CellFunction::Gate(Op::Or, terms.map(|term| CellFunction::Gate(Op::And, term.into())).into());
        assert_eq!(sum.simplified(), CellFunction::Gate(Op::Mux, vec![enable, data, scan]));
    }
}
