//! User-defined fault models: for each defect of a cell, the tests that detect it.

mod syntax;

use faultline_core::{CellTest, CellType, DefectTable, ListedDefect, PinLevel, TestedPin};
use rustc_hash::FxHashMap;

use self::syntax::{UdfmGroup, UdfmValue, first_token};
use crate::error::{ReadResult, Warning, quote};
use crate::source::Text;
use crate::words::respelled;

pub(crate) fn recognises(text: &Text<'_>) -> bool {
    let (keyword, rest) = first_token(&text.body);
    ["udfm", "udfmtype", "cell"].iter().any(|known| keyword.eq_ignore_ascii_case(known))
        && first_token(rest).0.starts_with(['{', '(', '"'])
}

/// The `Cell` groups of some files, by name in lower case. A cell often has one for static tests and one for delays.
#[derive(Default)]
pub(crate) struct FaultLibrary<'a> {
    cells: FxHashMap<String, Vec<UdfmGroup<'a>>>,
}

impl<'a> FaultLibrary<'a> {
    pub(crate) fn parse(files: &[&'a Text<'a>], warnings: &mut Vec<Warning>) -> ReadResult<Self> {
        let mut library = FaultLibrary::default();
        for file in files {
            let mut unread = None;
            library.add(syntax::parse(file)?, &mut unread);
            warnings.extend(unread);
        }
        Ok(library)
    }

    /// `unread` gets the first group that holds faults of something other than a type of cell.
    fn add(&mut self, parent: UdfmGroup<'a>, unread: &mut Option<Warning>) {
        for group in parent.groups {
            if group.is("Cell") {
                self.cells.entry(group.name.to_ascii_lowercase()).or_default().push(group);
            } else if group.is("UDFM") || group.is("UdfmType") {
                self.add(group, unread);
            } else if !group.is("Properties") && unread.is_none() {
                *unread = Some(group.at.error(format!("only `Cell` groups are read, and not {}", group.keyword())));
            }
        }
    }

    /// A cell's table, or why its faults cannot be used. `None` if no file lists a fault of it.
    pub(crate) fn table(&self, cell: &CellType) -> Option<ReadResult<DefectTable>> {
        let groups = self.cells.get(&cell.name.to_ascii_lowercase())?;
        let faults = Vec::from_iter(groups.iter().flat_map(|group| &group.groups).filter(|group| group.is("Fault")));
        (!faults.is_empty()).then(|| Ok(DefectTable::of_listed(cell, &listed_defects(cell, &faults)?)))
    }
}

/// Faults with one name are one defect.
fn listed_defects(cell: &CellType, faults: &[&UdfmGroup]) -> ReadResult<Vec<ListedDefect>> {
    let mut defects: Vec<ListedDefect> = Vec::new();
    let mut positions = FxHashMap::default();
    let mut first_void = None;
    for (index, fault) in faults.iter().enumerate() {
        let name = if fault.name.is_empty() { format!("fault {}", index + 1) } else { fault.name.to_owned() };
        let position = *positions.entry(name.clone()).or_insert_with(|| {
            defects.push(ListedDefect { name, tests: Vec::new() });
            defects.len() - 1
        });
        for group in fault.groups.iter().filter(|group| group.is("Test")) {
            let test = test(cell, group)?;
            first_void = first_void.or(test.is_void(cell).then_some(group.at));
            defects[position].tests.push(test);
        }
    }
    if let Some(void) = first_void {
        // Some writers give the level that a test expects of a good cell. Then every test of the cell is so.
        for test in defects.iter_mut().flat_map(|defect| &mut defect.tests) {
            if !test.is_void(cell) {
                return Err(void.error("under these conditions the library's cell gives the faulty level too"));
            }
            test.faulty_level ^= true;
        }
    }
    Ok(defects)
}

fn test(cell: &CellType, group: &UdfmGroup) -> ReadResult<CellTest> {
    let is_effect = |group: &&UdfmGroup| group.is("StaticFault") || group.is("DelayFault");
    let effects = Vec::from_iter(group.groups.iter().filter(is_effect));
    let (effect, faulty) = match effects[..] {
        [effect] if effect.values.len() == 1 => (effect, &effect.values[0]),
        _ => return Err(group.at.error("a test needs one `StaticFault` or `DelayFault`, on one pin")),
    };
    let faulty_level = levels(faulty)?.now.ok_or_else(|| faulty.at.error("a faulty level must be 0 or 1"))?;
    let is_delay = effect.is("DelayFault");
    let mut test = CellTest { pin: pin(cell, faulty)?, faulty_level, now: Vec::new(), earlier: Vec::new(), is_delay };
    for conditions in group.groups.iter().filter(|group| !is_effect(group) && !group.is("Properties")) {
        if !conditions.is("Conditions") && !conditions.is("Condition") {
            return Err(conditions.at.error(format!("{} is not understood in a test", conditions.keyword())));
        }
        for condition in &conditions.values {
            let TestedPin::Input(input) = pin(cell, condition)? else {
                return Err(condition.at.error("a condition must be on an input"));
            };
            let CycleLevels { earlier, now } = levels(condition)?;
            test.earlier.extend(earlier.map(|level| PinLevel { input, level }));
            test.now.extend(now.map(|level| PinLevel { input, level }));
        }
    }
    Ok(test)
}

fn pin(cell: &CellType, value: &UdfmValue) -> ReadResult<TestedPin> {
    let name = respelled(value.name);
    match cell.inputs.iter().position(|input| respelled(input) == name) {
        Some(input) => Ok(TestedPin::Input(input)),
        None if respelled(&cell.output) == name => Ok(TestedPin::Output),
        None => Err(value.at.error(format!("the cell has no pin {} that the design uses", quote(value.name)))),
    }
}

/// A pin's levels in two cycles. `None` stands for any.
struct CycleLevels {
    earlier: Option<bool>,
    now: Option<bool>,
}

fn levels(value: &UdfmValue) -> ReadResult<CycleLevels> {
    let invalid = || value.at.error(format!("expected one or two of 0, 1 and -, not {}", quote(value.value)));
    let level = |character: u8| match character {
        b'0' | b'1' => Ok(Some(character == b'1')),
        b'-' | b'x' | b'X' => Ok(None),
        _ => Err(invalid()),
    };
    match *value.value.as_bytes() {
        [now] => Ok(CycleLevels { earlier: None, now: level(now)? }),
        [earlier, now] => Ok(CycleLevels { earlier: level(earlier)?, now: level(now)? }),
        _ => Err(invalid()),
    }
}
