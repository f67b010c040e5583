// SPDX-License-Identifier: GPL-2.0
/* Logs what fsnotify does not tell: the results of writes and syncs, names that could not be made, and what the workload prints. */

#include <linux/kprobes.h>
#include <linux/uio.h>

#include "calls.h"
#include "helper.h"

/* The threads that can be inside one of these functions at once. */
#define MOST_CALLERS	1024
#define MOST_PROBES	12

struct caller {
	union {
		struct file *file;
		struct dentry *name;
	};
	u16 flags;
	size_t length;
};

static struct inode *output;

static int begin(struct kretprobe_instance *instance, struct file *file, bool is_datasync, size_t length)
{
	*(struct caller *)instance->data = (struct caller){
		.file	= file,
		.flags	= is_datasync ? VSSD_CALL_DATASYNC : 0,
		.length	= length,
	};
	return !vssd_is_ours(file_inode(file));
}

static int end(struct kretprobe_instance *instance, enum vssd_call_kind kind, s64 result)
{
	struct caller *caller = (struct caller *)instance->data;

	if (result >= 0 && result < caller->length)
		caller->flags |= VSSD_CALL_SHORT;
	vssd_call_log(kind, caller->flags, file_inode(caller->file), file_dentry(caller->file), NULL, result);
	return 0;
}

static int write_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct kiocb *iocb = (struct kiocb *)regs_get_kernel_argument(regs, 0);

	/* Its file may be gone when an asynchronous write returns. */
	if (!is_sync_kiocb(iocb)) {
		if (vssd_is_ours(file_inode(iocb->ki_filp)))
			vssd_call_log(VSSD_CALL_WROTE, iocb_is_dsync(iocb) ? VSSD_CALL_DATASYNC : 0,
				      file_inode(iocb->ki_filp), file_dentry(iocb->ki_filp), NULL, 0);
		return 1;
	}
	return begin(instance, iocb->ki_filp, iocb_is_dsync(iocb),
		     iov_iter_count((struct iov_iter *)regs_get_kernel_argument(regs, 1)));
}

static int write_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	return end(instance, VSSD_CALL_WROTE, (long)regs_return_value(regs));
}

static int sync_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	vssd_delay_revise(true);
	return begin(instance, (struct file *)regs_get_kernel_argument(regs, 0), (int)regs_get_kernel_argument(regs, 3), 0);
}

static int sync_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	return end(instance, VSSD_CALL_SYNCED, (int)regs_return_value(regs));
}

static int syncfs_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct super_block *super = (struct super_block *)regs_get_kernel_argument(regs, 0);

	return !super->s_root || !vssd_is_ours(d_inode(super->s_root));
}

static int sync_of_all_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	vssd_call_log(VSSD_CALL_SYNCED_ALL, 0, NULL, NULL, NULL, 0);
	return 0;
}

static int creation_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	((struct caller *)instance->data)->name = (struct dentry *)regs_get_kernel_argument(regs, 2);
	return 0;
}

static int rename_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	((struct caller *)instance->data)->name = (struct dentry *)regs_get_kernel_argument(regs, 4);
	return 0;
}

static int naming_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	int result = regs_return_value(regs);

	if (result == -ENOSPC || result == -EIO)
		vssd_call_log(VSSD_CALL_NOT_MADE, 0, NULL, ((struct caller *)instance->data)->name, NULL, result);
	return 0;
}

/* A commit's own thread waits for pages too, but not for those of files. */
static int wait_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	if (!(current->flags & PF_KTHREAD) && folio_test_writeback((struct folio *)regs_get_kernel_argument(regs, 0)))
		vssd_delay_revise(true);
	return 1;
}

static int print_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	return file_inode(((struct kiocb *)regs_get_kernel_argument(regs, 0))->ki_filp) != output;
}

static int print_ends(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	long bytes = regs_return_value(regs);

	if (bytes > 0)
		vssd_call_log(VSSD_CALL_PRINTED, 0, NULL, NULL, NULL, bytes);
	return 0;
}

static struct kretprobe probes[MOST_PROBES], *in_use[MOST_PROBES];
static int used;

static struct kretprobe *add(const char *symbol, kretprobe_handler_t begins, kretprobe_handler_t ends)
{
	probes[used] = (struct kretprobe){
		.kp.symbol_name	= symbol,
		.entry_handler	= begins,
		.handler	= ends,
		.data_size	= sizeof(struct caller),
		.maxactive	= MOST_CALLERS,
	};
	in_use[used] = &probes[used];
	return in_use[used++];
}

static void add_at(void *function, kretprobe_handler_t begins, kretprobe_handler_t ends)
{
	add(NULL, begins, ends)->kp.addr = function;
}

int vssd_call_probes_init(struct inode *folder, struct inode *pipe)
{
	int err;

	output = pipe;
	add(vssd_write_symbol(), write_begins, write_ends);
	for (int nth = 0; vssd_sync_symbol(nth); nth++)
		add(vssd_sync_symbol(nth), sync_begins, sync_ends);
	add("sync_filesystem", syncfs_begins, sync_of_all_ends);
	add("ksys_sync", NULL, sync_of_all_ends);
	add("folio_wait_writeback", wait_begins, NULL);
	add_at(folder->i_op->create, creation_begins, naming_ends);
	add_at(folder->i_op->mkdir, creation_begins, naming_ends);
	add_at(folder->i_op->rename, rename_begins, naming_ends);
	add_at(pipe->i_fop->write_iter, print_begins, print_ends);
	err = register_kretprobes(in_use, used);
	if (err)
		used = 0;
	return err;
}

void vssd_call_probes_exit(void)
{
	unregister_kretprobes(in_use, used);
}
