// SPDX-License-Identifier: GPL-2.0
/*
 * Holds back the writes that nobody waits for, as a busy disk or its scheduler may. When a file is renamed over
 * another, ext4 and btrfs start to write its data, but their next commit does not wait for that. A crash test sees
 * this gap only if the commit overtakes the data.
 */

#include <linux/module.h>
#include <linux/workqueue.h>

#include "helper.h"

/* For a commit that does wait. */
#define LONGEST_DELAY	(HZ / 10)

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
	bio_list_add(&held, bio);
	spin_unlock(&lock);
	schedule_delayed_work(&sending, LONGEST_DELAY);
	return true;
}

/* Either way, what is held goes on to the disk. */
void vssd_delay_writes(bool from_now_on)
{
	WRITE_ONCE(is_delaying, from_now_on);
	flush_delayed_work(&sending);
}
EXPORT_SYMBOL_GPL(vssd_delay_writes);
