/* SPDX-License-Identifier: GPL-2.0 */
#ifndef VSSD_HELPER_H
#define VSSD_HELPER_H

#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0)
#error "the vssd helper needs Linux 6.12 or later"
#endif

#include <linux/blkdev.h>

/* A disk that passes every bio on to a vssd disk, or to a partition of one. */
struct vssd_stack {
	struct file *lower;
	struct gendisk *disk;
	bool is_linked;
};

int vssd_stack_open(struct vssd_stack *stack, const char *path);
int vssd_stack_add(struct vssd_stack *stack, const char *name,
		   const struct block_device_operations *ops);
void vssd_stack_remove(struct vssd_stack *stack);
void vssd_stack_forward(struct vssd_stack *stack, struct bio *bio);

static inline bool vssd_is_nvme(struct block_device *bdev)
{
	return strstarts(bdev->bd_disk->disk_name, "nvme");
}

int vssd_require_disk(struct block_device *bdev, const char *path, const char *serial);

bool vssd_delay_takes(struct bio *bio);
void vssd_delay_revise(bool is_awaited);
void vssd_delay_writes(bool from_now_on);

int vssd_swap_init(const char *path, const char *serial);
void vssd_swap_exit(void);
int vssd_tags_init(const char *path);
void vssd_tags_exit(void);
int vssd_files_init(const char *type);
void vssd_files_exit(void);
void vssd_files_note(struct bio *bio, sector_t start);
int vssd_zones_init(const char *zones_path, const char *conventional_path, sector_t zones_start);
void vssd_zones_exit(void);

#endif
