// SPDX-License-Identifier: GPL-2.0
/*
 * The clock's module, and the disk's side of it.
 *
 * QEMU stops the processor while it passes a change of the disk's `wce` byte on to vssd, so that byte is the doorbell.
 * The driver's kicks become rings, and a timer takes the place of the disk's interrupt.
 */

#include <linux/hrtimer.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/version.h>
#include <linux/virtio_blk.h>
#include <linux/virtio_config.h>
#include <linux/virtio_ring.h>

#include "clock.h"

#define WCE		offsetof(struct virtio_blk_config, wce)
/* 0 and 1 keep their meaning. QEMU passes on only changes, so two values take turns. */
#define RING		2
/* With a digit's place in the next three bits, and the digit in the last four. */
#define FRAME_DIGIT	0x80

struct vssd_exchange *vssd_exchange;

static struct virtqueue *disk;
static const struct virtio_config_ops *real_ops;
static struct virtio_config_ops shadow_ops;
static u8 real_wce;
static struct hrtimer alarm;
static bool owes_interrupt;

static void send(u8 byte)
{
	real_ops->set(disk->vdev, WCE, &byte, 1);
}

/* The driver must never see the doorbell's values. */
static void shadow_get(struct virtio_device *device, unsigned int offset, void *bytes, unsigned int length)
{
	real_ops->get(device, offset, bytes, length);
	if (offset == WCE)
		*(u8 *)bytes = real_wce;
}

static void shadow_set(struct virtio_device *device, unsigned int offset, const void *bytes, unsigned int length)
{
	guard(irqsave)();
	/* Switching the cache off flushes it, at the time that vssd last heard of. */
	vssd_ring(VSSD_SERVE);
	if (offset == WCE)
		real_wce = *(const u8 *)bytes;
	real_ops->set(device, offset, bytes, length);
}

static void attach(struct virtqueue *queue)
{
	u32 frame = PHYS_PFN(virt_to_phys(vssd_exchange));

	disk = queue;
	real_ops = queue->vdev->config;
	real_ops->get(queue->vdev, WCE, &real_wce, 1);
	shadow_ops = *real_ops;
	shadow_ops.get = shadow_get;
	shadow_ops.set = shadow_set;
	queue->vdev->config = &shadow_ops;

	for (int place = 0; place < 8; place++)
		send(FRAME_DIGIT | place << 4 | (frame >> 4 * place & 0xf));
}

bool vssd_is_attached(void)
{
	return disk;
}

static void exchange(enum vssd_operation operation)
{
	static u8 turn;

	vssd_exchange->operation = operation;
	vssd_exchange->answered = false;
	vssd_exchange->now = ktime_get_ns();
	turn ^= 1;
	send(RING | turn);
	if (!READ_ONCE(vssd_exchange->answered))
		panic("vssd no longer answers");

	owes_interrupt |= vssd_exchange->has_completions;
	if (vssd_exchange->has_questions)
		vssd_ports_wake();
}

static void set_alarm(void)
{
	/* The caller may hold the lock that the driver's handler takes, so even that waits for the timer. */
	u64 wake = owes_interrupt ? 0 : vssd_exchange->wake;

	if (wake == U64_MAX)
		hrtimer_try_to_cancel(&alarm);
	else if (!hrtimer_is_queued(&alarm) || hrtimer_get_expires(&alarm) != wake)
		hrtimer_start(&alarm, wake, HRTIMER_MODE_ABS_HARD);
}

/* Interrupts must be off, which on one processor is all the locking there is. */
void vssd_ring(enum vssd_operation operation)
{
	exchange(operation);
	set_alarm();
}

static enum hrtimer_restart alarm_rings(struct hrtimer *timer)
{
	exchange(VSSD_SERVE);
	if (owes_interrupt) {
		owes_interrupt = false;
		vring_interrupt(0, disk);
	}
	set_alarm();
	return HRTIMER_NORESTART;
}

static bool notify_disk(struct virtqueue *queue)
{
	guard(irqsave)();
	/* A driver that is built in added its disk before this module was loaded. */
	if (!disk)
		attach(queue);
	vssd_ring(VSSD_SERVE);
	return true;
}

/* Sends the caller of vp_notify() to a function of ours instead. vssd's disk is the first virtio device. */
static int divert(struct kprobe *probe, struct pt_regs *regs)
{
	struct virtqueue *queue = (struct virtqueue *)regs_get_kernel_argument(regs, 0);

	if (queue->vdev->id.device == VIRTIO_ID_BLOCK && queue->vdev->index == 0)
		instruction_pointer_set(regs, (unsigned long)notify_disk);
	else if (queue->vdev->id.device == VIRTIO_ID_9P)
		instruction_pointer_set(regs, (unsigned long)vssd_notify_and_stand_still);
	else
		return 0;
	return 1;
}

/* A probe with this handler is never optimized into a jump, which would ignore the diversion. */
static void after_probe(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static struct kprobe notify_probe = {
	.symbol_name	= "vp_notify",
	.pre_handler	= divert,
	.post_handler	= after_probe,
};

/*
 * Until the clock is attached, vssd serves whatever it finds in the queue, at a moment that depends on the host.
 * So this attaches it before the driver's first request.
 */
static int attach_early(struct kprobe *probe, struct pt_regs *regs)
{
	struct device *parent = (struct device *)regs_get_kernel_argument(regs, 0);

	guard(irqsave)();
	if (!disk && parent && !strcmp(dev_name(parent), "virtio0"))
		attach(list_first_entry(&dev_to_virtio(parent)->vqs, struct virtqueue, list));
	return 0;
}

static struct kprobe new_disk_probe = { .symbol_name = "device_add_disk", .pre_handler = attach_early };

/* Tells vssd the time while the disk is not used. It never wakes an idle processor. */
static void heart_beats(struct timer_list *timer)
{
	guard(irqsave)();
	if (disk)
		vssd_ring(VSSD_SERVE);
	vssd_ports_wake();
	mod_timer(timer, jiffies + HZ);
}

static int __init vssd_clock_init(void)
{
	static struct timer_list heart;

	if (num_possible_cpus() > 1) {
		pr_err("vssd_clock: the virtual clock needs a guest with one processor\n");
		return -EINVAL;
	}
	vssd_exchange = alloc_pages_exact(sizeof(*vssd_exchange), GFP_KERNEL | __GFP_ZERO);
	if (!vssd_exchange)
		return -ENOMEM;

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
	hrtimer_init(&alarm, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_HARD);
	alarm.function = alarm_rings;
#else
	hrtimer_setup(&alarm, alarm_rings, CLOCK_MONOTONIC, HRTIMER_MODE_ABS_HARD);
#endif
	vssd_standstill_init();

	/* The guest ends if this fails, so nothing is undone. */
	int err = register_kprobe(&notify_probe) ?: register_kprobe(&new_disk_probe) ?:
		  vssd_idle_init() ?: vssd_speed_init() ?: vssd_ports_init();

	if (err)
		return err;
	timer_setup(&heart, heart_beats, TIMER_DEFERRABLE);
	mod_timer(&heart, jiffies + HZ);
	return 0;
}

module_init(vssd_clock_init);
MODULE_DESCRIPTION("Keeps a guest on the clock of its vssd disk");
MODULE_LICENSE("GPL");
