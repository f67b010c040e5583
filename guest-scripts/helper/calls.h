/* SPDX-License-Identifier: GPL-2.0 */
/* The module of `vssd crash-test`. It is loaded for one run of the workload, and writes to the helper's log. */
#ifndef VSSD_CALLS_H
#define VSSD_CALLS_H

#include <linux/pagemap.h>

#include "files.h"

/* An entry's `first` is the file's size. The comments say what its `second` is. */
enum vssd_call_kind {
	VSSD_CALL_OPENED = 1,
	VSSD_CALL_CREATED,
	VSSD_CALL_LINKED,
	VSSD_CALL_DELETED,
	/* A rename is these three, with the next one in between if it takes another file's name. */
	VSSD_CALL_MOVES_FROM,
	VSSD_CALL_MOVES_TO,
	VSSD_CALL_MOVED,
	VSSD_CALL_LINKS_CHANGED,
	VSSD_CALL_RESIZED,
	VSSD_CALL_ATTRIBUTES_CHANGED,
	/* It follows each write, and also fallocate and the like. */
	VSSD_CALL_MODIFIED,
	/* The result of the call. */
	VSSD_CALL_WROTE,
	VSSD_CALL_SYNCED,
	VSSD_CALL_SYNCED_ALL,
	/* A creation or a rename that has failed. */
	VSSD_CALL_NOT_MADE,
	/* The bytes that went to stdout. */
	VSSD_CALL_PRINTED,
	/* The CRC-32 of the file. */
	VSSD_CALL_HOLDS,
	/* The rest is what this module does. */
	VSSD_CALL_COMMITTED,
	VSSD_CALL_WRITTEN_BACK,
	/* 0, or why it could not be done. */
	VSSD_CALL_FILLED,
};

#define VSSD_CALL_FOLDER	1
#define VSSD_CALL_REGULAR	2
/* The file has pages that the disk has not seen. */
#define VSSD_CALL_DIRTY		4
/* A write that syncs itself, or a sync of the data alone. */
#define VSSD_CALL_DATASYNC	8
/* A write that took fewer bytes than it was given. */
#define VSSD_CALL_SHORT		16
#define VSSD_CALL_NAMELESS	32

/* It takes the place of an entry's name, and is followed by a path from the filesystem's root. */
struct vssd_call {
	u16 kind;
	u16 flags;
	u32 thread;
	u32 process;
};

static inline bool vssd_is_dirty(const struct inode *inode)
{
	return mapping_tagged(inode->i_mapping, PAGECACHE_TAG_DIRTY) ||
	       mapping_tagged(inode->i_mapping, PAGECACHE_TAG_WRITEBACK);
}

/* The path is that of `place`, with `name` after it. Any of the three pointers may be null. It does not sleep. */
void vssd_call_log(enum vssd_call_kind kind, u16 flags, struct inode *inode, struct dentry *place,
		   const struct qstr *name, s64 result);

int vssd_call_probes_init(struct inode *folder, struct inode *output);
void vssd_call_probes_exit(void);
void vssd_checksum_log(struct inode *inode);

void vssd_commits_begin(struct file *root);
void vssd_commits_after(enum vssd_call_kind kind, const struct qstr *name);
void vssd_commits_end(void);

int vssd_filler_init(const char *mount);
void vssd_filler_after_call(void);
bool vssd_is_filler(const struct inode *inode);
void vssd_filler_exit(void);

#endif
