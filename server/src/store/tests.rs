//! The store against a map, through restarts, compactions, torn writes and lost indexes.

use std::collections::BTreeMap;

use faultline_proto::v1 as pb;

use super::*;
use crate::convert::timestamp;

fn record(id: &str, sequence: u64, size: usize) -> pb::Diagnosis {
    let tags = [("padding".into(), "x".repeat(size))].into();
    pb::Diagnosis { id: id.into(), create_time: Some(timestamp(sequence)), tags, ..Default::default() }
}

async fn put(store: &Store, record: pb::Diagnosis) {
    store.write(move |tx| tx.put(&record.id, &record)).await.unwrap();
}

/// Closes the store, lets `meanwhile` at its folder, and opens it again.
async fn reopen(store: Store, meanwhile: impl FnOnce(&Path)) -> Result<Store> {
    store.close().await.unwrap();
    let (folder, shared) = (store.folder().to_owned(), store.shared);
    while Arc::strong_count(&shared) > 1 {
        std::thread::yield_now();
    }
    drop(shared);
    meanwhile(&folder);
    Store::open(&folder, true, 0)
}

fn lose_index(folder: &Path) {
    fs::remove_dir_all(folder.join("index")).unwrap();
}

fn ids(store: &Store) -> Vec<String> {
    store.ids(Table::Diagnosis, "").map(Result::unwrap).collect()
}

#[tokio::test]
async fn records_and_lookups_match_a_map_whatever_happens() {
    let folder = tempfile::tempdir().unwrap();
    let (mut store, mut model) = (Store::open(folder.path(), true, 0).unwrap(), BTreeMap::new());
    for round in 0..24u64 {
        let mut writes = Vec::new();
        for sequence in round * 40..(round + 1) * 40 {
            let [key, action, size, ..] = *blake3::hash(&sequence.to_le_bytes()).as_bytes();
            let (id, fails) = (format!("d-{}", key % 30), action % 5 == 0);
            let new = (action % 3 != 0).then(|| record(&id, sequence, usize::from(size) * 4));
            let before = model.get(&id).cloned();
            match (&new, fails) {
                (Some(new), false) => drop(model.insert(id.clone(), new.clone())),
                (None, false) => drop(model.remove(&id)),
                (_, true) => {}
            }
            let write = store.write(move |tx| {
                assert_eq!(tx.get::<pb::Diagnosis>(&id)?, before);
                new.map_or(tx.delete::<pb::Diagnosis>(&id), |new| tx.put(&id, &new))?;
                if fails { Err(Error::Cancelled) } else { Ok(()) }
            });
            writes.push(async move {
                assert_eq!(format!("{:?}", write.await), if fails { "Err(Cancelled)" } else { "Ok(())" })
            });
        }
        futures_util::future::join_all(writes).await;
        match round % 5 {
            0 => store = reopen(store, |_| {}).await.unwrap(),
            1 => store.compact(round % 2 == 0).await.unwrap(),
            2 => store = reopen(store, lose_index).await.unwrap(),
            _ => store.exclusive(Writer::start_segment).await.unwrap(),
        }
        assert_eq!(store.all::<pb::Diagnosis>("").unwrap(), model.values().cloned().collect::<Vec<_>>());
        let mut sequences: Vec<_> = model.values().map(|it| crate::convert::micros(it.create_time)).collect();
        sequences.sort();
        assert!(store.scan(Lookup::Order, &[], 0..=u64::MAX).map(|entry| entry.unwrap().0).eq(sequences));
    }
    store.compact(true).await.unwrap();
    let live: usize = model.values().map(prost::Message::encoded_len).sum();
    assert!(store.journal_bytes().unwrap() < live as u64 + 1000);
}

#[tokio::test]
async fn a_write_torn_anywhere_is_dropped_whole() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), true, 0).unwrap();
    put(&store, record("d-kept", 1, 10)).await;
    let whole = store.journal_bytes().unwrap();
    for left in [1, 8, 9, 60, 150] {
        store.write(|tx| tx.put("d-a", &record("d-a", 2, 50)).and(tx.put("d-b", &record("d-b", 3, 50)))).await.unwrap();
        let file = store.shared.journal.file(1).unwrap();
        store = reopen(store, |_| file.set_len(whole + left).unwrap()).await.unwrap();
        assert_eq!((ids(&store), store.journal_bytes().unwrap()), (vec!["d-kept".to_owned()], whole));
    }
}

#[tokio::test]
async fn an_index_that_was_open_when_the_machine_went_down_is_not_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), true, 0).unwrap();
    put(&store, record("d-1", 1, 10)).await;
    store.shared.db().remove(Table::Diagnosis.key("d-1")).unwrap();
    let reboot = |folder: &Path| {
        let index = fs::read_dir(folder.join("index")).unwrap().next().unwrap().unwrap().path();
        fs::write(index.join("open"), "an earlier boot").unwrap();
    };
    assert_eq!(ids(&reopen(store, reboot).await.unwrap()), ["d-1"]);
}

#[tokio::test]
async fn damage_is_reported_and_never_read_as_data() {
    use std::os::unix::fs::FileExt;
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), true, 0).unwrap();
    put(&store, record("d-1", 1, 5000)).await;
    store.exclusive(Writer::start_segment).await.unwrap();
    store.shared.journal.file(1).unwrap().write_all_at(b"y", 2000).unwrap();
    assert!(matches!(store.get::<pb::Diagnosis>("d-1"), Err(Error::Damaged(_))));
    assert!(matches!(store.compact(true).await, Err(Error::Damaged(_))));
    assert!(matches!(reopen(store, lose_index).await, Err(Error::Damaged(_))));
}

#[tokio::test]
async fn damage_in_the_newest_file_is_not_taken_for_a_torn_write() {
    use std::os::unix::fs::FileExt;
    let (folder, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let store = Store::open(folder.path(), true, 0).unwrap();
    put(&store, record("d-1", 1, 5000)).await;
    put(&store, record("d-2", 2, 10)).await;
    store.snapshot().await.unwrap().check().unwrap();
    store.shared.journal.file(1).unwrap().write_all_at(b"y", 2000).unwrap();
    let (snapshot, mut archive) = (store.snapshot().await.unwrap(), Vec::new());
    assert!(matches!(snapshot.check(), Err(Error::Damaged(_))));
    snapshot.write(&mut archive).unwrap();
    assert!(matches!(restore(std::io::Cursor::new(archive), copy.path()).await, Err(Error::Damaged(_))));
    assert!(matches!(reopen(store, lose_index).await, Err(Error::Damaged(_))));
}

#[tokio::test]
async fn a_store_in_an_open_folder_is_still_private() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
    let _store = Store::open(folder.path(), true, 0).unwrap();
    for name in FOLDERS {
        assert_eq!(folder.path().join(name).metadata().unwrap().permissions().mode() & 0o077, 0, "{name}");
    }
}
