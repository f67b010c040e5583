// SPDX-License-Identifier: GPL-2.0
/*
 * Follows the calls that change a filesystem. fsnotify tells of each one at its end, in the caller's own thread and
 * outside any transaction, so the caller can be made to wait there.
 */

#include <linux/file.h>
#include <linux/fsnotify_backend.h>
#include <linux/module.h>
#include <linux/namei.h>

#include "calls.h"

#define EVENTS	(FS_OPEN | FS_CLOSE_WRITE | FS_MODIFY | FS_ATTRIB | FS_CREATE | FS_DELETE | FS_MOVE | FS_MOVE_SELF)

static char *mount_path;
module_param_named(mount, mount_path, charp, 0444);
MODULE_PARM_DESC(mount, "Where the filesystem is mounted");

static char *output_path;
module_param_named(output, output_path, charp, 0444);
MODULE_PARM_DESC(output, "The named pipe that is the workload's stdout");

static struct file *root;
static struct path output;
static struct fsnotify_group *group;
static struct fsnotify_mark mark;

static void log_name(enum vssd_call_kind kind, struct inode *inode, struct inode *folder, const struct qstr *name)
{
	struct dentry *place = d_find_any_alias(folder);

	vssd_call_log(kind, 0, inode, place, name, 0);
	dput(place);
}

static struct dentry *dentry_of(const void *data, int data_type)
{
	const struct path *path = fsnotify_data_path(data, data_type);

	return path ? path->dentry : fsnotify_data_dentry(data, data_type);
}

static int handle_event(struct fsnotify_group *group, u32 mask, const void *data, int data_type, struct inode *folder,
			const struct qstr *name, u32 cookie, struct fsnotify_iter_info *marks)
{
	struct inode *inode = fsnotify_data_inode(data, data_type);
	struct dentry *dentry = dentry_of(data, data_type);
	bool is_by_inode = data_type == FSNOTIFY_EVENT_INODE;
	enum vssd_call_kind change = 0;
	struct name_snapshot own_name;

	if (!inode || vssd_is_filler(inode))
		return 0;

	if (mask & FS_OPEN) {
		vssd_call_log(VSSD_CALL_OPENED, 0, inode, dentry, NULL, 0);
		/* No event comes before a truncation, and this is the last one before most. */
		if (inode_is_open_for_write(inode))
			vssd_checksum_log(inode);
	} else if (mask & FS_CLOSE_WRITE) {
		vssd_checksum_log(inode);
	} else if (mask & FS_MOVE) {
		log_name(mask & FS_MOVED_FROM ? VSSD_CALL_MOVES_FROM : VSSD_CALL_MOVES_TO, inode, folder, name);
	} else if (mask & FS_MOVE_SELF) {
		vssd_checksum_log(inode);
		change = VSSD_CALL_MOVED;
	} else if (mask & FS_CREATE) {
		change = is_by_inode ? VSSD_CALL_LINKED : VSSD_CALL_CREATED;
	} else if (mask & FS_DELETE) {
		change = VSSD_CALL_DELETED;
	} else if (mask & FS_MODIFY) {
		change = data_type == FSNOTIFY_EVENT_DENTRY ? VSSD_CALL_RESIZED : VSSD_CALL_MODIFIED;
	} else if (is_by_inode) {
		vssd_call_log(VSSD_CALL_LINKS_CHANGED, 0, inode, NULL, NULL, 0);
		vssd_checksum_log(inode);
	} else {
		change = VSSD_CALL_ATTRIBUTES_CHANGED;
	}
	if (!change)
		return 0;

	if (mask & (FS_CREATE | FS_DELETE)) {
		log_name(change, inode, folder, name);
		vssd_commits_after(change, name);
	} else {
		dentry = dentry ? dget(dentry) : d_find_any_alias(inode);
		vssd_call_log(change, 0, inode, dentry, NULL, 0);
		take_dentry_name_snapshot(&own_name, dentry ?: inode->i_sb->s_root);
		dput(dentry);
		vssd_commits_after(change, &own_name.name);
		release_dentry_name_snapshot(&own_name);
	}
	vssd_filler_after_call();
	return 0;
}

static void keep_mark(struct fsnotify_mark *mark)
{
}

static const struct fsnotify_ops operations = { .handle_event = handle_event, .free_mark = keep_mark };

static void release(void)
{
	vssd_commits_end();
	if (!IS_ERR_OR_NULL(group)) {
		fsnotify_destroy_mark(&mark, group);
		fsnotify_put_mark(&mark);
		fsnotify_wait_marks_destroyed();
		fsnotify_put_group(group);
	}
	vssd_call_probes_exit();
	vssd_filler_exit();
	path_put(&output);
	fput(root);
}

static int watch(void)
{
	group = fsnotify_alloc_group(&operations, 0);
	if (IS_ERR(group))
		return PTR_ERR(group);
	fsnotify_init_mark(&mark, group);
	mark.mask = EVENTS;
	return fsnotify_add_mark(&mark, file_inode(root)->i_sb, FSNOTIFY_OBJ_TYPE_SB, 0);
}

static int __init calls_init(void)
{
	int err;

	root = mount_path && output_path ? filp_open(mount_path, O_RDONLY | O_DIRECTORY, 0) : ERR_PTR(-EINVAL);
	if (IS_ERR(root))
		return PTR_ERR(root);
	vssd_commits_begin(root);
	err = kern_path(output_path, LOOKUP_FOLLOW, &output);
	err = err ?: vssd_filler_init(mount_path);
	err = err ?: vssd_call_probes_init(file_inode(root), d_inode(output.dentry));
	err = err ?: watch();
	if (err)
		release();
	return err;
}

static void __exit calls_exit(void)
{
	release();
}

module_init(calls_init);
module_exit(calls_exit);
MODULE_DESCRIPTION("Follows the workload of a vssd crash test, and commits its filesystem");
MODULE_LICENSE("GPL");
