// SPDX-License-Identifier: GPL-2.0
/*
 * Holds back the writes that nobody waits for, as a busy disk or its scheduler may. When a file is renamed over
 * another, ext4 and btrfs start to write its data, and dpkg starts that itself. But the next commit does not wait for
 * the data, and a crash test sees this gap only if the commit overtakes it.
 */

#include <linux/module.h>
#include <linux/workqueue.h>

#include "helper.h"

/* A workload that makes no call for so long may be waiting for them. */
#define LONGEST_IDLE	(HZ / 10)
/* The limit of Linux's deadline scheduler. */
#define LONGEST_DELAY	(5 * HZ)

static unsigned long held_since;
static bool is_wanted;
static bool is_delaying;
static struct bio_list held;
static DEFINE_SPINLOCK(lock);

static void send_held(struct work_struct *unused)
{
	struct bio_list all;
	struct bio *bio;

	spin_lock(&lock);
	all = held;
	bio_list_init(&held);
	is_wanted = false;
	spin_unlock(&lock);
	while ((bio = bio_list_pop(&all)))
		submit_bio_noacct(bio);
}

static DECLARE_DELAYED_WORK(sending, send_held);

bool vssd_delay_takes(struct bio *bio)
{
	if (!READ_ONCE(is_delaying) || bio_op(bio) != REQ_OP_WRITE || op_is_sync(bio->bi_opf) || (bio->bi_opf & REQ_META))
		return false;
	spin_lock(&lock);
	if (bio_list_empty(&held))
		held_since = jiffies;
	bio_list_add(&held, bio);
	spin_unlock(&lock);
	schedule_delayed_work(&sending, LONGEST_IDLE);
	return true;
}

/* The workload has gone on without them, or is about to wait. It does not sleep. */
void vssd_delay_revise(bool is_awaited)
{
	spin_lock(&lock);
	is_wanted |= is_awaited && !bio_list_empty(&held);
	if (!bio_list_empty(&held) && time_before(jiffies, held_since + LONGEST_DELAY)) {
		cancel_delayed_work(&sending);
		schedule_delayed_work(&sending, is_wanted ? 0 : LONGEST_IDLE);
	}
	spin_unlock(&lock);
}
EXPORT_SYMBOL_GPL(vssd_delay_revise);

/* Either way, what is held goes on to the disk. */
void vssd_delay_writes(bool from_now_on)
{
	WRITE_ONCE(is_delaying, from_now_on);
	flush_delayed_work(&sending);
}
EXPORT_SYMBOL_GPL(vssd_delay_writes);
