//! A random design with its SDF file, and an event-driven simulator of its dies that shares nothing with core's.
//!
//! Times are in picoseconds. A cell swallows a pulse that is shorter than its delay, as in Verilog.

use std::collections::BTreeMap;
use std::fmt::Write;

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

const PINS: [&str; 3] = ["A", "B", "C"];

struct CellType {
    name: &'static str,
    inputs: usize,
    liberty: &'static str,
    function: fn(&[bool]) -> bool,
}

static CELL_TYPES: [CellType; 6] = [
    CellType { name: "INV", inputs: 1, liberty: "!A", function: |pins| !pins[0] },
    CellType { name: "NAND2", inputs: 2, liberty: "!(A&B)", function: |pins| !(pins[0] && pins[1]) },
    CellType { name: "NOR2", inputs: 2, liberty: "!(A|B)", function: |pins| !(pins[0] || pins[1]) },
    CellType { name: "XOR2", inputs: 2, liberty: "(A&!B)|(!A&B)", function: |pins| pins[0] != pins[1] },
    CellType { name: "AOI21", inputs: 3, liberty: "!((A&B)|C)", function: |pins| !(pins[0] && pins[1] || pins[2]) },
    CellType { name: "MUX2", inputs: 3, liberty: "(A&!C)|(B&C)", function: |pins| pins[usize::from(pins[2])] },
];

/// A time to fall and a time to rise.
type ByLevel = [f64; 2];

#[derive(Clone)]
struct Pin {
    net: usize,
    wire: ByLevel,
    /// To the output, by the level of the cell's next pin. For a flip-flop, both are the setup time.
    through: [ByLevel; 2],
}

/// The cell at position `n` drives net `n`. The flip-flops come first, and have no type.
#[derive(Clone)]
struct Cell {
    cell_type: Option<&'static CellType>,
    pins: Vec<Pin>,
    /// Of a flip-flop: which of the two clock buffers drives it, and its delay from the clock.
    branch: usize,
    from_clock: ByLevel,
}

#[derive(Clone)]
pub(crate) struct TimedChip {
    pub(crate) flip_flops: usize,
    cells: Vec<Cell>,
    clock_buffers: [f64; 2],
}

/// Where an event happens: on an input of a cell, or on its output.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Terminal {
    cell: usize,
    pin: Option<usize>,
}

struct Agenda {
    /// By cell and then by terminal, the times of the events that have been scheduled.
    pending: Vec<[Vec<u64>; 4]>,
    /// By the time in femtoseconds.
    events: BTreeMap<(u64, Terminal), bool>,
}

impl Agenda {
    fn schedule(&mut self, terminal: Terminal, level: bool, time: f64, cancel_from: f64) {
        let pending = &mut self.pending[terminal.cell][terminal.pin.unwrap_or(PINS.len())];
        for cancelled in pending.extract_if(.., |&mut due| due >= (1e3 * cancel_from) as u64) {
            self.events.remove(&(cancelled, terminal));
        }
        pending.push((1e3 * time) as u64);
        self.events.insert(((1e3 * time) as u64, terminal), level);
    }
}

impl TimedChip {
    pub(crate) fn random(random: &mut Xoshiro256PlusPlus, flip_flops: usize, gates: usize) -> TimedChip {
        let times = |random: &mut Xoshiro256PlusPlus, least: u32, most: u32| {
            [(); 2].map(|()| f64::from(random.random_range(least..most)))
        };
        let mut cells = Vec::new();
        let mut unread: Vec<usize> = Vec::new();
        for cell in 0..flip_flops + gates {
            let cell_type = CELL_TYPES.choose(random).filter(|_| cell >= flip_flops);
            let mut pins: Vec<Pin> = Vec::new();
            while pins.len() < cell_type.map_or(1, |cell_type| cell_type.inputs) {
                // Taking up the unread nets makes long paths, and leaves little logic that nothing observes.
                let is_plentiful = cell_type.is_some() && unread.len() > flip_flops * 3 / 4;
                let net = if is_plentiful { *unread.choose(random).unwrap() } else { random.random_range(0..=cell) };
                if cell_type.is_some() && (net == cell || pins.iter().any(|pin| pin.net == net)) {
                    continue;
                }
                unread.retain(|&other| other != net);
                let first = times(random, 40, 220);
                let is_conditional = cell_type.is_some_and(|cell_type| cell_type.name == "XOR2");
                let through = [first, if is_conditional { times(random, 40, 220) } else { first }];
                pins.push(Pin { net, wire: times(random, 0, 40), through });
            }
            cells.push(Cell {
                cell_type,
                pins,
                branch: random.random_range(0..2),
                from_clock: times(random, 150, 300),
            });
            unread.push(cell);
        }
        for flip_flop in &mut cells[..flip_flops] {
            flip_flop.pins[0].net = unread.pop().unwrap_or_else(|| flip_flops + random.random_range(0..gates));
        }
        TimedChip { flip_flops, cells, clock_buffers: [300.0, 420.0] }
    }

    pub(crate) fn liberty() -> String {
        let mut text = String::from(
            "library (timed) { cell (DFF) { ff (IQ, IQN) { next_state : A; clocked_on : CK; }
             pin (A, CK) { direction : input; } pin (Y) { direction : output; function : IQ; } }
             cell (BUF) { pin (A) { direction : input; } pin (Y) { direction : output; function : A; } }\n",
        );
        for CellType { name, inputs, liberty, .. } in &CELL_TYPES {
            let inputs = format!("pin ({}) {{ direction : input; }}", PINS[..*inputs].join(", "));
            let output = format!("pin (Y) {{ direction : output; function : \"{liberty}\"; }}");
            writeln!(text, "cell ({name}) {{ {inputs} {output} }}").unwrap();
        }
        text + "}"
    }

    pub(crate) fn verilog(&self) -> String {
        let mut text = String::from("module chip (input ck);\nBUF b0 (.A(ck), .Y(ck0));\nBUF b1 (.A(ck), .Y(ck1));\n");
        for (index, cell) in self.cells.iter().enumerate() {
            let mut pins: String =
                PINS.iter().zip(&cell.pins).map(|(name, pin)| format!(".{name}(n{}), ", pin.net)).collect();
            if cell.cell_type.is_none() {
                write!(pins, ".CK(ck{}), ", cell.branch).unwrap();
            }
            writeln!(text, "{} c{index} ({pins}.Y(n{index}));", cell.type_name()).unwrap();
        }
        text + "endmodule\n"
    }

    pub(crate) fn sdf(&self) -> String {
        let values = |[fall, rise]: ByLevel| format!("({rise}) ({fall})");
        let mut wires = String::new();
        let mut cells = String::new();
        for (branch, delay) in self.clock_buffers.iter().enumerate() {
            writeln!(wires, "(INTERCONNECT ck b{branch}/A (0))").unwrap();
            let path = format!("(DELAY (ABSOLUTE (IOPATH A Y ({delay}))))");
            writeln!(cells, "(CELL (CELLTYPE \"BUF\") (INSTANCE b{branch}) {path})").unwrap();
        }
        for (index, cell) in self.cells.iter().enumerate() {
            let mut paths = String::new();
            let mut checks = String::new();
            for (position, (name, pin)) in PINS.iter().zip(&cell.pins).enumerate() {
                writeln!(wires, "(INTERCONNECT c{}/Y c{index}/{name} {})", pin.net, values(pin.wire)).unwrap();
                if cell.cell_type.is_none() {
                    writeln!(wires, "(INTERCONNECT b{}/Y c{index}/CK (0))", cell.branch).unwrap();
                    paths = format!("(IOPATH (posedge CK) Y {})", values(cell.from_clock));
                    let [fall, rise] = pin.through[0];
                    checks = format!("(TIMINGCHECK (SETUP (posedge A) CK ({rise})) (SETUP (negedge A) CK ({fall})))");
                    continue;
                }
                write!(paths, "(IOPATH {name} Y {})", values(pin.through[0])).unwrap();
                if pin.through[1] != pin.through[0] {
                    let next = PINS[(position + 1) % cell.pins.len()];
                    write!(paths, "(COND {next}==1'b1 (IOPATH {name} Y {}))", values(pin.through[1])).unwrap();
                }
            }
            let head = format!("(CELLTYPE \"{}\") (INSTANCE c{index})", cell.type_name());
            writeln!(cells, "(CELL {head} (DELAY (ABSOLUTE {paths})) {checks})").unwrap();
        }
        let top = format!("(CELL (CELLTYPE \"chip\") (INSTANCE) (DELAY (ABSOLUTE\n{wires})))");
        format!("(DELAYFILE (DIVIDER /) (TIMESCALE 1ps)\n{top}\n{cells})")
    }

    /// A die on which each delay of the logic is off by up to this share.
    pub(crate) fn varied(&self, random: &mut Xoshiro256PlusPlus, spread: f64) -> TimedChip {
        let mut die = self.clone();
        for cell in &mut die.cells {
            let factor = 1.0 + spread * random.random_range(-1.0..1.0);
            let of_pins = cell.pins.iter_mut().flat_map(|pin| pin.through.iter_mut().chain([&mut pin.wire]));
            of_pins.chain([&mut cell.from_clock]).flatten().for_each(|time| *time *= factor);
        }
        die
    }

    /// Slows the falling edges, the rising ones or both, in a gate or on a wire into one. Gives the pin's name.
    pub(crate) fn add_defect(&mut self, random: &mut Xoshiro256PlusPlus, extra: f64) -> String {
        let edges: &[usize] = [&[0][..], &[1], &[0, 1]].choose(random).unwrap();
        let index = random.random_range(self.flip_flops..self.cells.len());
        let pins = &mut self.cells[index].pins;
        let slow = |times: &mut ByLevel| edges.iter().for_each(|&edge| times[edge] += extra);
        if random.random() {
            pins.iter_mut().flat_map(|pin| &mut pin.through).for_each(slow);
            return format!("c{index}/Y");
        }
        let pin = random.random_range(0..pins.len());
        slow(&mut pins[pin].wire);
        format!("c{index}/{}", PINS[pin])
    }

    /// What the flip-flops hold after a load, a launch, and a capture this much later.
    pub(crate) fn capture(&self, load: &[bool], period: f64) -> Vec<bool> {
        let mut nets = load.to_vec();
        for cell in &self.cells[self.flip_flops..] {
            nets.push(cell.output(&Vec::from_iter(cell.pins.iter().map(|pin| nets[pin.net]))));
        }
        let mut pins: Vec<Vec<bool>> =
            self.cells.iter().map(|cell| cell.pins.iter().map(|pin| nets[pin.net]).collect()).collect();
        let mut captured: Vec<bool> = pins[..self.flip_flops].iter().map(|pins| pins[0]).collect();
        let mut readers = vec![Vec::new(); self.cells.len()];
        let mut agenda = Agenda { pending: vec![Default::default(); self.cells.len()], events: BTreeMap::new() };
        for (index, cell) in self.cells.iter().enumerate() {
            for (position, pin) in cell.pins.iter().enumerate() {
                readers[pin.net].push((index, position));
            }
            if let Some(&level) = captured.get(index) {
                let time = self.clock_buffers[cell.branch] + cell.from_clock[usize::from(level)];
                agenda.schedule(Terminal { cell: index, pin: None }, level, time, time);
            }
        }
        while let Some(((femtoseconds, terminal), level)) = agenda.events.pop_first() {
            let now = femtoseconds as f64 / 1e3;
            let cell = &self.cells[terminal.cell];
            match terminal.pin {
                None if nets[terminal.cell] != level => {
                    nets[terminal.cell] = level;
                    for &(reader, pin) in &readers[terminal.cell] {
                        let time = now + self.cells[reader].pins[pin].wire[usize::from(level)];
                        agenda.schedule(Terminal { cell: reader, pin: Some(pin) }, level, time, time);
                    }
                }
                None => {}
                Some(_) if cell.cell_type.is_none() => {
                    let setup = cell.pins[0].through[0][usize::from(level)];
                    if now + setup <= self.clock_buffers[cell.branch] + period {
                        captured[terminal.cell] = level;
                    }
                }
                Some(pin) => {
                    let levels = &mut pins[terminal.cell];
                    let before = cell.output(levels);
                    levels[pin] = level;
                    let output = cell.output(levels);
                    if output != before {
                        let times = cell.pins[pin].through[usize::from(levels[(pin + 1) % levels.len()])];
                        agenda.schedule(
                            Terminal { pin: None, ..terminal },
                            output,
                            now + times[usize::from(output)],
                            now,
                        );
                    }
                }
            }
        }
        captured
    }
}

impl Cell {
    fn type_name(&self) -> &'static str {
        self.cell_type.map_or("DFF", |cell_type| cell_type.name)
    }

    fn output(&self, pins: &[bool]) -> bool {
        (self.cell_type.unwrap().function)(pins)
    }
}
