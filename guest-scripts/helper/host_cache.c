// SPDX-License-Identifier: GPL-2.0
/*
 * Spares a guest on the virtual clock, or in a crash test, from asking the host the same about its read-only files
 * again and again.
 *
 * 9p caches a file's contents. But it asks anew for each open, each symbolic link and each name that does not exist,
 * which is some 80 requests to start `sleep`. They take half the time of a script that starts many programs.
 */

#include <linux/fs.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/xarray.h>
#include <net/9p/9p.h>
#include <net/9p/client.h>

/* Each takes a file descriptor of QEMU's. */
#define MOST_KEPT	500

/* Handles that are still open on the host and that no file uses, by inode number. */
static DEFINE_XARRAY(kept);
static unsigned int kept_count;

/* Any other mount of 9p, such as that of --out, is left as it is. */
static bool is_host_root(const struct super_block *super)
{
	static const struct super_block *first;

	if (!first && sb_rdonly(super))
		first = super;
	return super == first;
}

static bool may_share(const struct file *file)
{
	return is_host_root(file_dentry(file)->d_sb) && S_ISREG(file_inode(file)->i_mode) && !(file->f_flags & O_DIRECT);
}

/* 9p opens nothing for a file that comes with a handle. */
static int before_open(struct kprobe *probe, struct pt_regs *regs)
{
	struct file *file = (struct file *)regs_get_kernel_argument(regs, 1);

	if (may_share(file) && !file->private_data) {
		file->private_data = xa_erase(&kept, file_inode(file)->i_ino);
		kept_count -= !!file->private_data;
	}
	return 0;
}

static int before_release(struct kprobe *probe, struct pt_regs *regs)
{
	struct file *file = (struct file *)regs_get_kernel_argument(regs, 1);
	struct p9_fid *handle = file->private_data;

	if (may_share(file) && handle && kept_count < MOST_KEPT &&
	    !xa_insert(&kept, file_inode(file)->i_ino, handle, GFP_NOWAIT)) {
		refcount_inc(&handle->count);
		kept_count++;
	}
	return 0;
}

/* 9p would drop the entry of a missing name here. The flag makes the kernel ask it. */
static int before_lookup(struct kprobe *probe, struct pt_regs *regs)
{
	struct dentry *entry = (struct dentry *)regs_get_kernel_argument(regs, 1);

	if (is_host_root(entry->d_sb)) {
		guard(spinlock)(&entry->d_lock);
		entry->d_flags &= ~DCACHE_OP_DELETE;
	}
	return 0;
}

static int before_link(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct dentry *entry = (struct dentry *)regs_get_kernel_argument(regs, 0);

	*(struct inode **)instance->data = (struct inode *)regs_get_kernel_argument(regs, 1);
	/* A walk that may not sleep gives no entry, and comes again. */
	return !entry || !is_host_root(entry->d_sb);
}

/* The kernel looks at `i_link` before it asks. The few bytes are never freed. */
static int after_link(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct inode *inode = *(struct inode **)instance->data;
	const char *target = (const char *)regs_return_value(regs);

	if (!IS_ERR_OR_NULL(target) && !inode->i_link)
		inode->i_link = kstrdup(target, GFP_NOWAIT);
	return 0;
}

static struct kprobe open_probe = { .symbol_name = "v9fs_file_open", .pre_handler = before_open };
static struct kprobe release_probe = { .symbol_name = "v9fs_dir_release", .pre_handler = before_release };
static struct kprobe lookup_probe = { .symbol_name = "v9fs_vfs_lookup", .pre_handler = before_lookup };
static struct kretprobe link_probe = {
	.kp.symbol_name	= "v9fs_vfs_get_link_dotl",
	.entry_handler	= before_link,
	.handler	= after_link,
	.data_size	= sizeof(struct inode *),
};

/* The guest has one processor, and probes are not preempted, so nothing is locked. Each probe is safe without the others. */
static int __init host_cache_init(void)
{
	if (num_possible_cpus() > 1)
		return -EOPNOTSUPP;
	if (register_kprobe(&open_probe) ?: register_kprobe(&release_probe) ?:
	    register_kprobe(&lookup_probe) ?: register_kretprobe(&link_probe))
		pr_warn("vssd_host_cache: this kernel's 9p is not as expected, so programs will start more slowly\n");
	return 0;
}

module_init(host_cache_init);
MODULE_DESCRIPTION("Caches more of the host's read-only files than 9p does");
MODULE_LICENSE("GPL");
