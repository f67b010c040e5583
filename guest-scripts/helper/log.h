/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The log of files: a ring in the guest's memory, which vssd reads directly.
 * An entry is followed by its name, and both may wrap around the ring's end.
 * Only `vssd run` uses it, with a helper built from its own source.
 */
#ifndef VSSD_LOG_H
#define VSSD_LOG_H

#include <linux/types.h>

#define VSSD_LOG_BYTES	(1 << 20)

struct vssd_log {
	u64 written;	/* bytes, ever; by the guest */
	u64 read;	/* the same, by vssd */
	u64 abandoned;	/* by either: nothing more is to be added */
	u8 unused[40];
	u8 ring[VSSD_LOG_BYTES - 64];
};

enum vssd_log_kind {
	/* `second` sectors from sector `first` of the disk are about to be written. */
	VSSD_LOG_FILE = 1,
	VSSD_LOG_JOURNAL,
	VSSD_LOG_METADATA,
	VSSD_LOG_SWAP,
	VSSD_LOG_UNKNOWN,
	/* The inode has this name in the folder with inode `first` and generation `second`. */
	VSSD_LOG_NAME,
	VSSD_LOG_DELETED,
	/* The program of this name has written `first` bytes to the inode. */
	VSSD_LOG_WROTE,
	/* The file is renamed. */
	VSSD_LOG_MOVED,
	/* A program begins to sync the file, and has done so. A folder has inode 0. */
	VSSD_LOG_SYNCS,
	VSSD_LOG_SYNCED,
	/* A call of a crash test's workload. calls.h has its form. */
	VSSD_LOG_CALL,
};

struct vssd_log_entry {
	u16 kind;
	u16 name_length;
	u32 generation;
	u64 inode;
	u64 first;
	u64 second;
};

int vssd_log_init(void);
void vssd_log_exit(void);
void vssd_log_add(const struct vssd_log_entry *entry, const char *name);

#endif
