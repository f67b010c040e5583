// SPDX-License-Identifier: GPL-2.0
/*
 * Makes an idle guest wake at exactly its timer's time.
 *
 * QEMU marks the processor as halted before it has counted the last instructions. If its other thread skips to the next
 * timer just then, those instructions are added afterwards, and the guest wakes that much too late. So a decoy timer is
 * set to come first. It wakes nobody, and QEMU goes on from it only when all instructions are counted.
 */

#include <linux/i8253.h>
#include <linux/interrupt.h>
#include <trace/events/power.h>
#include <asm/apic.h>

#include "clock.h"

/* The decoy is the PC's old interval timer, which Linux no longer uses. */
#define DECOY_IRQ	0
/* Its first channel, counting once from a value of one byte. */
#define DECOY_MODE	0x10
/* These last 3.4 microseconds, which is longer than the slowest guest takes from here to the halt. */
#define DECOY_TICKS	4
/* Twice as long, in the 16 ns ticks of the local APIC's timer. */
#define SHORTEST_SLEEP	420

/* A tick lasts at least the two instructions of this loop. */
static void spin_at_most(u32 ticks)
{
	asm volatile("1: dec %0; jnz 1b" : "+r"(ticks));
}

static void before_halt(void *unused, unsigned int state, unsigned int processor)
{
	u32 left;

	if (state == PWR_EVENT_EXIT)
		return;
	/* A timer that is too near for the decoy is waited for. The halt then ends at once. */
	while ((left = native_apic_mem_read(APIC_TMCCT)) && left < SHORTEST_SLEEP)
		spin_at_most(left);
	if (left)
		outb(DECOY_TICKS, PIT_CH0);
}

int vssd_idle_init(void)
{
	disable_irq(DECOY_IRQ);
	outb(DECOY_MODE, PIT_MODE);
	return register_trace_cpu_idle(before_halt, NULL);
}
