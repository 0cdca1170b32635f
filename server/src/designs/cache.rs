//! Values that are costly to load, kept under a memory budget. Each is loaded once, however many ask at a time.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::error::{Error, Result};

/// A value and its size in bytes.
type Cell = OnceCell<(Arc<dyn Any + Send + Sync>, usize)>;
/// Each cell with the tick of its last use.
type Cells = HashMap<String, (Arc<Cell>, u64)>;

pub(crate) struct Cache {
    /// With the latest tick.
    state: Mutex<(Cells, u64)>,
    budget: u64,
}

impl Cache {
    pub(crate) fn new(budget: u64) -> Self {
        Self { state: Mutex::default(), budget }
    }

    /// The value under `key`. If it is not here, `load` gives it and its size.
    pub(crate) fn get<T: Any + Send + Sync>(
        &self,
        key: &str,
        load: impl Future<Output = Result<(T, usize)>>,
    ) -> impl Future<Output = Result<Arc<T>>> {
        // Each layer that holds a future holds a copy of its state, and loads nest. Unboxed, they outgrow a stack.
        self.get_boxed(key, Box::pin(load))
    }

    async fn get_boxed<T: Any + Send + Sync>(
        &self,
        key: &str,
        load: impl Future<Output = Result<(T, usize)>>,
    ) -> Result<Arc<T>> {
        let cell = {
            let (cells, tick) = &mut *self.state.lock();
            let entry = cells.entry(key.to_owned()).or_default();
            *tick += 1;
            entry.1 = *tick;
            entry.0.clone()
        };
        let fresh = !cell.initialized();
        let erased = || async { load.await.map(|(value, bytes)| (Arc::new(value) as _, bytes)) };
        let value = cell.get_or_try_init(erased).await.map(|(value, _)| value.clone());
        drop(cell);
        if fresh {
            self.trim();
        }
        value?.downcast().map_err(|_| Error::Internal("two kinds of resource share an id".into()))
    }

    /// Drops the least recently used values until the rest fit. One that is in use stays: dropping it would
    /// free nothing, and a design's pattern sets could end up with different copies of its netlist.
    fn trim(&self) {
        let (cells, _) = &mut *self.state.lock();
        cells.retain(|_, (cell, _)| cell.initialized() || Arc::strong_count(cell) > 1);
        let idle = |cell: &Arc<Cell>| {
            Arc::strong_count(cell) == 1 && cell.get().is_some_and(|it| Arc::strong_count(&it.0) == 1)
        };
        while bytes(cells) > self.budget
            && let Some((key, _)) = cells.iter().filter(|(_, (cell, _))| idle(cell)).min_by_key(|(_, (_, tick))| *tick)
        {
            cells.remove(&key.clone());
        }
    }

    pub(crate) fn forget(&self, prefix: &str) {
        self.state.lock().0.retain(|key, _| !key.starts_with(prefix));
    }

    pub(crate) fn bytes(&self) -> u64 {
        bytes(&self.state.lock().0)
    }
}

fn bytes(cells: &Cells) -> u64 {
    cells.values().filter_map(|(cell, _)| cell.get()).map(|(_, bytes)| *bytes as u64).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_least_recently_used_idle_value_goes_first() {
        let cache = Cache::new(30);
        let get = async |key: &str, version: u8| *cache.get(key, async { Ok((version, 10)) }).await.unwrap();
        let _in_use = cache.get("a", async { Ok((1u8, 10)) }).await.unwrap();
        for key in ["b", "c", "b", "d"] {
            get(key, 1).await;
        }
        assert_eq!([get("a", 2).await, get("b", 2).await, get("d", 2).await, get("c", 2).await], [1, 1, 1, 2]);
        assert_eq!(cache.bytes(), 30);
    }
}
