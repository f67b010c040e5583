// SPDX-License-Identifier: GPL-2.0
/*
 * Makes the filesystem full after a number of calls. A file without a name takes all the free space, so the workload
 * cannot see it, and the next mount after a power cut gives the space back.
 */

#include <linux/file.h>
#include <linux/log2.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/statfs.h>
#include <linux/workqueue.h>

#include "calls.h"

static long fill_after = -1;
module_param(fill_after, long, 0444);
MODULE_PARM_DESC(fill_after, "Fill the filesystem after so many calls that change it");

static struct file *filler;
static atomic64_t calls;

static int take_all(void)
{
	struct kstatfs space;
	int err = vfs_statfs(&filler->f_path, &space);
	loff_t taken = 0, piece;

	if (err)
		return err;
	piece = roundup_pow_of_two((space.f_bfree + 1) * space.f_bsize);
	while (piece >= space.f_bsize) {
		err = vfs_fallocate(filler, 0, taken, piece);
		if (!err)
			taken += piece;
		else if (err == -ENOSPC || err == -EFBIG)
			piece /= 2;
		else
			return err;
	}
	return 0;
}

static void fill(struct work_struct *unused)
{
	vssd_call_log(VSSD_CALL_FILLED, 0, NULL, NULL, NULL, take_all());
}

/* A thread of the kernel's has none of the caller's limits and locks, and may take the blocks that are kept for root. */
static DECLARE_WORK(filling, fill);

static void fill_if_due(s64 calls_so_far)
{
	if (calls_so_far == fill_after) {
		schedule_work(&filling);
		flush_work(&filling);
	}
}

void vssd_filler_after_call(void)
{
	fill_if_due(atomic64_inc_return(&calls));
}

bool vssd_is_filler(const struct inode *inode)
{
	return filler && inode == file_inode(filler);
}

int vssd_filler_init(const char *mount)
{
	struct file *file;

	if (fill_after < 0)
		return 0;
	file = filp_open(mount, O_TMPFILE | O_RDWR | O_LARGEFILE, 0600);
	if (IS_ERR(file))
		return PTR_ERR(file);
	filler = file;
	fill_if_due(0);
	return 0;
}

void vssd_filler_exit(void)
{
	if (filler)
		fput(filler);
}
