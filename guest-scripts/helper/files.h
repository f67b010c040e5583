/* SPDX-License-Identifier: GPL-2.0 */
#ifndef VSSD_FILES_H
#define VSSD_FILES_H

#include <linux/fs.h>

#include "log.h"

u64 vssd_number(const struct inode *inode);

static inline struct vssd_log_entry vssd_entry(enum vssd_log_kind kind, const struct inode *inode)
{
	return (struct vssd_log_entry){
		.kind = kind,
		.inode = inode ? vssd_number(inode) : 0,
		.generation = inode ? inode->i_generation : 0,
	};
}

bool vssd_is_ours(const struct inode *inode);
/* The filesystem's own function for a write, and those for a sync, after the last of which comes null. */
const char *vssd_write_symbol(void);
const char *vssd_sync_symbol(int nth);

int vssd_names_init(void);
void vssd_names_exit(void);
int vssd_syncs_init(const char *type);
void vssd_syncs_exit(void);
void vssd_name_once(struct inode *inode);

#endif
