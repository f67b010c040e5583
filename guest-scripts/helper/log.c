// SPDX-License-Identifier: GPL-2.0
/* Writes the log of files. */

#include <linux/delay.h>
#include <linux/io.h>
#include <linux/module.h>
#include <linux/nmi.h>

#include "log.h"

#define POLL_US		100

static struct vssd_log *log;
static DEFINE_SPINLOCK(lock);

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

/*
 * Probes cannot sleep, so this spins while the ring is full. It has no limit, because vssd may have been stopped for
 * any time, and the guest ends when vssd does.
 */
void vssd_log_add(const struct vssd_log_entry *entry, const char *name)
{
	size_t length = sizeof(*entry) + entry->name_length;
	unsigned long flags;

	spin_lock_irqsave(&lock, flags);
	while (!READ_ONCE(log->abandoned) && log->written + length - smp_load_acquire(&log->read) > sizeof(log->ring)) {
		udelay(POLL_US);
		touch_nmi_watchdog();
	}
	if (!READ_ONCE(log->abandoned))
		smp_store_release(&log->written,
				  put(put(log->written, entry, sizeof(*entry)), name, entry->name_length));
	spin_unlock_irqrestore(&lock, flags);
}
EXPORT_SYMBOL_GPL(vssd_log_add);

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
	WRITE_ONCE(log->abandoned, 1);
}
