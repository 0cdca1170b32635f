//! The `inputs`, `chain` and `xor` lines of a native pattern file.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use faultline_core::{Chain, InputId, Netlist, RegisterId, ScanCell, ScanLayout, ScanPin};

use super::native_syntax::{HEADER_KEYWORDS, keyword, statements, words};
use crate::error::{InputError, Warning, quote};
use crate::limits::PINS_PER_CHAIN;
use crate::source::Text;
use crate::words::check_utf8;

/// What each bit of a pattern's fields stands for.
#[derive(Debug)]
pub(super) struct NativeHeader {
    /// The lines, for new files to repeat.
    pub(super) text: String,
    pub(super) inputs: Vec<InputId>,
    pub(super) cells: Vec<RegisterId>,
    pub(super) layout: Arc<ScanLayout>,
}

struct HeaderReader<'a> {
    input_ids: HashMap<&'a str, ListedName>,
    register_ids: HashMap<&'a str, ListedName>,
    /// Each line by keyword and name. Files that were joined repeat them.
    seen: HashMap<(&'static str, &'a str), &'a str>,
    inputs: Option<Vec<InputId>>,
    chains: Vec<Chain>,
    compactors: Vec<CompactorLine<'a>>,
    text: String,
}

/// An input or a flip-flop of the netlist, and whether a line has listed it.
struct ListedName {
    index: usize,
    is_listed: bool,
}

struct CompactorLine<'a> {
    line: u32,
    name: &'a str,
    members: Vec<&'a str>,
}

impl NativeHeader {
    /// `rails` are the inputs that have a level without being listed.
    pub(super) fn read(
        netlist: &Netlist,
        text: &Text<'_>,
        rails: &[(InputId, bool)],
    ) -> Result<(Self, Vec<Warning>), InputError> {
        let inputs = 0..netlist.inputs().len();
        let registers = 0..netlist.registers().len();
        let mut reader = HeaderReader {
            input_ids: inputs
                .clone()
                .map(|i| (netlist.input_name(InputId::new(i)), ListedName { index: i, is_listed: false }))
                .collect(),
            register_ids: registers
                .map(|i| (netlist.register_name(RegisterId::new(i)), ListedName { index: i, is_listed: false }))
                .collect(),
            seen: HashMap::new(),
            inputs: None,
            chains: Vec::new(),
            compactors: Vec::new(),
            text: String::new(),
        };
        for (number, line) in statements(text) {
            if let Some((keyword, rest)) = keyword(line, &HEADER_KEYWORDS) {
                reader.line(number, keyword, rest).map_err(|cause| text.error(number, cause))?;
            }
        }
        let mut warnings = Vec::new();
        for &(input, _) in rails {
            reader.input_ids.remove(netlist.input_name(input));
        }
        if let Some((count, name)) = unlisted(&reader.input_ids).filter(|_| reader.inputs.is_some()) {
            warnings.push(
                text.error(0, format!("{count} inputs, such as {name}, are not on the `inputs` line: they are X")),
            );
        }
        if let Some((count, name)) = unlisted(&reader.register_ids) {
            warnings
                .push(text.error(0, format!("{count} flip-flops, such as {name}, are on no chain: they start as X")));
        }
        let pins = reader.pins(text)?;
        let cells = reader.chains.iter().flat_map(|chain| &chain.cells).map(|cell| cell.register).collect();
        let layout = ScanLayout::new(netlist, reader.chains, pins).map_err(|error| text.error(0, error.to_string()))?;
        let inputs = reader.inputs.unwrap_or_else(|| inputs.map(InputId::new).collect());
        Ok((Self { text: reader.text, inputs, cells, layout: Arc::new(layout) }, warnings))
    }
}

impl<'a> HeaderReader<'a> {
    fn line(&mut self, number: u32, keyword: &'static str, rest: &'a str) -> Result<(), String> {
        let mut names = words(rest);
        let name = if keyword == "inputs" { "" } else { names.next().ok_or("the line has no name")? };
        check_utf8(name)?;
        match self.seen.insert((keyword, name), rest) {
            Some(earlier) if words(earlier).eq(words(rest)) => return Ok(()),
            Some(_) => {
                return Err(format!("an earlier {} line says otherwise", quote(format!("{keyword} {name}").trim())));
            }
            None => {}
        }
        match keyword {
            "inputs" => {
                let ids = names.map(|name| claim(&mut self.input_ids, name, "input").map(InputId::new));
                self.inputs = Some(ids.collect::<Result<_, _>>()?);
            }
            "chain" => {
                let mut cells = Vec::new();
                for cell in names {
                    let register = claim(&mut self.register_ids, cell, "flip-flop")?;
                    cells.push(ScanCell::new(RegisterId::new(register), false));
                }
                if cells.is_empty() {
                    return Err(format!("the chain {} has no cells", quote(name)));
                }
                self.chains.push(Chain::new(name, cells));
            }
            _ => self.compactors.push(CompactorLine { line: number, name, members: names.collect() }),
        }
        self.text.push_str(keyword);
        self.text.extend(words(rest).flat_map(|word| [" ", word]));
        self.text.push('\n');
        Ok(())
    }

    /// The compactors, then a pin for each chain that feeds none.
    fn pins(&self, text: &Text<'_>) -> Result<Vec<ScanPin>, InputError> {
        let positions: HashMap<&str, usize> = self.chains.iter().map(|chain| chain.name.as_str()).zip(0..).collect();
        let mut fed = vec![0; self.chains.len()];
        let mut pins = Vec::new();
        for CompactorLine { line, name, members } in &self.compactors {
            let refuse = |cause: String| text.error(*line, cause);
            if positions.contains_key(name) {
                return Err(refuse(format!("{} is already the name of a chain", quote(name))));
            }
            if members.is_empty() || members.iter().collect::<HashSet<_>>().len() < members.len() {
                return Err(refuse("a compactor takes one or more chains, each once".to_owned()));
            }
            let mut chains = Vec::new();
            for member in members {
                let chain = *positions.get(member).ok_or_else(|| refuse(format!("unknown chain {}", quote(member))))?;
                fed[chain] += 1;
                if fed[chain] > PINS_PER_CHAIN {
                    return Err(refuse(format!(
                        "{} feeds more than the limit of {PINS_PER_CHAIN} pins",
                        quote(member)
                    )));
                }
                chains.push(chain);
            }
            pins.push(ScanPin::new(*name, chains, false));
        }
        let direct = self.chains.iter().enumerate().filter(|&(index, _)| fed[index] == 0);
        pins.extend(direct.map(|(index, chain)| ScanPin::new(&chain.name, vec![index], false)));
        Ok(pins)
    }
}

fn claim(ids: &mut HashMap<&str, ListedName>, name: &str, what: &str) -> Result<usize, String> {
    let ListedName { index, is_listed } =
        ids.get_mut(name).ok_or_else(|| format!("the netlist has no {what} named {}", quote(name)))?;
    if std::mem::replace(is_listed, true) {
        return Err(format!("the {what} {} is listed twice", quote(name)));
    }
    Ok(*index)
}

/// How many names no line listed, and the first of them.
fn unlisted(ids: &HashMap<&str, ListedName>) -> Option<(usize, String)> {
    let missing = ids.iter().filter(|(_, entry)| !entry.is_listed);
    let (name, _) = missing.clone().min_by_key(|(_, entry)| entry.index)?;
    Some((missing.count(), quote(name)))
}
