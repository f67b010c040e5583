// SPDX-License-Identifier: GPL-2.0
/*
 * Carries vssd's questions from a virtio-serial port to the module, and the
 * answers back. It is a program because kernel code cannot read such a port.
 */

#include <errno.h>
#include <error.h>
#include <fcntl.h>
#include <sched.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "protocol.h"

#define RETRY_US 100000

static struct vssd_frame frame;

/* Hints matter most when memory has run out, so we must not be swapped, killed or starved. */
static void stay_resident(void)
{
	struct sched_param priority = { .sched_priority = 1 };
	int oom = open("/proc/self/oom_score_adj", O_WRONLY);

	if (oom < 0 || write(oom, "-1000", 5) != 5)
		error(1, errno, "cannot opt out of the OOM killer");
	close(oom);
	if (mlockall(MCL_CURRENT | MCL_FUTURE))
		error(1, errno, "cannot lock my memory");
	if (sched_setscheduler(0, SCHED_FIFO, &priority))
		error(0, errno, "going on without real-time priority");
}

/* Skips what is left of a frame that an earlier relay had begun. False if vssd is away. */
static bool receive(int port)
{
	char *bytes = (char *)&frame;
	size_t have = 0;

	while (have < sizeof(frame)) {
		ssize_t got = read(port, bytes + have, sizeof(frame) - have);

		if (got <= 0)
			return false;
		have += got;
		while (have >= sizeof(frame.magic) && memcmp(bytes, VSSD_MAGIC, sizeof(frame.magic)))
			memmove(bytes, bytes + 1, --have);
	}
	return true;
}

static void answer(int module, int port)
{
	size_t sent = 0;

	if (ioctl(module, VSSD_IOC_ANSWER, &frame))
		return;
	while (sent < sizeof(frame)) {
		ssize_t put = write(port, (char *)&frame + sent, sizeof(frame) - sent);

		if (put > 0)
			sent += put;
		else if (errno == ENOMEM || errno == EINTR)
			usleep(RETRY_US);
		else
			error(1, errno, "cannot write to the port");
	}
}

int main(int argc, char **argv)
{
	int module, port;

	if (argc != 2)
		error(2, 0, "usage: vssd-relay /dev/virtio-ports/vssd.hints");
	module = open("/dev/vssd-hints", O_RDWR);
	if (module < 0)
		error(1, errno, "cannot open /dev/vssd-hints; load vssd_helper with swap=DEVICE");
	port = open(argv[1], O_RDWR);
	if (port < 0)
		error(1, errno, "cannot open %s", argv[1]);
	stay_resident();

	/* An unasked hello tells vssd that its open questions are lost. */
	frame = (struct vssd_frame){ .magic = VSSD_MAGIC, .kind = VSSD_WHO };
	answer(module, port);
	for (;;) {
		if (receive(port))
			answer(module, port);
		else
			usleep(RETRY_US);
	}
}
