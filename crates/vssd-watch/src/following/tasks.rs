//! Each thread's program and container. A short one is gone before /proc could be asked, so the tracepoints keep this up.

use std::os::unix::fs::MetadataExt;
use std::rc::Rc;

use hashlink::LruCache;
use procfs::process::{Process, StatFlags};
use rustc_hash::FxHashMap;

use crate::machine::containers;
use crate::tracing::{Inode, TaskSight};
use crate::writers::{WriterId, Writers};
use vssd_model::stats::owners::Writer;
use vssd_model::util::text::of_name;

const CLONE_INTO_CGROUP: u64 = 1 << 33;
/// The inode of the first PID namespace. In any other, /proc has other numbers than the tracepoints.
const FIRST_NAMESPACE: u64 = 0xefff_fffc;
const GROUPS_KEPT: usize = 1024;

/// Whose the data is that a thread sends next.
#[derive(Clone, Copy)]
pub(super) enum Sending {
    Cached(Inode),
    Direct(Inode),
    Folder(Inode),
}

#[derive(Clone, Default)]
pub(super) struct Task {
    process: u32,
    /// The name of its process's first thread. This and the control group are empty if they are not known.
    program: Rc<str>,
    group: Rc<str>,
    pub is_of_the_kernel: bool,
    writer: Option<WriterId>,
    populated: Option<Rc<str>>,
    /// The file that it has last written by a system call.
    pub writing: Option<Inode>,
    pub sending: Option<Sending>,
    pub creates: bool,
}

impl Task {
    pub fn is_ext4s_journal(&self) -> bool {
        self.is_of_the_kernel && self.program.starts_with("jbd2/")
    }
}

pub(super) struct Tasks {
    all: FxHashMap<u32, Task>,
    /// The hierarchy of control groups that is followed. 0 is that of version 2.
    hierarchy: u32,
    pub can_read_proc: bool,
    containers: LruCache<Rc<str>, String>,
}

fn read(task: u32, hierarchy: u32) -> Option<Task> {
    let process = Process::new(task as i32).ok()?.status().ok()?.tgid;
    let first = Process::new(process).ok()?;
    let (stat, groups) = (
        first.stat().ok()?,
        first.cgroups().map(|it| it.0).unwrap_or_default(),
    );
    let group = groups.iter().find(|group| group.hierarchy == hierarchy);
    Some(Task {
        process: process as u32,
        program: stat.comm.as_str().into(),
        group: group.map_or("/", |group| &group.pathname).into(),
        is_of_the_kernel: stat.flags & StatFlags::PF_KTHREAD.bits() != 0,
        ..Task::default()
    })
}

impl Tasks {
    pub fn new() -> Self {
        let own = Process::myself().and_then(|it| it.cgroups());
        let namespace = std::fs::metadata("/proc/self/ns/pid");
        Self {
            all: FxHashMap::default(),
            hierarchy: own
                .into_iter()
                .flatten()
                .map(|it| it.hierarchy)
                .min()
                .unwrap_or(0),
            can_read_proc: !namespace.is_ok_and(|it| it.ino() != FIRST_NAMESPACE),
            containers: LruCache::new(GROUPS_KEPT),
        }
    }

    /// Starts afresh from /proc. Other threads than the first are read when they are met.
    pub fn survey(&mut self) {
        self.all.clear();
        for process in procfs::process::all_processes()
            .into_iter()
            .flatten()
            .flatten()
        {
            self.get(process.pid as u32);
        }
    }

    pub fn get(&mut self, task: u32) -> &mut Task {
        self.all.entry(task).or_insert_with(|| {
            let found = self.can_read_proc.then(|| read(task, self.hierarchy));
            found.flatten().unwrap_or(Task {
                process: task,
                ..Task::default()
            })
        })
    }

    pub fn writer(&mut self, task: u32, writers: &mut Writers) -> WriterId {
        let found = self.get(task);
        if let Some(id) = found.writer {
            return id;
        }
        let Task {
            program,
            group,
            is_of_the_kernel,
            ..
        } = found.clone();
        // The kernel's threads, such as kworker/u8:2, work for anybody.
        let (program, group) = match &*program {
            "" => (Writer::NO_PROGRAM, group),
            name if is_of_the_kernel => (name.split('/').next().unwrap_or(name), "".into()),
            name => (name, group),
        };
        if !self.containers.contains_key(&group) {
            self.containers
                .insert(group.clone(), containers::name_of(&group));
        }
        let id = writers.id(program, self.containers.get(&group).map_or("", |name| name));
        *self.get(task).writer.insert(id)
    }

    pub fn follow(&mut self, task: u32, sight: TaskSight<'_>) {
        match sight {
            TaskSight::Starts { child, flags } => {
                let Task {
                    process,
                    program,
                    group,
                    is_of_the_kernel,
                    ..
                } = self.get(task).clone();
                let group = match self.get(task).populated.take() {
                    _ if flags & CLONE_INTO_CGROUP == 0 => group,
                    Some(populated) => populated,
                    // No tracepoint names a group that had processes already.
                    None => {
                        self.all.remove(&child);
                        self.get(child).group.clone()
                    }
                };
                let is_thread = flags & libc::CLONE_THREAD as u64 != 0;
                let process = if is_thread { process } else { child };
                self.all.insert(
                    child,
                    Task {
                        process,
                        program,
                        group,
                        is_of_the_kernel,
                        ..Task::default()
                    },
                );
            }
            TaskSight::Executes => {
                let found = self.get(task);
                (found.is_of_the_kernel, found.writer) = (false, None);
            }
            TaskSight::IsRenamed { task: named, name } => {
                let named = named.unwrap_or(task);
                let found = self.get(named);
                if found.process == named {
                    (found.program, found.writer) = (of_name(name).into(), None);
                }
            }
            TaskSight::MovesTo {
                hierarchy,
                process,
                group,
            } if hierarchy == self.hierarchy => {
                self.get(task).populated = None;
                let (process, group): (u32, Rc<str>) =
                    (self.get(process).process, of_name(group).into());
                for thread in self.all.values_mut().filter(|it| it.process == process) {
                    (thread.group, thread.writer) = (group.clone(), None);
                }
            }
            TaskSight::MovesTo { .. } => {}
            // The groups above it follow.
            TaskSight::Populates(group) => {
                let found = self.get(task);
                found.populated.get_or_insert_with(|| of_name(group).into());
            }
            TaskSight::IsGone(task) => drop(self.all.remove(&task)),
        }
    }
}
