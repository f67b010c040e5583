// SPDX-License-Identifier: GPL-2.0
/*
 * Makes an idle guest go on at the same time in every run.
 *
 * QEMU marks the processor as halted before it has counted the last instructions. If its other thread skips to the next
 * timer just then, those instructions are added afterwards, and the guest wakes that much too late. So the interrupt
 * waits until a fixed time after the timer's, before Linux reads its clock.
 */

#include <linux/kprobes.h>
#include <trace/events/power.h>
#include <asm/apic.h>
#include <asm/tsc.h>

#include "clock.h"

/* Times here are QEMU's nanoseconds, which the time-stamp counter counts. */
#define APIC_TICK_NS		16
/* In instructions. It must cover the way from before_halt() to the halt, and from there to even_out(). */
#define ALLOWANCE		768
#define MEASURED_INSTRUCTIONS	4096

static u64 instruction_ns;
/* Or 0, if the processor has not halted since the last interrupt. */
static u64 go_on_at;

static void spin(u64 instructions)
{
	asm volatile("1: loop 1b" : "+c"(instructions));
}

static void before_halt(void *unused, unsigned int state, unsigned int processor)
{
	if (state != PWR_EVENT_EXIT) {
		u64 ticks_left = native_apic_mem_read(APIC_TMCCT);

		go_on_at = rdtsc() + ticks_left * APIC_TICK_NS + ALLOWANCE * instruction_ns;
	}
}

static int even_out(struct kprobe *probe, struct pt_regs *regs)
{
	if (go_on_at) {
		u64 instructions = (go_on_at - rdtsc()) / instruction_ns;

		/* Otherwise it was not the timer that ended the halt. */
		if (instructions && instructions <= ALLOWANCE)
			spin(instructions);
		go_on_at = 0;
	}
	return 0;
}

static struct kprobe interrupt_probe = { .symbol_name = "irq_enter_rcu", .pre_handler = even_out };

static u64 measure_instruction_ns(void)
{
	guard(irqsave)();
	u64 start = rdtsc();

	spin(MEASURED_INSTRUCTIONS);
	return (rdtsc() - start) / MEASURED_INSTRUCTIONS;
}

int vssd_idle_init(void)
{
	instruction_ns = measure_instruction_ns();
	return register_kprobe(&interrupt_probe) ?: register_trace_cpu_idle(before_halt, NULL);
}
