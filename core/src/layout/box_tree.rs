//! Finds the rectangles that touch a window: an R-tree, packed once into flat arrays.
//!
//! It holds only numbers, and takes about six bytes a rectangle, since a layout has tens of millions. Rectangles are
//! sorted by their size before their place, so that a long wire does not stretch the boxes of its short neighbours.

use smallvec::SmallVec;

use super::rect::Rect;

const CHILDREN: usize = 8;

#[derive(Debug, Default)]
pub(super) struct BoxTree {
    items: Vec<u32>,
    /// Each box of the first level holds [`CHILDREN`] items, and each of a later one as many boxes of the level before.
    levels: Vec<Vec<Rect>>,
}

/// An item, or a box of the level `height - 1`.
struct TreeNode {
    height: usize,
    position: usize,
}

impl BoxTree {
    pub(super) fn new(mut items: Vec<u32>, rect_of: impl Fn(u32) -> Rect) -> BoxTree {
        items.sort_by_cached_key(|&item| sort_key(rect_of(item)));
        items.shrink_to_fit();
        let mut levels = Vec::new();
        let leaves =
            items.chunks(CHILDREN).filter_map(|leaf| leaf.iter().map(|&item| rect_of(item)).reduce(Rect::union));
        let mut level: Vec<Rect> = leaves.collect();
        while level.len() > 1 {
            let above = level.chunks(CHILDREN).filter_map(|boxes| boxes.iter().copied().reduce(Rect::union)).collect();
            levels.push(std::mem::replace(&mut level, above));
        }
        levels.push(level);
        BoxTree { items, levels }
    }

    pub(super) fn touching(&self, window: Rect, rect_of: impl Fn(u32) -> Rect) -> impl Iterator<Item = u32> {
        let mut pending = SmallVec::<[TreeNode; 32]>::new();
        if !self.items.is_empty() {
            pending.push(TreeNode { height: self.levels.len(), position: 0 });
        }
        std::iter::from_fn(move || {
            loop {
                let node = pending.pop()?;
                let Some(height) = node.height.checked_sub(1) else { return Some(self.items[node.position]) };
                let boxes = height.checked_sub(1).map(|level| &self.levels[level]);
                let first = node.position * CHILDREN;
                for position in first..boxes.map_or(self.items.len(), Vec::len).min(first + CHILDREN) {
                    let rect = boxes.map_or_else(|| rect_of(self.items[position]), |boxes| boxes[position]);
                    if rect.touches(window) {
                        pending.push(TreeNode { height, position });
                    }
                }
            }
        })
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.items[..]) + self.levels.iter().map(|level| size_of_val(&level[..])).sum::<usize>()
    }
}

/// The width and the height in powers of four from a micron up, and then the centre along a Z-order curve.
fn sort_key(rect: Rect) -> u64 {
    let size_class = |size: i32| u64::from(size.max(1024).ilog2() / 2 - 5);
    let centre = rect.centre();
    size_class(rect.width()) << 60 | size_class(rect.height()) << 56 | spread(centre.x) << 1 | spread(centre.y)
}

/// The top 28 bits of a coordinate, with a zero before each.
fn spread(coordinate: i32) -> u64 {
    let mut bits = u64::from(coordinate.abs_diff(i32::MIN) >> 4);
    bits = (bits | bits << 16) & 0x0000_ffff_0000_ffff;
    bits = (bits | bits << 8) & 0x00ff_00ff_00ff_00ff;
    bits = (bits | bits << 4) & 0x0f0f_0f0f_0f0f_0f0f;
    bits = (bits | bits << 2) & 0x3333_3333_3333_3333;
    (bits | bits << 1) & 0x5555_5555_5555_5555
}
