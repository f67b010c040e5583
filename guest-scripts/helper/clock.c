// SPDX-License-Identifier: GPL-2.0
/*
 * The clock's module. Whenever the disk's driver has new requests it calls vssd, and a timer takes the place of the
 * disk's interrupt.
 */

#include <linux/hrtimer.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/version.h>
#include <linux/virtio_ids.h>

#include "clock.h"

struct vssd_exchange *vssd_exchange;
const struct vssd_bell *vssd_bell;

static bool nvme;
module_param(nvme, bool, 0);
MODULE_PARM_DESC(nvme, "The disk is an NVMe drive");

static struct hrtimer alarm;
static bool owes_interrupt;

static void exchange(enum vssd_operation operation)
{
	vssd_exchange->operation = operation;
	vssd_exchange->answered = false;
	vssd_exchange->now = ktime_get_ns();
	vssd_bell->ring();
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
		vssd_bell->interrupt();
	}
	set_alarm();
	return HRTIMER_NORESTART;
}

/* Sends the caller of vp_notify() to a function of ours instead. A virtio disk of vssd's is the first virtio device. */
static int divert(struct kprobe *probe, struct pt_regs *regs)
{
	struct virtqueue *queue = (struct virtqueue *)regs_get_kernel_argument(regs, 0);

	if (!nvme && queue->vdev->id.device == VIRTIO_ID_BLOCK && queue->vdev->index == 0)
		instruction_pointer_set(regs, (unsigned long)vssd_notify_disk);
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

/* Tells vssd the time while the disk is not used. It never wakes an idle processor. */
static void heart_beats(struct timer_list *timer)
{
	guard(irqsave)();
	if (vssd_bell)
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
	int err = register_kprobe(&notify_probe) ?: (nvme ? vssd_nvme_init() : vssd_virtio_init()) ?:
		  vssd_idle_init() ?: vssd_reclaim_init() ?: vssd_speed_init() ?: vssd_ports_init();

	if (err)
		return err;
	timer_setup(&heart, heart_beats, TIMER_DEFERRABLE);
	mod_timer(&heart, jiffies + HZ);
	return 0;
}

module_init(vssd_clock_init);
MODULE_DESCRIPTION("Keeps a guest on the clock of its vssd disk");
MODULE_LICENSE("GPL");
