// SPDX-License-Identifier: GPL-2.0
/*
 * Makes a guest faster than QEMU's one instruction a nanosecond.
 *
 * Its kernel is told that the time-stamp counter runs so many times faster than it does, which slows every clock in the
 * guest. But the kernel has measured the local APIC's timer against QEMU's own time, so its waits are stretched here.
 */

#include <linux/kprobes.h>
#include <asm/tsc.h>

#include "clock.h"

#define QEMU_TSC_KHZ	1000000

static unsigned long factor;

static int stretch_wait(struct kprobe *probe, struct pt_regs *regs)
{
	/* A timer that fires early is set again. */
	regs->di = min(regs->di * factor, (unsigned long)U32_MAX);
	return 0;
}

static struct kprobe timer_probe = { .symbol_name = "lapic_next_event", .pre_handler = stretch_wait };

int vssd_speed_init(void)
{
	factor = DIV_ROUND_CLOSEST(tsc_khz, QEMU_TSC_KHZ);
	return factor > 1 ? register_kprobe(&timer_probe) : 0;
}
