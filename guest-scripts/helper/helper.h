/* SPDX-License-Identifier: GPL-2.0 */
#ifndef VSSD_HELPER_H
#define VSSD_HELPER_H

#include <linux/blkdev.h>

/* A disk that passes every bio on to a vssd disk, or to a partition of one. */
struct vssd_stack {
	struct file *lower;
	struct gendisk *disk;
};

int vssd_stack_open(struct vssd_stack *stack, const char *path);
int vssd_stack_add(struct vssd_stack *stack, const char *name,
		   const struct block_device_operations *ops);
void vssd_stack_remove(struct vssd_stack *stack);
void vssd_stack_forward(struct vssd_stack *stack, struct bio *bio);

int vssd_swap_init(const char *path);
void vssd_swap_exit(void);
int vssd_tags_init(const char *path);
void vssd_tags_exit(void);

#endif
