// SPDX-License-Identifier: GPL-2.0
/* Tells the log what each written file is called, and follows it through renames and deletion. */

#include <linux/hash.h>
#include <linux/kprobes.h>

#include "files.h"

#define NAMED_BITS	12

/* Linux has it from 7.1. */
#ifndef for_each_alias
#define for_each_alias(alias, of)	hlist_for_each_entry(alias, &(of)->i_dentry, d_u.d_alias)
#endif

/* The inodes that were named lately. One that has dropped out is only named again. */
static u64 named[1 << NAMED_BITS];

static bool is_named_anew(const struct inode *inode)
{
	u64 key = vssd_number(inode) ^ inode->i_generation * GOLDEN_RATIO_64;

	return xchg(&named[hash_64(key, NAMED_BITS)], key) != key;
}

static void log_deletion(const struct inode *inode)
{
	struct vssd_log_entry entry = vssd_entry(VSSD_LOG_DELETED, inode);

	if (!inode->i_nlink)
		vssd_log_add(&entry, "");
}

/* Gives the inode the name of `dentry`, and names the folders above. A reference is never taken, since dropping one may sleep. */
static void log_name(const struct inode *inode, struct dentry *dentry)
{
	struct vssd_log_entry entry;
	struct dentry *parent;
	struct inode *folder;
	char name[NAME_MAX];

	rcu_read_lock();
	for (; !IS_ROOT(dentry); inode = folder, dentry = parent) {
		entry = vssd_entry(VSSD_LOG_NAME, inode);
		spin_lock(&dentry->d_lock);
		parent = dentry->d_parent;
		folder = d_inode_rcu(parent);
		entry.name_length = min_t(u32, dentry->d_name.len, NAME_MAX);
		memcpy(name, dentry->d_name.name, entry.name_length);
		spin_unlock(&dentry->d_lock);
		if (!folder)
			break;
		entry.first = vssd_number(folder);
		entry.second = folder->i_generation;
		vssd_log_add(&entry, name);
		if (!is_named_anew(folder))
			break;
	}
	rcu_read_unlock();
}

/* By any of its names but `except`; one that is not unlinked is best. */
static void log_any_name(struct inode *inode, const struct dentry *except)
{
	struct dentry *alias, *chosen = NULL;

	rcu_read_lock();
	spin_lock(&inode->i_lock);
	for_each_alias(alias, inode)
		if (alias != except && (!chosen || d_unhashed(chosen)))
			chosen = alias;
	spin_unlock(&inode->i_lock);
	if (chosen)
		log_name(inode, chosen);
	rcu_read_unlock();
}

void vssd_name_once(struct inode *inode)
{
	if (is_named_anew(inode)) {
		log_any_name(inode, NULL);
		log_deletion(inode);
	}
}

static struct dentry *dentry_of_ours(struct pt_regs *regs, unsigned int argument)
{
	struct dentry *dentry = (struct dentry *)regs_get_kernel_argument(regs, argument);

	return d_really_is_positive(dentry) && vssd_is_ours(d_inode(dentry)) ? dentry : NULL;
}

static int before_move(struct kprobe *probe, struct pt_regs *regs)
{
	struct dentry *moved = dentry_of_ours(regs, 0), *replaced = dentry_of_ours(regs, 1);
	struct vssd_log_entry entry;

	if (moved)
		log_name(d_inode(moved), (struct dentry *)regs_get_kernel_argument(regs, 1));
	if (moved && d_is_reg(moved)) {
		entry = vssd_entry(VSSD_LOG_MOVED, d_inode(moved));
		vssd_log_add(&entry, "");
	}
	if (replaced)
		log_deletion(d_inode(replaced));
	return 0;
}

static int before_exchange(struct kprobe *probe, struct pt_regs *regs)
{
	struct dentry *one = dentry_of_ours(regs, 0), *other = dentry_of_ours(regs, 1);

	if (one && other) {
		log_name(d_inode(one), other);
		log_name(d_inode(other), one);
	}
	return 0;
}

static int before_delete(struct kprobe *probe, struct pt_regs *regs)
{
	struct dentry *deleted = dentry_of_ours(regs, 0);

	/* A file that was linked elsewhere first lives on under that name. */
	if (deleted && d_inode(deleted)->i_nlink)
		log_any_name(d_inode(deleted), deleted);
	else if (deleted)
		log_deletion(d_inode(deleted));
	return 0;
}

static struct kprobe move = { .symbol_name = "d_move", .pre_handler = before_move };
static struct kprobe exchange = { .symbol_name = "d_exchange", .pre_handler = before_exchange };
static struct kprobe delete = { .symbol_name = "d_delete", .pre_handler = before_delete };
static struct kprobe *probes[] = { &move, &exchange, &delete };

int vssd_names_init(void)
{
	return register_kprobes(probes, ARRAY_SIZE(probes));
}

void vssd_names_exit(void)
{
	unregister_kprobes(probes, ARRAY_SIZE(probes));
}
