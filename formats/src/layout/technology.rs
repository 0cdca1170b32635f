//! What the LEF files define, and a DEF file adds to.

use std::collections::HashMap;

use faultline_core::{Layer, LayerId, LayerRect, Xy};

use super::words::Words;
use crate::error::{ReadResult, quote};
use crate::words::unquoted;

pub(super) type NameMap<T> = HashMap<String, T, foldhash::fast::RandomState>;

#[derive(Default)]
pub(super) struct Technology {
    pub(super) layers: Vec<Layer>,
    pub(super) layer_ids: NameMap<LayerId>,
    pub(super) vias: NameMap<ViaShapes>,
    pub(super) rules: NameMap<WidthRule>,
    pub(super) macros: Vec<Macro>,
    pub(super) macro_rows: NameMap<u32>,
}

#[derive(Default)]
pub(super) struct ViaShapes {
    pub(super) shapes: Vec<LayerRect>,
    /// How many cuts one shape on the cut layer stands for, if more than one.
    pub(super) array_cuts: u32,
}

/// A non-default rule: the width of wires on the layers that it names.
pub(super) type WidthRule = HashMap<LayerId, i32>;

/// A library cell.
#[derive(Default)]
pub(super) struct Macro {
    pub(super) name: String,
    pub(super) size: Xy,
    /// Sorted by name.
    pub(super) pins: Vec<MacroPin>,
}

pub(super) struct MacroPin {
    pub(super) name: String,
    /// From the lower left corner of the cell.
    pub(super) shapes: Vec<LayerRect>,
}

impl Technology {
    /// Steps over the name of a layer. `None` if no LEF file defines it.
    pub(super) fn read_any_layer(&self, words: &mut Words) -> ReadResult<Option<LayerId>> {
        let layer = self.layer_ids.get(words.name()?).copied();
        words.advance().map(|()| layer)
    }

    pub(super) fn read_layer(&self, words: &mut Words) -> ReadResult<LayerId> {
        match self.layer_ids.get(words.name()?) {
            Some(&layer) => words.advance().map(|()| layer),
            None => Err(words.error(format!("no LEF file defines the layer {}", quote(words.word())))),
        }
    }

    /// The via that the word names. The cursor stays on it.
    pub(super) fn via(&self, words: &Words) -> ReadResult<&ViaShapes> {
        let unknown = || words.error(format!("neither a LEF file nor VIAS defines the via {}", quote(words.word())));
        self.vias.get(words.name()?).ok_or_else(unknown)
    }
}

/// The marks that a file writes in names.
#[derive(Clone, Copy)]
pub(super) struct Spelling {
    divider: char,
    bus: [char; 2],
}

impl Default for Spelling {
    fn default() -> Self {
        Spelling { divider: '/', bus: ['[', ']'] }
    }
}

impl Spelling {
    pub(super) const KEYWORDS: &[&str] = &["DIVIDERCHAR", "BUSBITCHARS"];

    /// Reads a statement that starts with one of [`Self::KEYWORDS`].
    pub(super) fn read(&mut self, words: &mut Words) -> ReadResult {
        let is_divider = words.is("DIVIDERCHAR");
        words.advance()?;
        match unquoted(words.word()).chars().take(3).collect::<Vec<_>>()[..] {
            [divider] if is_divider => self.divider = divider,
            [open, close] if !is_divider => self.bus = [open, close],
            _ => {
                return Err(words.expected(if is_divider {
                    "one character in quotes"
                } else {
                    "two characters in quotes"
                }));
            }
        }
        words.advance()?;
        words.expect(";")
    }

    /// A name without escapes and with the usual marks. Tools differ in which marks they escape, so that is not kept.
    pub(super) fn plain<'b>(self, name: &'b str, buffer: &'b mut String) -> &'b str {
        if self.divider == '/' && self.bus == ['[', ']'] && !name.contains('\\') {
            return name;
        }
        buffer.clear();
        buffer.extend(name.chars().filter(|&c| c != '\\').map(|c| match c {
            c if c == self.divider => '/',
            c if c == self.bus[0] => '[',
            c if c == self.bus[1] => ']',
            c => c,
        }));
        buffer
    }
}
