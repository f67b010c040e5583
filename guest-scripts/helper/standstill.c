// SPDX-License-Identifier: GPL-2.0
/*
 * Stops the clock while the host serves a request for one of its files.
 *
 * A halted processor runs no instructions, and with no timer set QEMU has nothing to skip to.
 */

#include <linux/irq_work.h>
#include <linux/mc146818rtc.h>
#include <linux/virtio_ring.h>
#include <asm/apic.h>

#include "clock.h"

/* The handlers that run during a halt take less. */
#define LEAST_DRIFT_NS	NSEC_PER_MSEC

static struct virtqueue *answered;

static void note_answer(struct virtqueue *queue)
{
	WRITE_ONCE(answered, queue);
}

static void hand_over_answer(struct irq_work *work)
{
	vring_interrupt(0, answered);
}

static struct irq_work hand_over = IRQ_WORK_INIT_HARD(hand_over_answer);

/* Returns the ticks that the timer had left, or `left` if it was stopped already. */
static u32 stop_timer(u32 left)
{
	/* An interrupt that is still pending would race with the host's answer. Its handler may set the timer anew. */
	do {
		if (native_apic_mem_read(APIC_TMICT))
			left = native_apic_mem_read(APIC_TMCCT);
		native_apic_mem_write(APIC_TMICT, 0);
		asm volatile("sti; nop; cli" ::: "memory");
	} while (native_apic_mem_read(APIC_TMICT));
	return left;
}

static void sleep_until_interrupt(void)
{
	u64 start = ktime_get_ns(), passed;

	asm volatile("sti; hlt; cli" ::: "memory");
	/* Some other device of QEMU's may have a timer. */
	passed = ktime_get_ns() - start;
	if (passed >= LEAST_DRIFT_NS)
		vssd_exchange->drift += passed;
}

/*
 * 9p calls this from a task, with interrupts off only to keep its own handler from the lock that it holds. So they
 * may come on, as long as that handler waits.
 */
bool vssd_notify_and_stand_still(struct virtqueue *queue)
{
	void (*handler)(struct virtqueue *) = queue->callback;
	u32 left;

	guard(irqsave)();
	answered = NULL;
	queue->callback = note_answer;
	left = stop_timer(0);
	vssd_kick(queue);
	do {
		sleep_until_interrupt();
		left = stop_timer(left);
	} while (!READ_ONCE(answered));
	native_apic_mem_write(APIC_TMICT, left ?: 1);

	queue->callback = handler;
	irq_work_queue(&hand_over);
	return true;
}

/* The real-time clock keeps a timer in QEMU unless its divider is held in reset. Linux has read the date already. */
void vssd_standstill_init(void)
{
	guard(spinlock_irq)(&rtc_lock);
	CMOS_WRITE(CMOS_READ(RTC_FREQ_SELECT) | RTC_DIV_RESET2, RTC_FREQ_SELECT);
}
