//! Writes STDF for the tests, field by field.

/// The STR layouts, and the forms of the second one's maps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum StrStyle {
    Indexed,
    IndexedPacked,
    Flagged,
    FlaggedWithMaps,
}

pub(crate) const FORMS: [StrStyle; 4] =
    [StrStyle::Indexed, StrStyle::IndexedPacked, StrStyle::Flagged, StrStyle::FlaggedWithMaps];

#[derive(Clone, Copy, Default)]
pub(crate) struct StrFail {
    pub(crate) pin: u64,
    /// A cycle, or with `bit` a pattern.
    pub(crate) when: u64,
    pub(crate) bit: Option<u64>,
    pub(crate) expected: bool,
}

#[derive(Clone, Default)]
pub(crate) struct StrTest {
    pub(crate) site: u64,
    pub(crate) fails: Vec<StrFail>,
    /// Failures that were detected and not logged.
    pub(crate) lost: u64,
    pub(crate) cycles_run: u64,
    pub(crate) cycle_base: u64,
    pub(crate) limit: Option<(u64, u64)>,
    pub(crate) mask: Option<u8>,
    /// FMU_FLG says that the mask is the one before.
    pub(crate) inherits_mask: bool,
    /// Each `pin` is written as a CHN_NUM.
    pub(crate) names_chains: bool,
    /// TEST_FLG. A test with failures is flagged as failed besides.
    pub(crate) flags: u8,
}

/// In TEST_FLG.
pub(crate) const FAILED: u8 = 0x80;
/// Values of PART_FLG.
pub(crate) const PART_PASSED: u8 = 0;
pub(crate) const PART_FAILED: u8 = 8;

/// How many rows go in one record.
const RECORD_ROWS: usize = 50;

pub(crate) struct StdfWriter {
    pub(crate) bytes: Vec<u8>,
    body: Vec<u8>,
    form: StrStyle,
    big_endian: bool,
}

impl StdfWriter {
    /// A file of lot `L7`, wafer `W3`, with these pins numbered from 1, and one sequence of these pattern files.
    pub(crate) fn new(form: StrStyle, big_endian: bool, pins: &[&str], files: &[(u64, &str)]) -> Self {
        let mut file = Self { bytes: Vec::new(), body: Vec::new(), form, big_endian };
        file.raw(&[if big_endian { 1 } else { 2 }, 4]).end(0, 10);
        file.raw(&[1]).text("V4-2007").end(0, 30);
        file.raw(&[0; 15]).text("L7").text("alu").end(1, 10);
        file.raw(&[1, 255, 0, 0, 0, 0]).text("W3").end(2, 10);
        for (index, name) in (1..).zip(pins) {
            file.numbers(2, [index, 0])
                .text("channel")
                .text("")
                .text(if index == 1 { "tester_name" } else { name })
                .end(1, 60);
        }
        file.prefix(0, 1).numbers(2, [1, 1, 1]).text(pins[0]).end(1, 91);
        file.prefix(0, 1).numbers(2, [1]).text("burst").raw(&[15]).numbers(2, [files.len() as u64; 2]);
        file.numbers(8, files.iter().map(|file| file.0)).numbers(8, files.iter().map(|_| 0));
        files.iter().fold(&mut file, |file, (_, name)| file.text(name)).end(1, 90);
        file
    }

    pub(crate) fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.body.extend(bytes);
        self
    }

    fn numbers(&mut self, width: usize, values: impl IntoIterator<Item = u64>) -> &mut Self {
        for value in values {
            if self.big_endian {
                self.raw(&value.to_be_bytes()[8 - width..])
            } else {
                self.raw(&value.to_le_bytes()[..width])
            };
        }
        self
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.raw(&[text.len() as u8]).raw(text.as_bytes())
    }

    pub(crate) fn end(&mut self, kind: u8, sub: u8) -> &mut Self {
        let body = std::mem::take(&mut self.body);
        self.numbers(2, [body.len() as u64]).raw(&[kind, sub]).raw(&body);
        self.bytes.append(&mut self.body);
        self
    }

    fn is_indexed(&self) -> bool {
        matches!(self.form, StrStyle::Indexed | StrStyle::IndexedPacked)
    }

    fn prefix(&mut self, index: usize, total: usize) -> &mut Self {
        if self.is_indexed() {
            self.raw(&[index as u8 + 1, total as u8])
        } else {
            self.raw(&[(index + 1 < total).into()])
        }
    }

    pub(crate) fn open(&mut self, site: u8) -> &mut Self {
        self.raw(&[1, site]).end(5, 10)
    }

    pub(crate) fn close(&mut self, site: u8, x: i16, y: i16) -> &mut Self {
        self.close_as(PART_FAILED, site, x, y)
    }

    pub(crate) fn close_as(&mut self, flags: u8, site: u8, x: i16, y: i16) -> &mut Self {
        self.raw(&[1, site, flags]).numbers(2, [1, 5, 5, x.cast_unsigned().into(), y.cast_unsigned().into()]);
        self.numbers(4, [0]).text(&format!("part{site}")).end(5, 20)
    }

    pub(crate) fn start_wafer(&mut self, name: &str, time: u64) -> &mut Self {
        self.raw(&[1, 255]).numbers(4, [time]).text(name).end(2, 10)
    }

    /// A part on site 1 with this one test.
    pub(crate) fn part(&mut self, test: &StrTest) -> &mut Self {
        self.open(1).test(&StrTest { site: 1, ..test.clone() }).close(1, 0, 0)
    }

    /// Continuation records have zeros for a header.
    pub(crate) fn test(&mut self, test: &StrTest) -> &mut Self {
        let total = test.fails.len().div_ceil(RECORD_ROWS).max(1);
        for index in 0..total {
            self.prefix(index, total);
            let header = if index == 0 {
                test.clone()
            } else {
                StrTest { names_chains: test.names_chains, ..StrTest::default() }
            };
            self.header(&header, u64::from(index == 0));
            let fails = test.fails.chunks(RECORD_ROWS).nth(index).unwrap_or_default();
            let when = fails.iter().map(|fail| fail.when - test.cycle_base).collect();
            if self.is_indexed() {
                self.indexed(&header, fails, when)
            } else {
                self.flagged(&header, flagged_arrays(&header, fails, when))
            };
            self.end(15, 30);
        }
        self
    }

    /// In the second layout: the arrays end to end, cut into records of that many entries.
    pub(crate) fn split_test(&mut self, test: &StrTest, entries: usize) -> &mut Self {
        let mut left = flagged_arrays(test, &test.fails, test.fails.iter().map(|fail| fail.when).collect());
        let total = left.iter().map(Vec::len).sum::<usize>().div_ceil(entries);
        for index in 0..total {
            let mut room = entries;
            let arrays = left.each_mut().map(|array| {
                let taken: Vec<u64> = array.drain(..room.min(array.len())).collect();
                room -= taken.len();
                taken
            });
            self.prefix(index, total).header(test, 1);
            self.flagged(test, arrays);
            self.end(15, 30);
        }
        self
    }

    /// A CDR with no cells.
    pub(crate) fn chain(&mut self, index: u64, name: &str, scan_out: u64) -> &mut Self {
        self.prefix(0, 1)
            .numbers(2, [index])
            .text(name)
            .numbers(4, [9])
            .numbers(2, [0, scan_out])
            .raw(&[0; 5])
            .end(1, 94)
    }

    fn header(&mut self, test: &StrTest, first: u64) {
        let logged = test.fails.len() as u64;
        let flags = test.flags | if logged > 0 { FAILED } else { 0 };
        self.numbers(4, [700 * first]).numbers(1, [first, test.site]).numbers(2, [first]).raw(&[flags]);
        self.raw(&[0; 6]).raw(&[if test.mask.is_some() { 4 } else { 8 * u8::from(test.inherits_mask) }]);
        match (test.mask, self.form) {
            (Some(mask), _) => self.numbers(2, [8]).raw(&[mask]),
            (None, StrStyle::FlaggedWithMaps) => self.numbers(2, [0]),
            (None, _) => self,
        };
        self.numbers(2, (self.form == StrStyle::FlaggedWithMaps).then_some(0));
        self.numbers(8, [test.cycles_run]).numbers(4, [logged + test.lost, logged]).numbers(8, [test.cycle_base]);
    }

    fn limits(&mut self, test: &StrTest) -> &mut Self {
        self.numbers(2, test.limit.map(|limit| limit.0)).numbers(4, test.limit.map(|limit| limit.1))
    }

    fn indexed(&mut self, test: &StrTest, fails: &[StrFail], when: Vec<u64>) {
        let states = |invert: bool| -> Vec<u8> {
            let levels = fails.iter().map(|fail| u8::from(fail.expected != invert)).collect::<Vec<_>>();
            match self.form {
                StrStyle::IndexedPacked => {
                    levels.chunks(2).map(|two| two[0] | two.get(1).map_or(0, |high| high << 4)).collect()
                }
                _ => levels.iter().map(|&level| b"LH"[usize::from(level)]).collect(),
            }
        };
        let captured = states(true);
        let expected = states(false);
        let by_pattern = fails.iter().any(|fail| fail.bit.is_some());
        let absent = if by_pattern { 0b0010_0001 } else { 0b1110_0000 } | if test.names_chains { 0b010 } else { 0b100 };
        self.numbers(2, [0]).raw(&[absent]).numbers(2, [1]);
        self.numbers(4, [fails.len() as u64]).numbers(2, [test.limit.is_some().into()]);
        let (bits, alphabet) = if self.form == StrStyle::IndexedPacked { (4, "LH") } else { (8, "") };
        self.raw(&[bits])
            .text(alphabet)
            .numbers(2, [expected.len() as u64])
            .raw(&[0; 4])
            .limits(test)
            .text("vdd")
            .text("0.9");
        let (cycles, patterns) = if by_pattern { (Vec::new(), when) } else { (when, Vec::new()) };
        self.numbers(4, cycles).numbers(2, fails.iter().map(|fail| fail.pin)).raw(&captured).raw(&expected);
        self.numbers(4, patterns).numbers(4, fails.iter().filter_map(|fail| fail.bit));
    }

    fn flagged(&mut self, test: &StrTest, arrays: [Vec<u64>; 8]) {
        self.numbers(4, [0])
            .numbers(2, [1, test.limit.is_some().into()])
            .raw(&[8, 1, 2, 2, 4, 0, 0, 0, 0])
            .numbers(2, [0]);
        self.limits(test).text("vdd=0.9");
        for (width, values) in [8, 1, 2, 1, 1, 0, 2, 4].into_iter().zip(arrays) {
            self.numbers(2, [values.len() as u64]).numbers(width, values);
        }
        self.raw(&[0; 8]);
    }
}

/// From CYC_OFST to BIT_POS.
fn flagged_arrays(test: &StrTest, fails: &[StrFail], when: Vec<u64>) -> [Vec<u64>; 8] {
    let bits: Vec<u64> = fails.iter().filter_map(|fail| fail.bit).collect();
    let (cycles, patterns) = if bits.is_empty() { (when, Vec::new()) } else { (Vec::new(), when) };
    let states = |invert: bool| fails.iter().map(|fail| b"LH"[usize::from(fail.expected != invert)].into()).collect();
    let places = fails.iter().map(|fail| fail.pin).collect();
    let (pins, chains) = if test.names_chains { (Vec::new(), places) } else { (places, Vec::new()) };
    [cycles, pins, chains, states(false), states(true), Vec::new(), patterns, bits]
}
