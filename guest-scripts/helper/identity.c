// SPDX-License-Identifier: GPL-2.0
/*
 * Makes sure that swap lies directly on the vssd disk. Hints name sectors of
 * that disk, so on any other device they would drop somebody else's data.
 */

#include <linux/fs.h>
#include <linux/string.h>

#include "helper.h"

/* vda to vdzz. */
#define MOST_DISKS	(26 * 27)

/* Only virtio-blk has this file. */
static bool has_serial(const char *disk, const char *serial)
{
	char path[64], found[32] = {};
	struct file *file;
	loff_t position = 0;

	snprintf(path, sizeof(path), "/sys/block/%s/serial", disk);
	file = filp_open(path, O_RDONLY, 0);
	if (IS_ERR(file))
		return false;
	kernel_read(file, found, sizeof(found) - 1, &position);
	filp_close(file, NULL);
	return found[0] && sysfs_streq(found, serial);
}

static unsigned int disks_with_serial(const char *serial)
{
	unsigned int index, count = 0;

	for (index = 0; index < MOST_DISKS; index++) {
		char name[5] = "vd";

		if (index >= 26)
			name[2] = 'a' + index / 26 - 1;
		name[strlen(name)] = 'a' + index % 26;
		count += has_serial(name, serial);
	}
	return count;
}

int vssd_require_disk(struct block_device *bdev, const char *path, const char *serial)
{
	if (!has_serial(bdev->bd_disk->disk_name, serial)) {
		pr_err("vssd_helper: %s is neither the virtio disk with the serial %s nor a partition of it\n",
		       path, serial);
		return -EMEDIUMTYPE;
	}
	if (disks_with_serial(serial) > 1) {
		pr_err("vssd_helper: several disks have the serial %s; give each vssd its own --serial\n",
		       serial);
		return -ENOTUNIQ;
	}
	return 0;
}
