// SPDX-License-Identifier: GPL-2.0
/*
 * Carries vssd's questions from a virtio-serial port to the module, and the
 * answers back. It is a program because kernel code cannot read such a port.
 *
 * It must stay in memory, and every page that it holds makes the guest swap
 * more. The C library would add a megabyte, so it calls the kernel itself.
 */

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "protocol.h"

static struct vssd_frame frame = { .magic = VSSD_MAGIC, .kind = VSSD_WHO };

static long kernel(long number, long first, long second, long third)
{
	__asm__ volatile("syscall" : "+a"(number) : "D"(first), "S"(second), "d"(third) : "rcx", "r11", "memory");
	return number;
}

#define SAY(text)	kernel(SYS_write, 2, (long)"vssd-relay: " text "\n", sizeof("vssd-relay: " text))
#define QUIT(code, text) (SAY(text), kernel(SYS_exit, code, 0, 0))

static void wait_a_little(void)
{
	kernel(SYS_poll, 0, 0, 100);
}

/* Hints matter most when memory has run out, so we must not be swapped, killed or starved. */
static void stay_resident(void)
{
	struct sched_param priority = { .sched_priority = 1 };
	long oom = kernel(SYS_open, (long)"/proc/self/oom_score_adj", O_WRONLY, 0);

	if (kernel(SYS_write, oom, (long)"-1000", 5) != 5)
		QUIT(1, "cannot opt out of the OOM killer; run it as root");
	kernel(SYS_close, oom, 0, 0);
	/* Of the stack, only what is used. */
	if (kernel(SYS_mlockall, MCL_CURRENT | MCL_ONFAULT, 0, 0))
		QUIT(1, "cannot lock my memory");
	if (kernel(SYS_sched_setscheduler, 0, SCHED_FIFO, (long)&priority))
		SAY("going on without real-time priority");
}

/* Skips what is left of a frame that an earlier relay had begun. False if vssd is away. */
static bool receive(long port)
{
	char *bytes = (char *)&frame;
	size_t have = 0;

	while (have < sizeof(frame)) {
		/* Byte by byte until the magic word is whole. */
		bool seeks = have < sizeof(frame.magic);
		long got = kernel(SYS_read, port, (long)(bytes + have), seeks ? 1 : sizeof(frame) - have);

		if (got <= 0)
			return false;
		if (seeks && bytes[have] != VSSD_MAGIC[have]) {
			bytes[0] = bytes[have];
			have = bytes[0] == VSSD_MAGIC[0];
		} else {
			have += got;
		}
	}
	return true;
}

static void answer(long module, long port)
{
	size_t sent = 0;

	if (kernel(SYS_ioctl, module, VSSD_IOC_ANSWER, (long)&frame))
		return;
	while (sent < sizeof(frame)) {
		long put = kernel(SYS_write, port, (long)&frame + sent, sizeof(frame) - sent);

		if (put > 0)
			sent += put;
		else if (put == -ENOMEM || put == -EINTR)
			wait_a_little();
		else
			QUIT(1, "cannot write to the port");
	}
}

/* `stack` holds the number of arguments, and then the arguments. */
__attribute__((used, noreturn)) static void relay(const long *stack)
{
	long module, port;

	if (stack[0] != 2)
		QUIT(2, "usage: vssd-relay /dev/virtio-ports/vssd.hints");
	module = kernel(SYS_open, (long)"/dev/vssd-hints", O_RDWR, 0);
	if (module < 0)
		QUIT(1, "cannot open /dev/vssd-hints; as root, load vssd_helper with swap=DEVICE");
	port = kernel(SYS_open, stack[2], O_RDWR, 0);
	if (port < 0)
		QUIT(1, "cannot open the port; it is missing, or another relay has it");
	stay_resident();

	/* An unasked hello tells vssd that its open questions are lost. */
	answer(module, port);
	for (;;) {
		if (receive(port))
			answer(module, port);
		else
			wait_a_little();
	}
}

__asm__(".globl _start\n_start: mov %rsp, %rdi; call relay");
