// SPDX-License-Identifier: GPL-2.0
/*
 * Makes the filesystem do between two calls what its timers may do at any moment: commit its journal, or write back
 * its files as well. The filesystem's own code does both, so the disk gets only states that it can really have.
 */

#include <linux/blkdev.h>
#include <linux/btrfs.h>
#include <linux/ctype.h>
#include <linux/hash.h>
#include <linux/magic.h>
#include <linux/module.h>
#include <linux/workqueue.h>
#include <linux/writeback.h>

#include "calls.h"
#include "helper.h"

#define SHAPE_BITS	10
#define FILES_IN_TURN	16
#define REMIND_AFTER	(HZ / 5)

static bool commits;
module_param(commits, bool, 0444);
MODULE_PARM_DESC(commits, "Commit after calls");

static bool writes_back;
module_param(writes_back, bool, 0444);
MODULE_PARM_DESC(writes_back, "Write all files back before each commit");

static unsigned int writes_every = 1, others_every = 1;
module_param(writes_every, uint, 0444);
MODULE_PARM_DESC(writes_every, "Commit after one in so many writes");
module_param(others_every, uint, 0444);
MODULE_PARM_DESC(others_every, "And after one in so many other calls");

static unsigned long long seed;
module_param(seed, ullong, 0444);
MODULE_PARM_DESC(seed, "Chooses those calls");

static struct file *root;
static struct super_block *super;
static atomic64_t calls;
static DECLARE_BITMAP(seen_shapes, 1 << SHAPE_BITS);

/* A call of a kind that is rare must not drown among thousands on numbered files. */
static bool is_first_of_its_shape(enum vssd_call_kind kind, const struct qstr *name)
{
	u64 shape = kind;

	for (u32 at = 0; at < name->len; at++)
		if (!isdigit(name->name[at]))
			shape = shape * 31 + name->name[at];
	return !test_and_set_bit(hash_64(shape, SHAPE_BITS), seen_shapes);
}

static bool is_drawn(unsigned int every)
{
	u64 number = (seed * GOLDEN_RATIO_64 + atomic64_inc_return(&calls)) * GOLDEN_RATIO_64;

	return hash_64(number ^ number >> 32, 32) % max(every, 1u) == 0;
}

static void start_btrfs_commit(struct work_struct *unused)
{
	root->f_op->unlocked_ioctl(root, BTRFS_IOC_START_SYNC, 0);
}

/* Its sync_fs would wait for the data that is on its way, and its timer does not. */
static void commit_btrfs(void)
{
	struct delayed_work reminder;

	/* Its thread misses a request that comes before it is asleep again, and would then sleep for 30 seconds. */
	INIT_DELAYED_WORK_ONSTACK(&reminder, start_btrfs_commit);
	schedule_delayed_work(&reminder, REMIND_AFTER);
	start_btrfs_commit(NULL);
	cancel_delayed_work_sync(&reminder);
	destroy_delayed_work_on_stack(&reminder);
	root->f_op->unlocked_ioctl(root, BTRFS_IOC_WAIT_SYNC, 0);
}

static void commit(bool with_files)
{
	if (!down_read_trylock(&super->s_umount))
		return;
	if (with_files)
		sync_inodes_sb(super);
	if (super->s_magic == BTRFS_SUPER_MAGIC && !with_files) {
		commit_btrfs();
	} else if (super->s_op->sync_fs) {
		super->s_op->sync_fs(super, 1);
	} else {
		/* FAT has no journal, and its tables wait in the disk's cache. */
		sync_blockdev(super->s_bdev);
	}
	up_read(&super->s_umount);
	vssd_call_log(VSSD_CALL_COMMITTED, 0, NULL, NULL, NULL, 0);
}

void vssd_commits_begin(struct file *folder)
{
	root = folder;
	super = file_inode(root)->i_sb;
	vssd_delay_writes(commits && !writes_back);
}

void vssd_commits_after(enum vssd_call_kind kind, const struct qstr *name)
{
	if (!commits)
		return;
	vssd_delay_revise(false);
	if (is_first_of_its_shape(kind, name) || is_drawn(kind == VSSD_CALL_MODIFIED ? writes_every : others_every))
		commit(writes_back);
	vssd_delay_revise(false);
}

static struct inode *last_written(void)
{
	struct timespec64 latest = {}, written;
	struct inode *inode, *found = NULL;

	spin_lock(&super->s_inode_list_lock);
	list_for_each_entry(inode, &super->s_inodes, i_sb_list) {
		written = inode_get_mtime(inode);
		if (S_ISREG(inode->i_mode) && inode->i_nlink && vssd_is_dirty(inode) &&
		    !hlist_empty(&inode->i_dentry) && (!found || timespec64_compare(&written, &latest) > 0)) {
			found = inode;
			latest = written;
		}
	}
	found = found ? igrab(found) : NULL;
	spin_unlock(&super->s_inode_list_lock);
	return found;
}

/* Linux writes files back in no promised order. The reverse of the program's is the one that can hurt. */
void vssd_commits_end(void)
{
	struct inode *inode;

	vssd_delay_writes(false);
	for (int turn = 0; commits && !writes_back && turn < FILES_IN_TURN && (inode = last_written()); turn++) {
		filemap_write_and_wait(inode->i_mapping);
		vssd_call_log(VSSD_CALL_WRITTEN_BACK, 0, inode, NULL, NULL, 0);
		iput(inode);
		commit(false);
	}
}
