// SPDX-License-Identifier: GPL-2.0
/* Writes the log of files. */

#include <linux/delay.h>
#include <linux/io.h>
#include <linux/module.h>

#include "log.h"

/* vssd empties the ring many times a second, so this long a wait means that it never will. */
#define LONGEST_WAIT_US	(5 * USEC_PER_SEC)
#define POLL_US		100

static struct vssd_log *log;
static DEFINE_SPINLOCK(lock);
static bool abandoned;

static unsigned long log_address;
module_param(log_address, ulong, 0444);
MODULE_PARM_DESC(log_address, "Set by the module: the physical address of the log of files");

static u64 put(u64 position, const void *bytes, size_t length)
{
	size_t start = position % sizeof(log->ring);
	size_t first = min(length, sizeof(log->ring) - start);

	memcpy(log->ring + start, bytes, first);
	memcpy(log->ring, bytes + first, length - first);
	return position + length;
}

/* Probes cannot sleep, so this spins while the ring is full. */
void vssd_log_add(const struct vssd_log_entry *entry, const char *name)
{
	size_t length = sizeof(*entry) + entry->name_length;
	unsigned long flags, waited = 0;

	spin_lock_irqsave(&lock, flags);
	while (!abandoned && log->written + length - smp_load_acquire(&log->read) > sizeof(log->ring)) {
		udelay(POLL_US);
		waited += POLL_US;
		abandoned = waited > LONGEST_WAIT_US;
	}
	if (!abandoned)
		smp_store_release(&log->written,
				  put(put(log->written, entry, sizeof(*entry)), name, entry->name_length));
	spin_unlock_irqrestore(&lock, flags);
	if (waited > LONGEST_WAIT_US)
		pr_err("vssd_helper: nobody reads the log of files\n");
}

int vssd_log_init(void)
{
	log = alloc_pages_exact(sizeof(*log), GFP_KERNEL | __GFP_ZERO);
	if (!log)
		return -ENOMEM;
	log_address = virt_to_phys(log);
	return 0;
}

/* The memory is never given back, since vssd goes on writing to it. */
void vssd_log_exit(void)
{
	abandoned = true;
}
