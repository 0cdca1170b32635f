//! The start of a new pattern file: the definitions and the set-up of the file that was read.

use std::fmt::Write;

use rustc_hash::FxHashSet;

use super::definitions::Definitions;
use super::syntax::Statement;
use crate::pattern_file::{AT_SPEED_NOTE, GENERATED_TITLE, LAUNCH_ON_SHIFT_TITLE};
use crate::test_program::VectorSequence;

pub(super) fn notes_launch_on_shift(root: &Statement) -> bool {
    root.all("Header").any(|header| header.get("Title") == Some(LAUNCH_ON_SHIFT_TITLE))
}

/// The at-speed tables that a file was written with.
pub(super) fn noted_at_speed_tables(root: &Statement) -> Vec<String> {
    let names = root.all("Header").find_map(|header| header.get("Source")?.strip_prefix(AT_SPEED_NOTE));
    names.into_iter().flat_map(|names| names.split(',')).map(String::from).collect()
}

/// All of a file up to its first pattern. `scan_structures` is a block that the file lacks, or empty.
pub(super) fn before_patterns(
    definitions: &Definitions,
    vectors: &VectorSequence,
    at_speed_tables: &[String],
    launches_on_shift: bool,
    scan_structures: &str,
) -> String {
    let mut text = String::new();
    let mut scan_structures = Some(scan_structures);
    for block in &definitions.root.body {
        // The standard wants the chains before the procedures.
        if matches!(block.keyword(), "Procedures" | "MacroDefs") {
            text.extend(scan_structures.take());
        }
        match block.keyword() {
            "Header" | "Pattern" | "PatternBurst" | "PatternExec" => {}
            "STIL" => text.extend([block.text, &header(at_speed_tables, launches_on_shift)]),
            _ => text.extend([block.text, "\n"]),
        }
    }
    text.extend(scan_structures);
    let (blocks, last_setup) = setup(definitions, vectors);
    write_burst(definitions, blocks, &mut text);
    // The set-up's blocks stay apart, since an `F` statement ends with its block.
    let mut written = FxHashSet::default();
    for block in blocks[..blocks.len() - 1].iter().filter(|block| written.insert(block.name())) {
        let _ = writeln!(text, "{}", block.text);
    }
    let _ = writeln!(text, "Pattern {} {{", block_name(blocks[blocks.len() - 1]));
    for statement in last_setup {
        let _ = writeln!(text, "   {}", statement.text);
    }
    text
}

fn header(at_speed_tables: &[String], launches_on_shift: bool) -> String {
    let title = if launches_on_shift { LAUNCH_ON_SHIFT_TITLE } else { GENERATED_TITLE };
    let mut text = format!("\nHeader {{\n   Title \"{title}\";\n");
    if !at_speed_tables.is_empty() {
        let _ = writeln!(text, "   Source \"{AT_SPEED_NOTE}{}\";", at_speed_tables.join(","));
    }
    text + "}\n"
}

fn block_name<'a>(block: &Statement<'a>) -> &'a str {
    block.words.get(1).unwrap_or(&"\"patterns\"")
}

/// One burst of these blocks, under the original's names, which a tester's program may refer to.
fn write_burst(definitions: &Definitions, blocks: &[&Statement], text: &mut String) {
    let burst = definitions.exec.and_then(|exec| exec.all("PatternBurst").next()?.words.get(1));
    let burst = burst.unwrap_or(&"\"faultline_burst\"");
    let _ = writeln!(text, "PatternBurst {burst} {{");
    let mut written = FxHashSet::default();
    for selection in definitions.selections.iter().filter(|selection| written.insert(selection.text)) {
        let _ = writeln!(text, "   {}", selection.text);
    }
    let names: Vec<&str> = blocks.iter().map(|block| block_name(block)).collect();
    let _ = writeln!(text, "   PatList {{ {}; }}\n}}", names.join("; "));
    let _ = match definitions.exec.filter(|exec| exec.get("PatternBurst").is_some()) {
        Some(exec) => writeln!(text, "{}", exec.text),
        None => writeln!(text, "PatternExec {{\n   PatternBurst {burst};\n}}"),
    };
}

/// The set-up ends at the statement that holds the first scan operation, or else the first pattern's first cycle.
/// This gives the blocks up to the one with that statement, and what comes before it there.
fn setup<'a, 'd>(
    definitions: &'d Definitions<'a>,
    vectors: &VectorSequence,
) -> (&'d [&'a Statement<'a>], &'a [Statement<'a>]) {
    let has_setup = vectors.tests.get(1).is_some_and(|test| test.scan.is_some() || test.label.is_some());
    let first_test = usize::from(has_setup);
    let first_call = vectors.scan_of(first_test).map(|scan| scan.call);
    let first = first_call.or(vectors.cycles_of(first_test).first().map(|cycle| cycle.origin));
    for (position, block) in definitions.patterns.iter().enumerate() {
        let holds_first = |statement: &Statement| first.is_some_and(|first| statement.span().contains(first));
        if let Some(end) = block.body.iter().position(holds_first) {
            return (&definitions.patterns[..=position], &block.body[..end]);
        }
    }
    (&definitions.patterns[..1], &[])
}
