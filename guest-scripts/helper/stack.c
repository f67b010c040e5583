// SPDX-License-Identifier: GPL-2.0
/* The stacked disks through which the helper sees every bio. */

#include <linux/file.h>
#include <trace/events/block.h>

#include "helper.h"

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
	if (err) {
		put_disk(disk);
		return err;
	}
	stack->disk = disk;
	/* Tools such as lsblk and `vssd watch` find the disk below by this. */
	stack->is_linked = !bd_link_disk_holder(lower, disk);
	return 0;
}

/* Undoes as much of the two functions above as has been done. */
void vssd_stack_remove(struct vssd_stack *stack)
{
	if (stack->is_linked)
		bd_unlink_disk_holder(file_bdev(stack->lower), stack->disk);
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
	trace_block_bio_remap(bio, disk_devt(stack->disk), bio->bi_iter.bi_sector);
	if (!vssd_delay_takes(bio))
		submit_bio_noacct(bio);
}
