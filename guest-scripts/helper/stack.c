// SPDX-License-Identifier: GPL-2.0
/* The module, and the stacked disks through which it sees every bio. */

#include <linux/file.h>
#include <linux/module.h>

#include "helper.h"

static char *swap_path;
module_param_named(swap, swap_path, charp, 0444);
MODULE_PARM_DESC(swap, "Device to offer as /dev/vssd-swap, with swap hints");

static char *serial = "vssd";
module_param(serial, charp, 0444);
MODULE_PARM_DESC(serial, "The serial of the vssd disk that holds the swap device");

static char *data_path;
module_param_named(data, data_path, charp, 0444);
MODULE_PARM_DESC(data, "Device to offer as /dev/vssd-data, with file tags");

static char *files;
module_param(files, charp, 0444);
MODULE_PARM_DESC(files, "The type of the filesystem on /dev/vssd-data, to keep a log of its files");

static char *zones_path;
module_param_named(zones, zones_path, charp, 0444);
MODULE_PARM_DESC(zones, "In place of data: the zoned namespace that the filesystem of files is on");

static char *conventional_path;
module_param_named(conventional, conventional_path, charp, 0444);
MODULE_PARM_DESC(conventional, "That drive's conventional namespace, if it has one");

static unsigned long long zones_start;
module_param(zones_start, ullong, 0444);
MODULE_PARM_DESC(zones_start, "The sectors of that conventional namespace");

int vssd_stack_open(struct vssd_stack *stack, const char *path)
{
	/* As its holder we keep mounts and swapon from going around us. */
	struct file *lower = bdev_file_open_by_path(path, BLK_OPEN_READ | BLK_OPEN_WRITE,
						    stack, NULL);

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	stack->lower = lower;
	return 0;
}

int vssd_stack_add(struct vssd_stack *stack, const char *name,
		   const struct block_device_operations *ops)
{
	struct block_device *lower = file_bdev(stack->lower);
	struct queue_limits limits;
	struct gendisk *disk;
	int err;

	blk_set_stacking_limits(&limits);
	queue_limits_stack_bdev(&limits, lower, 0, name);
	disk = blk_alloc_disk(&limits, NUMA_NO_NODE);
	if (IS_ERR(disk))
		return PTR_ERR(disk);

	strscpy(disk->disk_name, name);
	disk->fops = ops;
	disk->flags |= GENHD_FL_NO_PART;
	set_capacity(disk, bdev_nr_sectors(lower));
	err = add_disk(disk);
	if (err)
		put_disk(disk);
	else
		stack->disk = disk;
	return err;
}

/* Undoes as much of the two functions above as has been done. */
void vssd_stack_remove(struct vssd_stack *stack)
{
	if (stack->disk) {
		del_gendisk(stack->disk);
		put_disk(stack->disk);
	}
	if (stack->lower)
		bdev_fput(stack->lower);
	*stack = (struct vssd_stack){};
}

void vssd_stack_forward(struct vssd_stack *stack, struct bio *bio)
{
	bio_set_dev(bio, file_bdev(stack->lower));
	submit_bio_noacct(bio);
}

static void vssd_exit(void)
{
	vssd_zones_exit();
	vssd_tags_exit();
	vssd_files_exit();
	vssd_swap_exit();
}

static int __init vssd_init(void)
{
	int err = swap_path || data_path || zones_path ? 0 : -EINVAL;

	if (swap_path)
		err = vssd_swap_init(swap_path, serial);
	if (files && !err)
		err = vssd_files_init(files);
	if (data_path && !err)
		err = vssd_tags_init(data_path);
	if (zones_path && !err)
		err = vssd_zones_init(zones_path, conventional_path, zones_start);
	if (err)
		vssd_exit();
	return err;
}

module_init(vssd_init);
module_exit(vssd_exit);
MODULE_DESCRIPTION("Swap hints and file tags for a vssd disk");
MODULE_LICENSE("GPL");
