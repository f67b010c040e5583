// SPDX-License-Identifier: GPL-2.0
/* Tells the log while a file is being synced, so that the filesystem's own writes meanwhile can be charged to it. */

#include <linux/kprobes.h>

#include "files.h"

/* The threads that can be inside a sync at once. */
#define MOST_SYNCERS	1024

static int sync_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct inode *inode = file_inode((struct file *)regs_get_kernel_argument(regs, 0));
	struct vssd_log_entry *entry = (struct vssd_log_entry *)instance->data;

	if (!vssd_is_ours(inode))
		return 1;
	if (S_ISREG(inode->i_mode))
		vssd_name_once(inode);
	*entry = vssd_entry(VSSD_LOG_SYNCS, S_ISREG(inode->i_mode) ? inode : NULL);
	vssd_log_add(entry, "");
	return 0;
}

static int sync_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct vssd_log_entry *entry = (struct vssd_log_entry *)instance->data;

	entry->kind = VSSD_LOG_SYNCED;
	vssd_log_add(entry, "");
	return 0;
}

/* Every way to sync a file or a folder ends in one of these. The functions above them may be inlined. */
static const struct {
	const char *filesystem, *symbol;
} sync_functions[] = {
	{ "ext4", "ext4_sync_file" },
	{ "xfs", "xfs_file_fsync" },
	{ "xfs", "xfs_dir_fsync" },
	{ "btrfs", "btrfs_sync_file" },
	{ "f2fs", "f2fs_sync_file" },
	{ "vfat", "fat_file_fsync" },
};

static struct kretprobe probes[ARRAY_SIZE(sync_functions)], *in_use[ARRAY_SIZE(sync_functions)];
static int used;

int vssd_syncs_init(const char *type)
{
	for (int at = 0; at < ARRAY_SIZE(sync_functions); at++) {
		if (strcmp(type, sync_functions[at].filesystem))
			continue;
		probes[at].kp.symbol_name = sync_functions[at].symbol;
		probes[at].entry_handler = sync_begins;
		probes[at].handler = sync_ends;
		probes[at].data_size = sizeof(struct vssd_log_entry);
		probes[at].maxactive = MOST_SYNCERS;
		in_use[used++] = &probes[at];
	}
	return register_kretprobes(in_use, used);
}

const char *vssd_sync_symbol(int nth)
{
	return nth < used ? in_use[nth]->kp.symbol_name : NULL;
}
EXPORT_SYMBOL_GPL(vssd_sync_symbol);

void vssd_syncs_exit(void)
{
	unregister_kretprobes(in_use, used);
}
