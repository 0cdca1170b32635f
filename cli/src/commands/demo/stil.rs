//! Random scan patterns for the demo's chip, in STIL: a chain test, then slow captures, then at-speed ones.

use std::collections::HashMap;
use std::fmt::Write;

use anyhow::{Context, Result};
use faultline_core::{Pattern, PointId};
use faultline_formats::{Design, Patterns, Source};
use rand::Rng;

use super::Random;
use super::chip::{BLOCKS, CHAIN_LENGTH, OP_BITS, WIDTH};

const SLOW_PATTERNS: usize = 128;
const FAST_PATTERNS: usize = 96;

/// The file, with the expected values that the simulator gives for a first draft of it.
pub(super) fn patterns(design: &Design, random: &Random) -> Result<String> {
    let draft = write(random.clone(), |_, _, _| Some(false));
    let draft = Patterns::read(design, Source::new("draft", &draft.unwrap_or_default()))?;
    let open = |position| {
        let mut pattern = draft.set().pattern(position);
        pattern.expected = None;
        pattern
    };
    let set = draft.set().with_patterns(&(0..draft.set().len()).map(open).collect::<Vec<Pattern>>())?;
    let points = (0..set.layout().point_count(1)).map(PointId::new);
    let points: HashMap<_, _> = points.map(|point| (set.point_name(point), point)).collect();
    let expected = |pattern, pin: &str, cell| set.expected(pattern, *points.get(&(pin, cell))?).known();
    write(random.clone(), expected).context("the demo's chip has a response that the simulator does not predict")
}

fn bus(name: &str, width: usize) -> Vec<String> {
    (0..width).map(|bit| format!("{name}[{bit}]")).collect()
}

/// `expected` gives the level in a pattern on a pin, for a scan pin at a cell.
fn write(mut random: Random, expected: impl Fn(usize, &str, Option<usize>) -> Option<bool>) -> Option<String> {
    let (scan_in, scan_out) = (bus("si", BLOCKS.len()), bus("so", BLOCKS.len()));
    let (inputs, outputs) = ([bus("op", OP_BITS), bus("din", WIDTH)].concat(), bus("dout", WIDTH));
    let mut text = definitions(&[("_si", &scan_in), ("_pi", &inputs), ("_so", &scan_out), ("_po", &outputs)]);
    let mut bits = |count| (0..count).map(|_| if random.random() { '1' } else { '0' }).collect::<String>();
    let level = |pattern, pin: &str, cell| Some(if expected(pattern, pin, cell)? { 'H' } else { 'L' });
    let count = 1 + SLOW_PATTERNS + FAST_PATTERNS;
    for pattern in 0..=count {
        let label = if pattern < count { format!("pattern {pattern}") } else { "last unload".into() };
        let _ = writeln!(text, "  \"{label}\": Call \"load_unload\" {{");
        for pin in scan_out.iter().filter(|_| pattern > 0) {
            let unload: Option<String> = (0..CHAIN_LENGTH).map(|cell| level(pattern - 1, pin, Some(cell))).collect();
            let _ = writeln!(text, "    \"{pin}\" = {};", unload?);
        }
        for pin in scan_in.iter().filter(|_| pattern < count) {
            let load = if pattern == 0 { "0011".repeat(CHAIN_LENGTH / 4) } else { bits(CHAIN_LENGTH) };
            let _ = writeln!(text, "    \"{pin}\" = {load};");
        }
        text += "  }\n";
        if pattern > 0 && pattern < count {
            if pattern > SLOW_PATTERNS {
                let _ = writeln!(text, "  Call \"launch\" {{ \"_pi\" = {}; }}", bits(inputs.len()));
            }
            let strobes: Option<String> = outputs.iter().map(|pin| level(pattern, pin, None)).collect();
            let _ =
                writeln!(text, "  Call \"capture\" {{ \"_pi\" = {}; \"_po\" = {}; }}", bits(inputs.len()), strobes?);
        }
    }
    Some(text + "}\n")
}

/// All of the file before its first pattern.
fn definitions(groups: &[(&str, &[String])]) -> String {
    let (mut signals, mut names) = (String::new(), String::new());
    for &(group, pins) in groups {
        let direction = match group {
            "_si" => "In { ScanIn; }",
            "_so" => "Out { ScanOut; }",
            "_pi" => "In;",
            _ => "Out;",
        };
        signals.extend(pins.iter().map(|pin| format!("  \"{pin}\" {direction}\n")));
        let _ = writeln!(names, "  \"{group}\" = '\"{}\"';", pins.join("\" + \""));
    }
    let chain = |(index, (instance, _)): (usize, &(&str, &str))| {
        let (name, ends) =
            (instance.replace("u_", "chain_"), format!("ScanIn \"si[{index}]\"; ScanOut \"so[{index}]\";"));
        format!("  ScanChain \"{name}\" {{ ScanLength {CHAIN_LENGTH}; {ends} ScanMasterClock \"clk\"; }}\n")
    };
    let chains: String = BLOCKS.iter().enumerate().map(chain).collect();
    let (chain_count, input_count) = (BLOCKS.len(), OP_BITS + WIDTH);
    format!(
        r#"STIL 1.0;
Signals {{
  "clk" In;
  "se" In;
{signals}}}
SignalGroups {{
{names}}}
Timing {{
  WaveformTable "scan" {{
    Period '100ns';
    Waveforms {{
      "clk" {{ 0 {{ '0ns' D; }} P {{ '0ns' D; '50ns' U; '75ns' D; }} }}
      '"se" + "_si" + "_pi"' {{ 01 {{ '0ns' D/U; }} }}
      '"_so" + "_po"' {{ XLH {{ '0ns' X; '40ns' X/L/H; }} }}
    }}
  }}
}}
ScanStructures {{
{chains}}}
PatternBurst "burst" {{ PatList {{ "scan_test"; }} }}
PatternExec {{ PatternBurst "burst"; }}
Procedures {{
  "load_unload" {{
    W "scan";
    V {{ "clk" = 0; "se" = 1; "_si" = \r{chain_count} 0; "_so" = \r{chain_count} X; "_po" = \r{WIDTH} X; }}
    Shift {{ V {{ "_si" = \r{chain_count} #; "_so" = \r{chain_count} #; "clk" = P; }} }}
  }}
  "launch" {{
    W "scan";
    V {{ "se" = 0; "_so" = \r{chain_count} X; "_pi" = \r{input_count} #; "_po" = \r{WIDTH} X; "clk" = P; }}
  }}
  "capture" {{
    W "scan";
    V {{ "se" = 0; "_so" = \r{chain_count} X; "_pi" = \r{input_count} #; "_po" = \r{WIDTH} #; "clk" = P; }}
  }}
}}
Pattern "scan_test" {{
  W "scan";
  V {{ "clk" = 0; "se" = 0; "_si" = \r{chain_count} 0; "_pi" = \r{input_count} 0; "_so" = \r{chain_count} X; "_po" = \r{WIDTH} X; }}
"#
    )
}
