/* Writes a page through each of the kernel's write streams, from Linux 6.16 on. usage: write-streams DISK STREAMS */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PAGE 4096

static void *map(int ring, off_t part)
{
	void *memory = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, part);

	if (memory == MAP_FAILED)
		err(1, "cannot map the ring");
	return memory;
}

int main(int count, char **words)
{
	static char page[PAGE] __attribute__((aligned(PAGE)));
	struct io_uring_params shape = {};

	if (count != 3)
		errx(2, "usage: write-streams DISK STREAMS");
	int disk = open(words[1], O_WRONLY | O_DIRECT), ring = syscall(SYS_io_uring_setup, 1, &shape);

	if (disk < 0 || ring < 0)
		err(1, "cannot open the disk, or make a ring");
	char *rings = map(ring, IORING_OFF_SQ_RING);
	struct io_uring_sqe *request = map(ring, IORING_OFF_SQES);
	struct io_uring_cqe *answers = (struct io_uring_cqe *)(rings + shape.cq_off.cqes);
	unsigned int *tail = (unsigned int *)(rings + shape.sq_off.tail), *head = (unsigned int *)(rings + shape.cq_off.head);

	for (int stream = 1; stream <= atoi(words[2]); stream++) {
		/* Older headers have no name for the stream's byte, which is the first of file_index. */
		*request = (struct io_uring_sqe){ .opcode = IORING_OP_WRITE, .fd = disk, .addr = (unsigned long)page,
						  .len = PAGE, .off = stream * PAGE, .file_index = stream };
		++*tail;
		if (syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1 ||
		    answers[(*head)++ % shape.cq_entries].res != PAGE)
			errx(1, "the write to stream %d failed", stream);
	}
	return 0;
}
