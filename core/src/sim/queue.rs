//! The event queue: a set of numbers that gives up its lowest first.
//!
//! Nodes are in topological order, so a bit set does what a queue for each level would. A second bit set marks the
//! words in use, which lets a search skip 4,096 idle nodes at a time.

#[derive(Debug)]
pub(crate) struct Queue {
    words: Vec<u64>,
    used_words: Vec<u64>,
    /// No word before this one has a bit set.
    cursor: usize,
}

impl Queue {
    pub(crate) fn new(capacity: usize) -> Queue {
        let words = capacity / 64 + 1;
        Queue { words: vec![0; words], used_words: vec![0; words.div_ceil(64)], cursor: words - 1 }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, item: usize) {
        self.push_later(item);
        self.rewind(item);
    }

    /// Acts as if `item` were the last one popped.
    #[inline(always)]
    pub(crate) fn rewind(&mut self, item: usize) {
        self.cursor = self.cursor.min(item / 64);
    }

    /// Adds an item that is higher than the last one popped.
    #[inline(always)]
    pub(crate) fn push_later(&mut self, item: usize) {
        self.words[item / 64] |= 1 << (item % 64);
        self.used_words[item / 4096] |= 1 << (item / 64 % 64);
    }

    pub(crate) fn clear(&mut self) {
        while self.pop().is_some() {
            self.words[self.cursor] = 0;
        }
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<usize> {
        loop {
            let word = self.words[self.cursor];
            if word != 0 {
                self.words[self.cursor] = word & (word - 1);
                return Some(self.cursor * 64 + word.trailing_zeros() as usize);
            }
            let first = self.cursor / 64;
            self.used_words[first] &= !(1 << (self.cursor % 64));
            let Some(offset) = self.used_words[first..].iter().position(|&used| used != 0) else {
                self.cursor = self.words.len() - 1;
                return None;
            };
            self.cursor = (first + offset) * 64 + self.used_words[first + offset].trailing_zeros() as usize;
        }
    }
}
