//! LEF and DEF, and the bridges and opens that follow from them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use faultline_core::{ChipLayout, NetId, Rect, SiteId, Spot};
use faultline_formats::{Design, InputError, LayoutFiles, Source, read_layout};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::{assert_refused, assert_warns, bytes, gzip, shared};

const LEF: &str = include_str!("../../../fuzz/seeds/lef/routed.lef");
const DEF: &str = include_str!("../../../fuzz/seeds/def/routed.def");
const NETLIST: &str = include_str!("../../../fuzz/seeds/verilog/routed.v");
const LIBRARY: &str = include_str!("../../../fuzz/seeds/liberty/routed.lib");

fn design(netlist: &str) -> Design {
    Design::read(&[Source::new("v", netlist)], &[Source::new("lib", LIBRARY)], None).unwrap()
}

fn read(design: &Design, lef: impl AsRef<[u8]>, def: impl AsRef<[u8]>) -> Result<LayoutFiles, InputError> {
    read_layout(design, &[Source::new("lef", &lef)], Source::new("def", &def))
}

#[track_caller]
fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old}");
    text.replace(old, new)
}

fn site(design: &Design, name: &str) -> SiteId {
    design.netlist().find_site(name).unwrap()
}

fn net(design: &Design, name: &str) -> NetId {
    design.netlist().sites()[site(design, name).index()].net
}

fn spots(layout: &ChipLayout, spots: impl IntoIterator<Item = Spot>) -> String {
    let text = |Spot { layer, rect: Rect { x0, y0, x1, y1 }, .. }| {
        format!("{} {x0} {y0} {x1} {y1}", layout.layer_name(Some(layer)))
    };
    Vec::from_iter(BTreeSet::from_iter(spots.into_iter().map(text))).join(", ")
}

fn names(design: &Design, sites: &[SiteId]) -> String {
    Vec::from_iter(BTreeSet::from_iter(sites.iter().map(|&site| design.netlist().site_name(site)))).join(" ")
}

/// Each open as its receivers and its places.
fn opens(design: &Design, layout: &ChipLayout, name: &str) -> Vec<String> {
    let opens = layout.opens(net(design, name)).unwrap();
    let mut lines: Vec<_> =
        opens.iter().map(|it| format!("{}: {}", names(design, it.receivers), spots(layout, it.spots()))).collect();
    lines.sort();
    lines
}

const OPENS_OF_N: [&str; 3] = [
    "r[2]/A u/1/A: M1 750 1450 3350 1550",
    "r[2]/A: M2 3250 1450 3350 4850, V1 3260 1460 3340 1540, V1 3260 4760 3340 4840",
    "u/1/A: M1 3250 1450 5250 1550, M1 5150 1450 5250 1750",
];

#[test]
fn a_layout_has_its_cells_opens_and_bridges_at_their_places() {
    let design = design(NETLIST);
    let LayoutFiles { layout, matching, warnings, .. } = read(&design, LEF, DEF).unwrap();
    assert_eq!(warnings, []);
    assert_eq!([matching.cells, matching.placed_cells, matching.other_cells], [3, 3, 1]);
    assert_eq!([matching.nets, matching.routed_nets], [4, 4]);
    assert_eq!((layout.name(), layout.outline().microns()), ("routed", [-1.0, -1.0, 8.0, 7.0]));
    let cells: Vec<_> = layout.cells_in(Rect::from_microns([2.0, 3.0, 4.0, 4.0])).collect();
    assert_eq!(cells.len(), 1);
    assert_eq!((design.netlist().instance(cells[0].0).path, cells[0].1.microns()), ("r[2]", [3.0, 4.0, 5.0, 5.0]));

    assert_eq!(opens(&design, &layout, "n"), OPENS_OF_N);
    assert_eq!(opens(&design, &layout, "in"), ["u0/A: M1 -1000 250 250 350"]);
    let three_widths = "M2 4350 5850 4650 7150, M2 4400 4900 4600 6100, M2 4450 4150 4550 5050";
    assert_eq!(opens(&design, &layout, "out[1]"), [format!("out[1]: {three_widths}, V1 4460 4100 4540 4300")]);

    let neighbours = layout.neighbours(net(&design, "n")).unwrap();
    assert_eq!(neighbours.len(), 1);
    assert_eq!((neighbours[0].driver, neighbours[0].weight), (site(&design, "u/1/Y"), 6.5));
    assert_eq!(spots(&layout, neighbours[0].gaps.clone()), "M1 3950 1250 5250 1450");
    assert_eq!(spots(&layout, layout.supply_gaps(net(&design, "n"), true)), "M1 750 1550 3000 1800");
    assert_eq!(layout.supply_gaps(net(&design, "n"), false), []);

    // A wire, and the pads and cut of a via.
    let drawn = layout.shapes_in(Rect::from_microns([3.3, 4.8, 3.3, 4.8]));
    assert_eq!(Vec::from_iter(drawn.map(|shape| layout.layer_name(Some(shape.layer)))), ["M1", "V1", "M2", "M2"]);
}

#[test]
fn files_read_alike_however_they_are_saved() {
    let design = design(NETLIST);
    let utf16 = |text: &str| "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let saved: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| gzip(text.as_bytes()),
        |text| text.replace(" ;", ";").replace("END", "end").replace("LAYER", "Layer").into(),
        // A string and a statement then run on from one block of the stream into the next.
        |text| {
            text.replace("# END M1\n", &"line\n".repeat(300_000)).replace("lot #3", &"line\n".repeat(300_000)).into()
        },
        utf16,
    ];
    for save in saved {
        assert_eq!(opens(&design, &read(&design, save(LEF), save(DEF)).unwrap().layout, "n"), OPENS_OF_N);
    }
    let (technology, cells) = LEF.split_at(LEF.find("MACRO").unwrap());
    let files = read_layout(&design, &[Source::new("a", cells), Source::new("b", technology)], Source::new("def", DEF));
    assert_eq!(opens(&design, &files.unwrap().layout, "n"), OPENS_OF_N);
}

#[test]
fn pins_turn_with_their_cell() {
    let design = design("module m (input a, output y); BUF u (.A(a), .Y(y)); endmodule");
    // Where the middle of pin A lands, in units of half a nanometre.
    let landings = [
        ("N", "400 600"),
        ("S", "1600 3400"),
        ("W", "3400 400"),
        ("E", "600 1600"),
        ("FN", "1600 600"),
        ("FS", "400 3400"),
        ("FW", "600 400"),
        ("FE", "3400 1600"),
    ];
    for (orientation, _) in landings {
        for (meant_for, landing) in landings {
            let def = format!(
                "UNITS DISTANCE MICRONS 2000 ; COMPONENTS 1 ; - u BUF + PLACED ( 0 0 ) {orientation} ; END COMPONENTS
                 PINS 1 ; - a + NET a + LAYER M2 ( -9 -9 ) ( 9 9 ) + PLACED ( {landing} ) N ; END PINS
                 NETS 1 ; - a ( u A ) + ROUTED M1 ( {landing} ) V12 ; END NETS END DESIGN"
            );
            let layout =
                read(&design, edited(LEF, "POLYGON 0 0.2 0.2 0.2 0.2 0.4 0 0.4", "RECT 0.09 0.29 0.11 0.31"), def)
                    .unwrap()
                    .layout;
            assert_eq!(layout.is_routed(net(&design, "a")), orientation == meant_for, "{orientation} {meant_for}");
        }
    }
}

#[test]
fn metal_that_only_touches_is_joined() {
    let design = design(NETLIST);
    // The via is off the trunk's centre line, and the last wire stops short of the pin's edge by less than its extension.
    let def = edited(&edited(DEF, "( 3300 1500 ) V12", "( 3300 1570 ) V12"), "( * 1700 )", "( * 1580 )");
    let layout = read(&design, LEF, def).unwrap().layout;
    let receivers = layout.opens(net(&design, "n")).unwrap().into_iter().map(|open| names(&design, open.receivers));
    assert_eq!(Vec::from_iter(BTreeSet::from_iter(receivers)), ["r[2]/A", "r[2]/A u/1/A", "u/1/A"]);

    // Part of a signal may be special wiring.
    let def = edited(DEF, "( 800 1500 ) MASK 2", "( 2000 1500 )");
    let def = edited(&def, "END SPECIALNETS", "- renamed + ROUTED M1 100 ( 800 1500 50 ) ( 2000 * ) ; END SPECIALNETS");
    assert_eq!(opens(&design, &read(&design, LEF, def).unwrap().layout, "n"), OPENS_OF_N);
}

#[test]
fn a_net_that_is_not_routed_is_named_and_has_no_places() {
    let design = design(NETLIST);
    for def in [edited(DEF, "( * 4800 )", "( * 3000 )"), edited(DEF, "( u|1 A ) ", "")] {
        let LayoutFiles { layout, matching, warnings, .. } = read(&design, LEF, def).unwrap();
        assert_eq!(matching.routed_nets, 3);
        assert_warns(&warnings, "1 of 4 nets, such as `n`");
        assert_eq!(warnings[0].line, Some(32));
        assert!(layout.opens(net(&design, "n")).is_none() && layout.neighbours(net(&design, "n")).is_none());
        assert_eq!(layout.unrouted_drivers(), [site(&design, "n")]);
    }
}

#[test]
fn a_layout_of_another_revision_is_refused() {
    let rewired = design(&edited(NETLIST, "\\r[2] (.A(n)", "\\r[2] (.A(in)"));
    assert_refused(
        read(&rewired, LEF, DEF),
        32,
        "the net `renamed` joins `u0/Y` and `r[2]/A`, and the netlist does not",
    );
    let design = design(NETLIST);
    let buffered = edited(DEF, "( r\\[2\\] A + SYNTHESIZED )", "; - new ( r\\[2\\] A )");
    assert_refused(read(&design, LEF, buffered), 32, "the netlist joins `r[2]/A` to the pins of the net at line 32");
    assert_refused(read(&design, LEF, edited(DEF, "u0 BUF", "u0 BUFX2")), 15, "`u0` is a `BUFX2` here, and a `BUF` in");
    assert_refused(
        read(&design, LEF, edited(DEF, "u0", "u9")),
        0,
        "revision than the netlist: it lacks 1 of the netlist's 3",
    );
}

#[test]
fn bad_files_get_their_line_and_cause() {
    let design = design(NETLIST);
    for (old, new, line, cause) in [
        ("( 5200 * )", "( 52o0 * )", 33, "expected a number, not `52o0`"),
        ("( 5200 * )", "( 1e12 * )", 33, "past the limit of 134 mm"),
        ("( 5200 * )", "( nan * )", 33, "past the limit"),
        ("( 800 1500 )", "( * 1500 )", 33, "expected a number, not `*`"),
        ("FIXED M1", "FIXED M7", 35, "no LEF file defines the layer `M7`"),
        ("pair W", "trio W", 37, "defines the via `trio`"),
        ("TAPERRULE double", "TAPERRULE wide", 38, "non-default rule `wide`"),
        ("( u0 Y )", "( u7 Y )", 32, "COMPONENTS has no `u7`"),
        ("( 0 0 ) N ;", "( 0 0 ) R0 ;", 15, "expected an orientation"),
        ("( 0 0 ) N ;", "( 0 0 ) N", 16, "expected `+`, not `-`"),
        ("( * -1000 ) ;", "( * -1000 )", 36, "expected `;`, not `-`"),
        ("- fill", "- u0", 18, "`u0` is defined twice"),
        ("DO 2 BY 1", "DO 99999 BY 99999", 28, "more shapes than the limit"),
        ("UNITS DISTANCE MICRONS 1000 ;", "", 7, "must come before any coordinate"),
    ] {
        assert_refused(read(&design, LEF, edited(DEF, old, new)), line, cause);
    }
    assert_refused(read(&design, edited(LEF, "END V12", "END V13"), DEF), 20, "expected the end of `V12`");
    assert_refused(read(&design, edited(LEF, "BUF", "INV"), DEF), 15, "the size and pins of the cell `BUF`");
    assert_refused(
        read(&design, edited(LEF, "PIN Y", "PIN Z").replace("END Y", "END Z"), DEF),
        32,
        "gives `BUF` no pin `Y`",
    );
    assert_refused(read(&design, &LEF[LEF.find("MACRO").unwrap()..], DEF), 0, "no LEF file defines a routing layer");
    assert_refused(read(&design, DEF, DEF), 4, "this is a DEF file");
    assert_refused(read(&design, LEF, LEF), 3, "this is a LEF file");
    for (end, _) in DEF.trim_end().match_indices([' ', '\n']) {
        assert!(read(&design, LEF, &DEF[..end]).is_err(), "cut after {end} bytes");
    }
    let packed = gzip(DEF.as_bytes());
    assert_refused(read(&design, LEF, &packed[..packed.len() / 2]), 0, "damaged or cut off");
}

/// A point of a grid with a pitch of a micron: its column, row and layer.
type GridPoint = [i32; 3];

fn reached(from: GridPoint, steps: &BTreeSet<[GridPoint; 2]>) -> BTreeSet<GridPoint> {
    let mut points = BTreeSet::from([from]);
    while let Some(step) = steps.iter().find(|[a, b]| points.contains(a) != points.contains(b)) {
        points.extend(step);
    }
    points
}

#[test]
fn opens_are_those_that_cutting_each_wire_gives() {
    const PORTS: [&str; 5] = ["a", "y0", "y1", "y2", "y3"];
    let design = design("module m (input a, output y0, y1, y2, y3); assign y0 = a, y1 = a, y2 = a, y3 = a; endmodule");
    let mut cuts_on_rings = 0;
    for seed in 0..40 {
        // A random walk in straight runs, which doubles back on itself and closes rings.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut at: GridPoint = [0, 0, 0];
        let mut steps = BTreeSet::new();
        let mut ports = Vec::new();
        let mut path = String::new();
        for run in 0..25 {
            if run % 6 == 0 {
                ports.push(at);
            }
            let layer = at[2] as usize;
            let mut next = at;
            next[layer] += random.random_range(-3..=3);
            let [low, high] = [at.min(next), at.max(next)];
            for place in low[layer]..high[layer] {
                let mut step = [low, low];
                [step[0][layer], step[1][layer]] = [place, place + 1];
                steps.insert(step);
            }
            steps.insert([[next[0], next[1], 0], [next[0], next[1], 1]]);
            write!(path, "( {} {} ) V12 ", next[0], next[1]).unwrap();
            at = [next[0], next[1], 1 - next[2]];
        }
        let lef = format!(
            "{LEF}\nVIA dot LAYER M1 ; RECT 0 0 0.01 0.01 ; END dot VIA dot2 LAYER M2 ; RECT 0 0 0.01 0.01 ; END dot2"
        );
        let pin = |(name, [x, y, layer]): (&&str, &GridPoint)| {
            format!("- {name} + NET a + VIA {} ( 0 0 ) + PLACED ( {x} {y} ) N ;\n", ["dot", "dot2"][*layer as usize])
        };
        let pins: String = PORTS.iter().zip(&ports).map(pin).collect();
        let def = format!(
            "UNITS DISTANCE MICRONS 1 ; COMPONENTS 0 ; END COMPONENTS PINS 5 ; {pins} END PINS
             NETS 1 ; - a + ROUTED M1 ( 0 0 ) {path} ; END NETS END DESIGN"
        );
        let layout = read(&design, lef, def).unwrap().layout;
        let opens = layout.opens(net(&design, "a")).unwrap();
        for &[from, to] in &steps {
            let rest = steps.iter().copied().filter(|&step| step != [from, to]).collect();
            let driven = reached(ports[0], &rest);
            cuts_on_rings += usize::from(driven.contains(&from) && driven.contains(&to));
            let floating = PORTS.iter().zip(&ports).filter(|(_, at)| !driven.contains(*at)).map(|(&name, _)| name);
            let [x, y] = [0, 1].map(|axis| f64::from(from[axis] + to[axis]) / 2.0);
            let layer = ["M1", "V1", "M2"][(from[2] + to[2]) as usize];
            let is_here = |spot: Spot| {
                layout.layer_name(Some(spot.layer)) == layer && spot.rect.touches(Rect::from_microns([x, y, x, y]))
            };
            let here = opens.iter().filter(|open| open.spots().any(is_here)).map(|open| names(&design, open.receivers));
            assert_eq!(
                Vec::from_iter(here).join(", "),
                Vec::from_iter(floating).join(" "),
                "seed {seed}: {from:?} {to:?}"
            );
        }
    }
    assert!(cuts_on_rings > 100, "{cuts_on_rings}");
}

#[test]
fn bridges_are_those_that_looking_across_each_gap_gives() {
    const NETS: usize = 300;
    let inputs = Vec::from_iter((0..NETS).map(|net| format!("a{net}"))).join(", ");
    let design = design(&format!("module m (input {inputs}); endmodule"));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    // By column and track, both 150 nm apart: the net whose wire lies there.
    let mut metal = BTreeMap::new();
    let mut pins = String::new();
    let mut nets = String::new();
    let mut free_from = [0; 12];
    for net in 0..NETS {
        let track = random.random_range(0..free_from.len());
        let start = free_from[track] + random.random_range(4..20);
        free_from[track] = start + random.random_range(1..40);
        metal.extend((start..free_from[track]).map(|column| ((column, track), net)));
        let [x0, x1, y] = [start, free_from[track], track].map(|place| 150 * place);
        writeln!(pins, "- a{net} + NET a{net} ;").unwrap();
        writeln!(nets, "- a{net} + ROUTED M1 ( {x0} {y} 0 ) ( {x1} * 0 ) ;").unwrap();
    }
    let def = format!(
        "UNITS DISTANCE MICRONS 1000 ; COMPONENTS 0 ; END COMPONENTS PINS 1 ; {pins} END PINS NETS 1 ; {nets} END NETS END DESIGN"
    );
    let layout = read(&design, LEF, def).unwrap().layout;
    let mut expected = BTreeMap::new();
    for (&(column, track), &net) in &metal {
        // Three tracks leave a gap of 350 nm, and four one of more than two pitches.
        if let Some((tracks, &other)) = (1..=3).find_map(|tracks| Some((tracks, metal.get(&(column, track + tracks))?)))
        {
            for pair in [[net, other], [other, net]] {
                *expected.entry(pair.map(|net| site(&design, &format!("a{net}")))).or_default() +=
                    150.0 / (150 * tracks - 100) as f64;
            }
        }
    }
    let mut found = BTreeMap::new();
    for name in (0..NETS).map(|net| format!("a{net}")) {
        let neighbours = layout.neighbours(net(&design, &name)).unwrap();
        found.extend(neighbours.iter().map(|other| ([site(&design, &name), other.driver], other.weight)));
    }
    assert!(expected.len() > NETS && found.keys().eq(expected.keys()));
    assert!(found.values().zip(expected.values()).all(|(found, expected): (_, &f64)| (found - expected).abs() < 1e-6));
}

pub(crate) fn sample_design(block: &str) -> Design {
    let data = shared().join("data");
    let netlist = bytes(data.join("layout").join(block).join("netlist.v.gz"));
    let library = bytes(data.join("liberty/sky130_fd_sc_hd__tt_025C_1v80.lib.gz"));
    Design::read(&[Source::new("netlist", &netlist)], &[Source::new("library", &library)], None).unwrap()
}

pub(crate) fn sample_layout(design: &Design, block: &str) -> Result<LayoutFiles, InputError> {
    let files = ["sky130hd.tlef", "sky130_fd_sc_hd.lef.gz", &format!("{block}/layout.def.gz")];
    let [technology, cells, def] = files.map(|name| bytes(shared().join("data/layout").join(name)));
    read_layout(design, &[Source::new("tlef", &technology), Source::new("lef", &cells)], Source::new("def", &def))
}

#[test]
#[ignore = "needs ../shared"]
fn real_blocks_match_their_own_netlists_only() {
    for (block, other) in [("mbist1", "glbl_cfg"), ("glbl_cfg", "mbist1")] {
        let design = sample_design(block);
        let LayoutFiles { matching, warnings, .. } = sample_layout(&design, block).unwrap();
        assert_eq!(warnings, []);
        assert!(matching.routed_nets > 1700 && matching.routed_nets == matching.nets, "{matching:?}");
        assert!(sample_layout(&design, other).unwrap_err().cause.contains("another design or revision"));
    }
}
