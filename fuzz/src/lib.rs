//! What the fuzz targets do with their input. Any input may be refused, but none may panic, hang or exhaust
//! memory, and what is read must survive being written and read again.

use std::sync::LazyLock;

use faultline_core::{Bit, GeneratedPattern, Pattern};
use faultline_formats::{
    Design, LayoutFiles, LogFormat, LogOptions, Patterns, Source, read_candidates, read_layout, read_logs,
    read_neighbours, write_log,
};

static BENCH: LazyLock<Design> =
    LazyLock::new(|| Design::read(&[input(include_bytes!("../seeds/bench/counter.bench"))], &[], None).unwrap());
static NATIVE: LazyLock<Patterns> =
    LazyLock::new(|| Patterns::read(&BENCH, input(include_bytes!("../seeds/patterns/counter.txt"))).unwrap());
static VERILOG: LazyLock<Design> = LazyLock::new(|| Design::read(&[input(COUNTER)], &[input(CELLS)], None).unwrap());
static STIL: LazyLock<Patterns> = LazyLock::new(|| Patterns::read(&VERILOG, input(COUNTER_STIL)).unwrap());
static ROUTED: LazyLock<Design> = LazyLock::new(|| {
    let netlist = input(include_bytes!("../seeds/verilog/routed.v"));
    Design::read(&[netlist], &[input(include_bytes!("../seeds/liberty/routed.lib"))], None).unwrap()
});

const CELLS: &[u8] = include_bytes!("../seeds/liberty/cells.lib");
const COUNTER: &[u8] = include_bytes!("../seeds/verilog/counter.v");
const COUNTER_STIL: &[u8] = include_bytes!("../seeds/stil/counter.stil");

fn input(bytes: &[u8]) -> Source<'_> {
    Source::new("input", bytes)
}

pub fn bench(bytes: &[u8]) {
    if let Ok(design) = Design::read(&[input(bytes)], &[], None) {
        let pattern = format!("T'{}'", "1".repeat(design.netlist().inputs().len()));
        let _ = Patterns::read(&design, input(pattern.as_bytes()));
    }
}

pub fn patterns(bytes: &[u8]) {
    let Ok(first) = Patterns::read(&BENCH, input(bytes)) else { return };
    let set = first.set();
    let all: Vec<_> = (0..set.len()).map(|index| GeneratedPattern::new(0, set.pattern(index), "a note")).collect();
    let second = Patterns::read(&BENCH, input(first.write(&all).as_bytes())).unwrap();
    assert!((0..set.len()).all(|index| second.set().pattern(index) == set.pattern(index)));
}

pub fn text_log(bytes: &[u8]) {
    let mut limited = LogOptions::default();
    limited.fail_limit = Some(3);
    limited.pin_fail_limit = Some(2);
    limited.cycle_offset = Some(-1);
    for log in read_logs(input(bytes)).iter().flatten() {
        for patterns in [&*NATIVE, &*STIL] {
            let _ = log.resolve(patterns, &limited);
            let Ok(resolved) = log.resolve(patterns, &LogOptions::default()) else { continue };
            let written = write_log(patterns, &resolved.log.failures, LogFormat::Native).unwrap();
            let again = read_logs(input(written.as_bytes())).unwrap()[0].resolve(patterns, &LogOptions::default());
            assert_eq!(again.unwrap().log.failures, resolved.log.failures);
        }
    }
}

/// The input is the records after a little-endian FAR.
pub fn stdf(bytes: &[u8]) {
    text_log(&[&[2, 0, 0, 10, 2, 4], bytes].concat());
}

pub fn net_lists(bytes: &[u8]) {
    let _ = (read_candidates(&BENCH, input(bytes)), read_neighbours(&BENCH, input(bytes)));
}

pub fn cell_defects(bytes: &[u8]) {
    let Ok(files) = faultline_formats::read_cell_defects(&VERILOG, &[input(bytes)]) else { return };
    for source in files.defects.sources() {
        assert!(source.table().defects.iter().all(|defect| defect.weight > 0.0 && defect.weight <= 1.0));
    }
}

pub fn sdf(bytes: &[u8]) {
    if let Ok(read) = faultline_formats::read_sdf(&VERILOG, input(bytes)) {
        assert!(read.delays.longest_path().is_finite());
    }
}

pub fn verilog(bytes: &[u8]) {
    with_stil(bytes, CELLS);
}

pub fn liberty(bytes: &[u8]) {
    with_stil(COUNTER, bytes);
}

fn with_stil(netlist: &[u8], library: &[u8]) {
    if let Ok(design) = Design::read(&[input(netlist)], &[input(library)], None) {
        let _ = (design.summary(), Patterns::read(&design, input(COUNTER_STIL)));
    }
}

pub fn lef(bytes: &[u8]) {
    layout(bytes, include_bytes!("../seeds/def/routed.def"));
}

pub fn def(bytes: &[u8]) {
    layout(include_bytes!("../seeds/lef/routed.lef"), bytes);
}

fn layout(lef: &[u8], def: &[u8]) {
    let Ok(LayoutFiles { layout, .. }) = read_layout(&ROUTED, &[input(lef)], input(def)) else { return };
    for site in ROUTED.netlist().sites() {
        let _ = (layout.opens(site.net), layout.neighbours(site.net));
    }
    layout.shapes_in(layout.outline()).count();
}

pub fn stil(bytes: &[u8]) {
    scan_patterns(bytes);
}

pub fn wgl(bytes: &[u8]) {
    scan_patterns(bytes);
}

fn scan_patterns(bytes: &[u8]) {
    let Ok(patterns) = Patterns::read(&VERILOG, input(bytes)) else { return };
    let set = patterns.set();
    // A chain test needs no template, but only a set that has templates can write one.
    let chain_test = Pattern::new(0, vec![Bit::One; set.layout().load_width()], Vec::new());
    let new = [GeneratedPattern::new(0, chain_test, "a note")];
    let new = if set.templates().is_empty() { &[] } else { &new[..] };
    let _ = (patterns.write(new), patterns.append(input(bytes), new));
    for log in [&include_bytes!("../seeds/text_log/cycle.flog")[..], include_bytes!("../seeds/text_log/chips.cpp")] {
        for log in read_logs(input(log)).unwrap() {
            let _ = log.resolve(&patterns, &LogOptions::default());
        }
    }
}
