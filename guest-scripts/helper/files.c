// SPDX-License-Identifier: GPL-2.0
/*
 * Logs what programs write to each file, and whose sectors each bio carries.
 * The guest has one filesystem of the given type, the one on the vssd disk.
 */

#include <linux/exportfs.h>
#include <linux/kprobes.h>
#include <linux/magic.h>
#include <linux/pagemap.h>
#include <linux/uio.h>

#include "files.h"
#include "helper.h"

/* The threads that can be inside a write at once. Further writes are not counted for their programs. */
#define MOST_WRITERS	4096
/* Both ext4's journal and XFS's log are written with these, and nothing else is. */
#define JOURNAL_FLAGS	(REQ_META | REQ_SYNC | REQ_IDLE)
#define SUBVOLUME_SHIFT	40

static const char *filesystem;
static char write_symbol[KSYM_NAME_LEN];

/* A thread inside the filesystem's write. Direct I/O comes from its own memory, so only this says which file it is for. */
struct writer {
	struct list_head link;
	struct task_struct *task;
	struct vssd_log_entry file;
	size_t length;
};

static LIST_HEAD(direct_writers);
static DEFINE_SPINLOCK(writers_lock);

bool vssd_is_ours(const struct inode *inode)
{
	return !strcmp(inode->i_sb->s_type->name, filesystem);
}
EXPORT_SYMBOL_GPL(vssd_is_ours);

const char *vssd_write_symbol(void)
{
	return write_symbol;
}
EXPORT_SYMBOL_GPL(vssd_write_symbol);

/*
 * Each subvolume of btrfs numbers its inodes anew, so its own number goes into the upper bits.
 * The file handle has it after the inode's, and is made without a lock.
 */
u64 vssd_number(const struct inode *inode)
{
	const struct super_block *super = inode->i_sb;
	u64 handle[8] = {};
	int words = sizeof(handle) / (sizeof(u32));

	if (super->s_magic == BTRFS_SUPER_MAGIC)
		super->s_export_op->encode_fh((struct inode *)inode, (u32 *)handle, &words, NULL);
	return inode->i_ino ^ handle[1] << SUBVOLUME_SHIFT;
}
EXPORT_SYMBOL_GPL(vssd_number);

static int write_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct kiocb *iocb = (struct kiocb *)regs_get_kernel_argument(regs, 0);
	struct inode *inode = file_inode(iocb->ki_filp);
	struct writer *writer = (struct writer *)instance->data;

	if (!vssd_is_ours(inode))
		return 1;
	vssd_name_once(inode);
	writer->task = current;
	writer->file = vssd_entry(VSSD_LOG_FILE, inode);
	writer->length = iov_iter_count((struct iov_iter *)regs_get_kernel_argument(regs, 1));
	INIT_LIST_HEAD(&writer->link);
	if (iocb->ki_flags & IOCB_DIRECT) {
		spin_lock(&writers_lock);
		list_add(&writer->link, &direct_writers);
		spin_unlock(&writers_lock);
	}
	return 0;
}

static int write_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct writer *writer = (struct writer *)instance->data;
	struct vssd_log_entry entry = writer->file;
	const char *program = current->group_leader->comm;
	long result = regs_return_value(regs);

	spin_lock(&writers_lock);
	list_del(&writer->link);
	spin_unlock(&writers_lock);
	entry.kind = VSSD_LOG_WROTE;
	entry.name_length = strnlen(program, TASK_COMM_LEN);
	entry.first = result == -EIOCBQUEUED ? writer->length : max(result, 0L);
	if (entry.first)
		vssd_log_add(&entry, program);
	return 0;
}

static struct kretprobe write_probe = {
	.kp.symbol_name	= write_symbol,
	.entry_handler	= write_begins,
	.handler	= write_ends,
	.data_size	= sizeof(struct writer),
	.maxactive	= MOST_WRITERS,
};

static struct vssd_log_entry directly_written_file(void)
{
	struct vssd_log_entry entry = vssd_entry(VSSD_LOG_UNKNOWN, NULL);
	struct writer *writer;

	spin_lock(&writers_lock);
	list_for_each_entry(writer, &direct_writers, link)
		if (writer->task == current)
			entry = writer->file;
	spin_unlock(&writers_lock);
	return entry;
}

static struct vssd_log_entry owner_of(struct bio *bio, struct folio *folio)
{
	struct address_space *mapping;

	if (bio->bi_opf & REQ_SWAP)
		return vssd_entry(VSSD_LOG_SWAP, NULL);
	if ((bio->bi_opf & JOURNAL_FLAGS) == JOURNAL_FLAGS)
		return vssd_entry(VSSD_LOG_JOURNAL, NULL);
	if (bio->bi_opf & REQ_META)
		return vssd_entry(VSSD_LOG_METADATA, NULL);
	if (bio_flagged(bio, BIO_PAGE_PINNED) || folio_test_anon(folio) || folio_test_slab(folio))
		return directly_written_file();

	/* The folio is locked or under writeback, which keeps it in its mapping until this bio ends. */
	mapping = folio_mapping(folio);
	if (!mapping || !mapping->host || (S_ISREG(mapping->host->i_mode) && !vssd_is_ours(mapping->host)))
		return directly_written_file();
	if (!S_ISREG(mapping->host->i_mode))
		return vssd_entry(VSSD_LOG_METADATA, NULL);
	vssd_name_once(mapping->host);
	return vssd_entry(VSSD_LOG_FILE, mapping->host);
}

/* `start` is where the bio's device lies on the disk. f2fs puts pages of several files into one bio. */
void vssd_files_note(struct bio *bio, sector_t start)
{
	struct vssd_log_entry run = {}, next;
	sector_t sector = start + bio->bi_iter.bi_sector;
	struct bvec_iter iter;
	struct bio_vec piece;

	if (!filesystem)
		return;
	if (bio_op(bio) == REQ_OP_WRITE_ZEROES) {
		run = vssd_entry(VSSD_LOG_METADATA, NULL);
		run.first = sector;
		run.second = bio_sectors(bio);
	} else {
		bio_for_each_segment(piece, bio, iter) {
			next = owner_of(bio, page_folio(piece.bv_page));
			if (next.kind != run.kind || next.inode != run.inode || next.generation != run.generation) {
				if (run.second)
					vssd_log_add(&run, "");
				run = next;
				run.first = sector + (bio->bi_iter.bi_size - iter.bi_size) / SECTOR_SIZE;
			}
			/* A piece of direct I/O may end within a sector. */
			run.second = sector + DIV_ROUND_UP(bio->bi_iter.bi_size - iter.bi_size + piece.bv_len, SECTOR_SIZE) - run.first;
		}
	}
	if (run.second)
		vssd_log_add(&run, "");
}

int vssd_files_init(const char *type)
{
	int err = vssd_log_init();

	if (err)
		return err;
	filesystem = type;
	snprintf(write_symbol, sizeof(write_symbol), "%s_file_write_iter", strcmp(type, "vfat") ? type : "generic");
	err = register_kretprobe(&write_probe);
	if (!err) {
		err = vssd_names_init();
		if (!err) {
			err = vssd_syncs_init(type);
			if (err)
				vssd_names_exit();
		}
		if (err)
			unregister_kretprobe(&write_probe);
	}
	if (err) {
		pr_err("vssd_helper: cannot watch the writes of %s; the kernel needs kprobes\n", type);
		filesystem = NULL;
	}
	return err;
}

void vssd_files_exit(void)
{
	if (filesystem) {
		vssd_syncs_exit();
		vssd_names_exit();
		unregister_kretprobe(&write_probe);
		vssd_log_exit();
	}
}
