// SPDX-License-Identifier: GPL-2.0
/* Puts calls into the log, and what files hold. */

#include <linux/crc32.h>
#include <linux/highmem.h>
#include <linux/module.h>
#include <linux/pagemap.h>

#include "calls.h"

static bool checksums;
module_param(checksums, bool, 0444);
MODULE_PARM_DESC(checksums, "Log the checksum of each file that may be replacing another, or be replaced");

/* A probe cannot wait for memory, and no call may be missed. */
static DEFINE_SPINLOCK(lock);
static char scratch[PATH_MAX];
static struct {
	struct vssd_call call;
	char path[PATH_MAX + 1 + NAME_MAX];
} record;

void vssd_call_log(enum vssd_call_kind kind, u16 flags, struct inode *inode, struct dentry *place,
		   const struct qstr *name, s64 result)
{
	struct vssd_log_entry entry = vssd_entry(VSSD_LOG_CALL, inode);
	const char *start;

	if (inode) {
		flags |= S_ISDIR(inode->i_mode) ? VSSD_CALL_FOLDER : S_ISREG(inode->i_mode) ? VSSD_CALL_REGULAR : 0;
		flags |= vssd_is_dirty(inode) ? VSSD_CALL_DIRTY : 0;
		flags |= inode->i_nlink ? 0 : VSSD_CALL_NAMELESS;
		entry.first = i_size_read(inode);
	}
	entry.second = result;

	spin_lock(&lock);
	record.call = (struct vssd_call){ kind, flags, current->pid, current->tgid };
	start = place ? dentry_path_raw(place, scratch, sizeof(scratch)) : "";
	if (IS_ERR(start) || (name && !strcmp(start, "/")))
		start = "";
	entry.name_length = sizeof(record.call) + scnprintf(record.path, sizeof(record.path), "%s%s%.*s", start,
		name ? "/" : "", name ? name->len : 0, name ? (const char *)name->name : "");
	vssd_log_add(&entry, (const char *)&record);
	spin_unlock(&lock);
}

/* A file that cannot be read gets none. */
void vssd_checksum_log(struct inode *inode)
{
	struct address_space *mapping = inode->i_mapping;
	loff_t size = i_size_read(inode);
	pgoff_t pages = DIV_ROUND_UP(size, PAGE_SIZE);
	struct file_ra_state readahead = {};
	u32 sum = ~0;

	if (!checksums || !S_ISREG(inode->i_mode))
		return;
	file_ra_state_init(&readahead, mapping);
	for (pgoff_t index = 0; index < pages; index++) {
		struct folio *folio = filemap_get_folio(mapping, index);
		void *bytes;

		if (IS_ERR(folio))
			page_cache_sync_readahead(mapping, &readahead, NULL, index, pages - index);
		else
			folio_put(folio);
		folio = read_mapping_folio(mapping, index, NULL);
		if (IS_ERR(folio))
			return;
		bytes = kmap_local_folio(folio, offset_in_folio(folio, index * PAGE_SIZE));
		sum = crc32_le(sum, bytes, min_t(loff_t, PAGE_SIZE, size - index * PAGE_SIZE));
		kunmap_local(bytes);
		folio_put(folio);
		cond_resched();
	}
	vssd_call_log(VSSD_CALL_HOLDS, 0, inode, NULL, NULL, ~sum);
}
