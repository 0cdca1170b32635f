//! ABC's look-up tables, as in `y = LUT 0x6 ( a, b )`. The first input is the lowest bit of a row's number.

use faultline_core::Op;
use foldhash::HashMap;

use crate::cell::{CellFunction, CellVariable, TruthTable};
use crate::error::quote;
use crate::limits::LUT_INPUTS;

/// The inputs of the parts that a table is cut into. Multiplexers on the further inputs choose among those.
const PART_INPUTS: usize = 4;

/// Turns tables into gates. A netlist repeats few parts many times, so each is worked out once.
#[derive(Default)]
pub(super) struct LutReader {
    parts: HashMap<u16, CellFunction>,
}

impl LutReader {
    pub(super) fn function(&mut self, table: &str, inputs: usize) -> Result<CellFunction, String> {
        if inputs > LUT_INPUTS {
            return Err(format!("a LUT has more than the limit of {LUT_INPUTS} inputs"));
        }
        let wrong = || format!("{} is no table of {inputs} inputs, as `0x6` is of two", quote(table));
        let digits = table.strip_prefix("0x").or(table.strip_prefix("0X")).filter(|digits| !digits.is_empty());
        let mut parts = Vec::new();
        for chunk in digits.ok_or_else(wrong)?.trim_start_matches('0').as_bytes().rchunks(4) {
            let value = chunk.iter().try_fold(0, |sum, &digit| Some(sum << 4 | char::from(digit).to_digit(16)? as u16));
            parts.push(value.ok_or_else(wrong)?);
        }
        let used_rows = parts.last().map_or(0, |last| 16 * parts.len() - last.leading_zeros() as usize);
        if used_rows > 1 << inputs {
            return Err(wrong());
        }
        // With fewer inputs than a part has, the rows repeat.
        if let Some(only) = parts.first_mut() {
            (inputs..PART_INPUTS).for_each(|input| *only |= *only << (1 << input));
        }
        Ok(self.gates(&parts, inputs))
    }

    /// The rows past the end of `parts` are 0.
    fn gates(&mut self, parts: &[u16], inputs: usize) -> CellFunction {
        if parts.iter().all(|&part| part == 0) {
            return CellFunction::constant(false);
        }
        if inputs <= PART_INPUTS {
            let gates = || TruthTable::of_four(parts[0]).function(&[0, 1, 2, 3].map(CellVariable::Pin));
            return self.parts.entry(parts[0]).or_insert_with(gates).clone();
        }
        let select = inputs - 1;
        let (low, high) = parts.split_at(parts.len().min(1 << (select - PART_INPUTS)));
        let low = self.gates(low, select);
        let high = self.gates(high, select);
        if low == high { low } else { CellFunction::Gate(Op::Mux, vec![CellFunction::pin(select), low, high]) }
    }
}
