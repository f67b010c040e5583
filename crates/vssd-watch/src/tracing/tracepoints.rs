//! The tracepoints that a watch uses, and what each one means. One that a kernel lacks is left out.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use rustc_hash::FxHashMap;

use super::format::{self, Field};
use super::{Bio, FileSight, Inode, Instance, Letters, Seen, Sight, TaskSight};
use crate::machine::mounts::{FilesystemId, Kind};
use crate::machine::{Device, Stack};
use FileSight::*;
use vssd_model::address::{Nanos, SECTOR_SIZE};

/// The kernel takes no longer filter.
const LONGEST_FILTER: usize = 4000;
/// IOMAP_WRITE and IOMAP_DIRECT.
const DIRECT_WRITES: &str = "flags & 1 && flags & 16";
/// f2fs's own inodes have the numbers below this.
const FIRST_FILE_OF_F2FS: u64 = 4;

/// A record, with the fields that its row has named.
struct Record<'a, 'b>(&'a [u8], &'b [Field]);

impl<'a> Record<'a, '_> {
    fn number(&self, field: usize) -> u64 {
        self.1[field].number(self.0)
    }

    fn text(&self, field: usize) -> &'a [u8] {
        self.1[field].text(self.0)
    }

    fn bio(&self) -> Bio {
        let length = self.number(2) * SECTOR_SIZE;
        // A flush may have any sector.
        let offset = self
            .number(1)
            .checked_mul(SECTOR_SIZE)
            .filter(|_| length > 0);
        Bio {
            device: Device(self.number(0) as u32),
            bytes: offset.map_or(0..0, |offset| offset..offset.saturating_add(length)),
            letters: Letters::of(self.text(3)),
        }
    }

    fn of(&self, subvolume: u64, sight: FileSight) -> Option<Sight<'a>> {
        let inode = Inode {
            filesystem: FilesystemId(self.number(0)),
            subvolume,
            number: self.number(1),
        };
        Some(Sight::File(inode, sight))
    }

    fn file(&self, sight: FileSight) -> Option<Sight<'a>> {
        self.of(0, sight)
    }

    fn in_subvolume(&self, sight: FileSight) -> Option<Sight<'a>> {
        self.of(self.number(2), sight)
    }
}

/// A tracepoint's name, the fields that are needed of it, and what it then says. Several names are of several kernels,
/// and the first of a row that exists is used.
type Row = (
    &'static str,
    &'static str,
    for<'a> fn(Record<'a, '_>) -> Option<Sight<'a>>,
);

const BIO: &str = "dev sector nr_sector rwbs";
const ISSUES: &str = "block/block_rq_issue";
const QUEUES: &str = "block/block_bio_queue";
const REMAPS: &str = "block/block_bio_remap";
const DIRECT: &str = "iomap/iomap_iter";

const fn synced(is_folder: Option<bool>, has_end: bool) -> FileSight {
    IsSynced { is_folder, has_end }
}

#[rustfmt::skip]
const OF_ALL: &[Row] = &[
    (ISSUES, BIO, |it| Some(Sight::Issued(it.bio()))),
    ("block/block_rq_requeue", BIO, |it| Some(Sight::Requeued(it.bio()))),
    (QUEUES, BIO, |it| Some(Sight::Queued(it.bio()))),
    (REMAPS, "dev sector nr_sector rwbs old_dev old_sector", |it| {
        Some(Sight::Remapped { bio: it.bio(), from: Device(it.number(4) as u32), offset: it.number(5).checked_mul(SECTOR_SIZE)? })
    }),
    ("writeback/writeback_dirty_folio writeback/writeback_dirty_page", "name ino", |it| {
        Some(Sight::Dirties { writeback_name: it.text(0), number: it.number(1) })
    }),
    (DIRECT, "dev ino", |it| it.file(IsSent { is_direct: true })),
    ("task/task_newtask", "pid clone_flags", |it| {
        Some(Sight::Task(TaskSight::Starts { child: it.number(0) as u32, flags: it.number(1) }))
    }),
    ("task/task_rename", "newcomm pid", |it| {
        Some(Sight::Task(TaskSight::IsRenamed { task: Some(it.number(1) as u32), name: it.text(0) }))
    }),
    ("task/task_rename", "newcomm", |it| Some(Sight::Task(TaskSight::IsRenamed { task: None, name: it.text(0) }))),
    ("sched/sched_process_exec", "", |_| Some(Sight::Task(TaskSight::Executes))),
    // A task still closes its files after sched_process_exit.
    ("sched/sched_process_free", "pid", |it| Some(Sight::Task(TaskSight::IsGone(it.number(0) as u32)))),
    ("cgroup/cgroup_notify_populated", "path val", |it| Some(Sight::Task(TaskSight::Populates(it.text(0)))).filter(|_| it.number(1) == 1)),
    ("cgroup/cgroup_attach_task", "dst_root pid dst_path", |it| {
        Some(Sight::Task(TaskSight::MovesTo { hierarchy: it.number(0) as u32, process: it.number(1) as u32, group: it.text(2) }))
    }),
];

#[rustfmt::skip]
const OF_EXT4: &[Row] = &[
    ("ext4/ext4_writepages", "dev ino", |it| it.file(IsSent { is_direct: false })),
    ("ext4/ext4_writepages_result", "dev", |_| Some(Sight::HasSent)),
    // Until Linux 6.3 the journal's thread writes files out page by page, and then its own blocks.
    ("ext4/ext4_writepage", "dev ino", |it| it.file(IsSent { is_direct: false })),
    ("jbd2/jbd2_commit_logging", "dev", |_| Some(Sight::HasSent)),
    ("ext4/ext4_da_write_end", "dev ino copied", |it| it.file(IsWritten(it.number(2)))),
    ("ext4/ext4_write_end", "dev ino copied", |it| it.file(IsWritten(it.number(2)))),
    ("ext4/ext4_journalled_write_end", "dev ino copied", |it| it.file(IsWritten(it.number(2)))),
    ("ext4/ext4_allocate_inode", "dev ino", |it| it.file(IsBorn)),
    ("ext4/ext4_free_inode", "dev ino", |it| it.file(IsDeleted)),
    ("ext4/ext4_sync_file_enter", "dev ino", |it| it.file(synced(None, true))),
    ("ext4/ext4_sync_file_exit", "dev", |_| Some(Sight::HasSynced)),
];

/// An operation of 1 is a write, and a type of 0 is data.
fn block_of_f2fs<'a>(it: Record<'a, '_>) -> Option<Sight<'a>> {
    let is_data = it.number(4) == 0 && it.number(1) >= FIRST_FILE_OF_F2FS;
    it.file(TakesBlock {
        block: it.number(2),
        is_data,
    })
    .filter(|_| it.number(3) == 1)
}

#[rustfmt::skip]
const OF_F2FS: &[Row] = &[
    ("f2fs/f2fs_submit_folio_write f2fs/f2fs_submit_page_write", "dev ino new_blkaddr op type", block_of_f2fs),
    ("f2fs/f2fs_submit_folio_bio f2fs/f2fs_submit_page_bio", "dev ino new_blkaddr op type", block_of_f2fs),
    ("f2fs/f2fs_writepages", "dev ino dir", |it| it.file(IsSentAsFolder).filter(|_| it.number(2) == 1).or(Some(Sight::HasSent))),
    ("f2fs/f2fs_write_end", "dev ino copied", |it| it.file(IsWritten(it.number(2)))),
    ("f2fs/f2fs_new_inode", "dev ino ret", |it| it.file(IsBorn).filter(|_| it.number(2) == 0)),
    ("f2fs/f2fs_evict_inode", "dev ino nlink", |it| it.file(IsDeleted).filter(|_| it.number(2) == 0)),
    ("f2fs/f2fs_sync_file_enter", "dev ino mode", |it| it.file(synced(Some(it.number(2) as u32 & libc::S_IFMT == libc::S_IFDIR), true))),
    ("f2fs/f2fs_sync_file_exit", "dev", |_| Some(Sight::HasSynced)),
];

// xfs and btrfs have no tracepoint at the end of a sync.
const AFTER_FSYNC: Row = ("syscalls/sys_exit_fsync", "", |_| Some(Sight::HasSynced));
const AFTER_FDATASYNC: Row = ("syscalls/sys_exit_fdatasync", "", |_| {
    Some(Sight::HasSynced)
});
const AFTER_MSYNC: Row = ("syscalls/sys_exit_msync", "", |_| Some(Sight::HasSynced));

#[rustfmt::skip]
const OF_XFS: &[Row] = &[
    ("iomap/iomap_writeback_folio iomap/iomap_writepage", "dev ino", |it| it.file(IsSent { is_direct: false })),
    ("xfs/xfs_file_buffered_write", "dev ino count", |it| it.file(IsWritten(it.number(2)))),
    ("xfs/xfs_create", "dev", |_| Some(Sight::Creates)),
    ("xfs/xfs_iget_miss", "dev ino", |it| it.file(IsLoaded)),
    ("xfs/xfs_iget_recycle", "dev ino", |it| it.file(IsLoaded)),
    ("xfs/xfs_inode_set_need_inactive", "dev ino", |it| it.file(IsEvicted)),
    ("xfs/xfs_file_fsync", "dev ino", |it| it.file(synced(Some(false), false))),
    ("xfs/xfs_dir_fsync", "dev ino", |it| it.file(synced(Some(true), false))),
    AFTER_FSYNC,
    AFTER_FDATASYNC,
    AFTER_MSYNC,
];

#[rustfmt::skip]
const OF_BTRFS: &[Row] = &[
    ("btrfs/btrfs_ordered_extent_add", "fsid ino root_objectid start disk_len", |it| {
        it.in_subvolume(TakesAddresses(it.number(3)..it.number(3).checked_add(it.number(4))?))
    }),
    ("btrfs/btrfs_chunk_alloc", "", |_| Some(Sight::ChunksChange)),
    ("btrfs/btrfs_inode_mod_outstanding_extents", "fsid ino root_objectid mod", |it| {
        it.in_subvolume(IsAboutToChange).filter(|_| it.number(3) as i32 > 0)
    }),
    ("btrfs/btrfs_inode_evict", "fsid ino root_objectid", |it| it.in_subvolume(IsEvicted)),
    ("btrfs/btrfs_sync_file_enter btrfs/btrfs_sync_file", "fsid ino root_objectid", |it| it.in_subvolume(synced(None, false))),
    AFTER_FSYNC,
    AFTER_FDATASYNC,
    AFTER_MSYNC,
];

struct Enabled {
    name: &'static str,
    row: &'static Row,
    fields: Vec<Field>,
    task: Field,
    filter: String,
}

/// Those that are switched on, by their ids.
#[derive(Default)]
pub(crate) struct Tracepoints(FxHashMap<u16, Enabled>);

impl Enabled {
    fn find(instance: &Instance, row: &'static Row) -> Option<(u16, Self)> {
        row.0.split(' ').find_map(|name| {
            let text =
                std::fs::read_to_string(instance.file(&format!("events/{name}/format"))).ok()?;
            let fields = row
                .1
                .split_whitespace()
                .map(|field| Field::find(&text, field));
            let enabled = Self {
                name,
                row,
                fields: fields.collect::<Option<_>>()?,
                task: Field::find(&text, "common_pid")?,
                filter: "0".into(),
            };
            Some((format::id(&text)?, enabled))
        })
    }

    /// It keeps other disks' traffic out of the buffers. `0` is none.
    fn filter_for(&self, stack: &Stack, is_bio_based: bool) -> String {
        let any = |test: fn(&Device) -> String| {
            let tests = Vec::from_iter(BTreeSet::from_iter(stack.0.keys().map(test)));
            Some(tests.join(" || ")).filter(|filter| filter.len() < LONGEST_FILTER)
        };
        let devices = any(|device| format!("dev == {}", device.0));
        let filter = match (self.name, self.row.1.split(' ').next()) {
            // btrfs names a device of its own here.
            (DIRECT, _) => Some(DIRECT_WRITES.into()),
            (QUEUES | REMAPS, _) if !is_bio_based => {
                devices.map(|any| format!("rwbs ~ \"*W*\" && ({any})"))
            }
            (_, Some("dev")) => devices,
            (_, Some("name")) => {
                any(|it| format!("name == \"{it}\"")).map(|any| any + " || name ~ \"btrfs*\"")
            }
            _ => None,
        };
        filter.unwrap_or("0".into())
    }
}

impl Tracepoints {
    /// Adds what these filesystems need. Returns those of them whose files this kernel cannot follow.
    pub fn enable(
        &mut self,
        instance: &Instance,
        stack: &Stack,
        is_bio_based: bool,
        kinds: &[Kind],
    ) -> Result<Vec<Kind>> {
        let rows_of = |kind: &Kind| match kind {
            Kind::Ext4 => OF_EXT4,
            Kind::F2fs => OF_F2FS,
            Kind::Xfs => OF_XFS,
            Kind::Btrfs => OF_BTRFS,
            Kind::Other => &[],
        };
        let mut added = Vec::new();
        for row in OF_ALL.iter().chain(kinds.iter().flat_map(rows_of)) {
            if !self.has(row)
                && let Some((id, enabled)) = Enabled::find(instance, row)
            {
                added.push(enabled.name);
                self.0.insert(id, enabled);
            }
        }
        if !self.has(&OF_ALL[0]) {
            bail!("it has no tracepoints for block devices");
        }
        for enabled in self.0.values_mut() {
            let filter = enabled.filter_for(stack, is_bio_based);
            if filter != enabled.filter {
                instance.set(&format!("events/{}/filter", enabled.name), &filter)?;
                enabled.filter = filter;
            }
        }
        for name in added {
            instance.set(&format!("events/{name}/enable"), "1")?;
        }
        // The first of a filesystem's rows is the one that tells whose a write is.
        let is_lost = |kind: &&Kind| rows_of(kind).first().is_some_and(|row| !self.has(row));
        Ok(kinds.iter().filter(is_lost).copied().collect())
    }

    fn has(&self, row: &Row) -> bool {
        self.0.values().any(|enabled| enabled.row.0 == row.0)
    }

    #[inline]
    pub fn decode<'a>(&self, time: Nanos, record: &'a [u8]) -> Option<Seen<'a>> {
        let enabled = self.0.get(&u16::from_le_bytes(*record.first_chunk()?))?;
        Some(Seen {
            time,
            task: enabled.task.number(record) as u32,
            sight: enabled.row.2(Record(record, &enabled.fields))?,
        })
    }
}
