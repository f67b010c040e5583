//! One client's connection: what was negotiated, and the loop that serves its queues.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use vhost::vhost_user::{VhostUserProtocolFeatures, VhostUserVirtioFeatures};
use vhost_user_backend::{ShutdownHandle, VhostUserBackend, VringT};
use virtio_bindings::virtio_blk::{VIRTIO_BLK_F_FLUSH, VIRTIO_BLK_F_SEG_MAX};
use virtio_bindings::virtio_config::VIRTIO_F_VERSION_1;
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_queue::QueueT;
use vm_memory::{GuestAddressSpace, GuestMemoryAtomic, GuestMemoryMmap};
use vmm_sys_util::epoll::EventSet;
use vmm_sys_util::event::{
    EventConsumer, EventFlag, EventNotifier, new_event_consumer_and_notifier,
};
use vmm_sys_util::timerfd::TimerFd;

use super::block::{self, Disk, QUEUES, WRITEBACK_OFFSET};
use super::doorbell::{Doorbell, LOWEST_SIGNAL, Served};
use super::owner::Owner;
use super::queues::{Queue, is_running};
use super::vring::Vring;
use crate::hints::Broker;
use crate::live::{SharedDrive, Wall};
use crate::polling::PollWindow;
use crate::throttle;
use vssd_model::address::Nanos;

/// The numbers up to the count of queues are the library's.
pub(super) const TIMER_EVENT: u16 = QUEUES as u16 + 1;
/// No kick is heard while the queues are polled, so a ring that has started meanwhile is looked for this often.
const LOOK_FOR_RINGS_EVERY: Nanos = 500_000;
/// QEMU leaves the memory barriers out when it emulates CPUs in one thread. The guest and the server can then each miss
/// the other's last word, and both wait for ever. So the server looks once more, this long after it has gone quiet.
const SECOND_LOOK_AFTER: Nanos = 1_000_000;

struct State {
    owner: Owner,
    looked_for_rings: Nanos,
    /// The queues that the guest has used and not stopped.
    queues: Vec<Queue>,
    features: u64,
    /// What a request may take, or less once a shorter queue has shown itself.
    queue_size: u16,
    timer: TimerFd,
    window: PollWindow,
    last_work: Nanos,
    /// When it first asked for kicks after that.
    quiet_since: Option<Nanos>,
}

pub(super) struct Backend {
    drive: SharedDrive,
    disk: Disk,
    wall: Wall,
    pub memory: GuestMemoryAtomic<GuestMemoryMmap>,
    state: Mutex<State>,
    /// Under the virtual clock.
    doorbell: Option<Doorbell>,
    connection: Mutex<Option<ShutdownHandle>>,
    closed: AtomicBool,
}

impl State {
    /// Whether the driver can send any.
    fn flushes(&self) -> bool {
        self.features & 1 << VIRTIO_BLK_F_FLUSH != 0
    }

    fn add_queue(&mut self, index: u16, ring: &Vring) {
        let size = ring.get_ref().get_queue().size();
        let may_overflow = self.features & 1 << VIRTIO_BLK_F_SEG_MAX != 0
            && self.features & 1 << VIRTIO_RING_F_INDIRECT_DESC == 0;
        if size < self.queue_size && may_overflow {
            throttle::warn(format_args!(
                "the guest's queue has {size} descriptors and no indirect ones, so its longest requests will not fit \
                 and may hang; give vssd --queue-size {size}, and start the VM again"
            ));
        }
        self.queue_size = self.queue_size.min(size);
        self.queues.push(Queue::new(index, ring.clone()));
    }
}

impl Backend {
    pub fn new(drive: SharedDrive, disk: Disk, longest_poll: Nanos) -> io::Result<Self> {
        let mut state = State {
            owner: Owner::new(disk.adopts),
            looked_for_rings: 0,
            queues: Vec::new(),
            features: 0,
            queue_size: disk.queue_size,
            timer: TimerFd::new()?,
            window: PollWindow::new(longest_poll),
            last_work: 0,
            quiet_since: None,
        };
        let wall = drive.lock().core.clock.wall;
        let doorbell = drive.lock().client.ports.take().map(Doorbell::new);
        if doorbell.is_some() {
            // No kick may ever come to show us the rings.
            state.timer.reset(Duration::from_nanos(1), None)?;
        }
        let memory = GuestMemoryAtomic::new(GuestMemoryMmap::new());
        Ok(Self {
            drive,
            disk,
            wall,
            memory,
            state: Mutex::new(state),
            doorbell,
            connection: Mutex::new(None),
            closed: AtomicBool::new(false),
        })
    }

    pub fn timer(&self) -> RawFd {
        self.state.lock().timer.as_raw_fd()
    }

    pub fn is_negotiated(&self) -> bool {
        self.state.lock().features != 0
    }

    pub fn connected(&self, connection: Option<ShutdownHandle>) {
        *self.connection.lock() = connection;
        if self.closed.load(Ordering::SeqCst) {
            self.close();
        }
    }

    /// Drops the client, and stops touching its memory.
    pub fn close(&self) {
        self.closed.store(true, Ordering::SeqCst);
        if let Some(connection) = &*self.connection.lock() {
            connection.shutdown();
        }
    }

    /// Under the virtual clock. A failure drops the client.
    fn with_only_queue(&self, ring: &Vring, serve: impl FnOnce(Served<'_>) -> Result<()>) {
        let mut state = self.state.lock();
        if state.queues.is_empty() {
            state.add_queue(0, ring);
            // Such a guest ends with its server.
            self.drive.lock().client.newcomer = Some(0);
        }
        let served = Served {
            flushes: state.flushes(),
            queue: &mut state.queues[0],
            memory: &self.memory.memory(),
            disk: &self.disk,
        };
        serve(served).unwrap_or_else(|error| self.drop_client(&error));
    }

    fn drop_client(&self, error: &anyhow::Error) {
        throttle::warn(format_args!("dropping the client: {error}"));
        self.close();
    }

    fn add_started_rings(&self, state: &mut State, rings: &[Vring]) -> Result<()> {
        for (index, ring) in (0..).zip(rings) {
            if is_running(&ring.get_ref()) && state.queues.iter().all(|queue| queue.index != index)
            {
                let memory = self.memory.memory();
                state.owner.admit(rings, &memory, &mut self.drive.lock())?;
                state.add_queue(index, ring);
            }
        }
        Ok(())
    }

    /// One pass over the queues. Says whether to make another. The locks are let go between passes.
    fn pass(&self, rings: &[Vring]) -> Result<bool> {
        let (state, memory) = (&mut *self.state.lock(), self.memory.memory());
        let flushes = state.flushes();
        let mut worked = false;
        for queue in &mut state.queues {
            worked |= queue.serve(&mut self.drive.lock(), &memory, &self.disk, flushes)?;
        }

        let now = self.wall.now();
        if now - state.looked_for_rings > LOOK_FOR_RINGS_EVERY {
            state.looked_for_rings = now;
            self.add_started_rings(state, rings)?;
        }
        if worked {
            (state.last_work, state.quiet_since) = (now, None);
            return Ok(true);
        }

        // A timer fires late, so the last stretch before a completion is polled too.
        let wake = state
            .queues
            .iter()
            .filter_map(Queue::next_due)
            .min()
            .map(|due| due.saturating_sub(state.window.longest));
        if now - state.last_work < state.window.length || wake.is_some_and(|wake| wake <= now) {
            return Ok(true);
        }

        for queue in &mut state.queues {
            if queue.ask_for_kick(&memory)? {
                return Ok(true);
            }
        }
        let quiet_since = *state.quiet_since.get_or_insert(now);
        let second_look = Some(quiet_since + SECOND_LOOK_AFTER).filter(|&time| time > now);
        if second_look.is_none() {
            (state.queues.iter_mut()).try_for_each(|queue| queue.make_up_for_interrupt(&memory))?;
        }
        match wake.into_iter().chain(second_look).min() {
            Some(wake) => state.timer.reset(Duration::from_nanos(wake - now), None)?,
            None => state.timer.clear()?,
        }
        Ok(false)
    }
}

impl VhostUserBackend for Backend {
    type Bitmap = ();
    type Vring = Vring;

    fn num_queues(&self) -> usize {
        QUEUES
    }

    fn max_queue_size(&self) -> usize {
        super::chain::LONGEST_QUEUE
    }

    fn queues_per_thread(&self) -> Vec<u64> {
        vec![u64::MAX]
    }

    fn features(&self) -> u64 {
        block::FEATURES
            | 1 << VIRTIO_F_VERSION_1
            | 1 << VIRTIO_RING_F_INDIRECT_DESC
            | 1 << VIRTIO_RING_F_EVENT_IDX
            | VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits()
    }

    fn acked_features(&self, features: u64) {
        self.state.lock().features = features;
    }

    fn protocol_features(&self) -> VhostUserProtocolFeatures {
        VhostUserProtocolFeatures::MQ
            | VhostUserProtocolFeatures::CONFIG
            | VhostUserProtocolFeatures::REPLY_ACK
            | VhostUserProtocolFeatures::CONFIGURE_MEM_SLOTS
    }

    /// The rings keep track of this themselves.
    fn set_event_idx(&self, _: bool) {}

    fn get_config(&self, offset: u32, size: u32) -> Vec<u8> {
        let queue_size = self.state.lock().queue_size;
        let space = block::config_space(self.drive.lock().device().info(), queue_size);
        // A newer client asks for more fields than we know.
        space
            .into_iter()
            .skip(offset as usize)
            .chain(std::iter::repeat(0))
            .take(size as usize)
            .collect()
    }

    fn set_config(&self, offset: u32, bytes: &[u8]) -> io::Result<()> {
        let Some(&writeback) = WRITEBACK_OFFSET
            .checked_sub(offset as usize)
            .and_then(|index| bytes.get(index))
        else {
            return Ok(());
        };
        if let Some(doorbell) = &self.doorbell
            && writeback >= LOWEST_SIGNAL
        {
            self.with_only_queue(doorbell.ring.wait(), |served| {
                doorbell.hear(writeback, &self.drive, served)
            });
            return Ok(());
        }
        self.drive
            .lock()
            .set_write_through(writeback == 0)
            .map_err(io::Error::other)
    }

    /// The library has swapped the new map into `memory`. The client may use it as soon as it has our answer,
    /// so a pass that still holds the old map must end first.
    fn update_memory(&self, _: GuestMemoryAtomic<GuestMemoryMmap>) -> io::Result<()> {
        drop(self.state.lock());
        Ok(())
    }

    fn exit_event(&self, _: usize) -> Option<(EventConsumer, EventNotifier)> {
        new_event_consumer_and_notifier(EventFlag::NONBLOCK | EventFlag::CLOEXEC).ok()
    }

    fn stop_vring(&self, index: u32) -> io::Result<()> {
        let mut state = self.state.lock();
        let mut drive = self.drive.lock();
        drive.hints.as_mut().map(Broker::void_questions);
        let Some(position) = state
            .queues
            .iter()
            .position(|queue| u32::from(queue.index) == index)
        else {
            return Ok(());
        };
        state
            .queues
            .swap_remove(position)
            .stop(&self.memory.memory(), drive.device().is_powered())
            .map_err(io::Error::other)
    }

    fn handle_event(&self, event: u16, _: EventSet, rings: &[Vring], _: usize) -> io::Result<()> {
        if let Some(doorbell) = &self.doorbell {
            let ring = doorbell.ring.get_or_init(|| rings[0].clone());
            if event == TIMER_EVENT {
                return Ok(self.state.lock().timer.clear()?);
            }
            self.with_only_queue(ring, |mut served| {
                let mut drive = self.drive.lock();
                match drive.is_clock_attached() {
                    true => Ok(()),
                    false => served.serve_without_clock(&mut drive),
                }
            });
            return Ok(());
        }

        if usize::from(event) < rings.len() {
            let mut state = self.state.lock();
            if state.queues.iter().all(|queue| queue.index != event)
                && let Err(error) = self.add_started_rings(&mut state, rings)
            {
                self.drop_client(&error);
            }
            let idle = self.wall.now() - state.last_work;
            state.window.kicked(idle);
        }
        while !self.closed.load(Ordering::Relaxed) {
            match self.pass(rings) {
                Ok(true) => std::hint::spin_loop(),
                Ok(false) => break,
                Err(error) => self.drop_client(&error),
            }
        }
        Ok(())
    }
}
