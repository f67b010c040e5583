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
#define MOST_NVME_CONTROLLERS	256

/* Only these two kinds of disk have such files. */
#define VIRTIO_SERIAL		"/sys/block/%s/serial"
#define NVME_DISK_SERIAL	"/sys/block/%s/device/serial"
#define NVME_CONTROLLER_SERIAL	"/sys/class/nvme/%s/serial"

static bool has_serial(const char *format, const char *name, const char *serial)
{
	char path[80], found[32] = {};
	struct file *file;
	loff_t position = 0;

	snprintf(path, sizeof(path), format, name);
	file = filp_open(path, O_RDONLY, 0);
	if (IS_ERR(file))
		return false;
	kernel_read(file, found, sizeof(found) - 1, &position);
	filp_close(file, NULL);
	/* NVMe pads it with spaces. */
	return found[0] && !strcmp(strim(found), serial);
}

static unsigned int disks_with_serial(const char *serial)
{
	unsigned int index, count = 0;

	for (index = 0; index < MOST_DISKS; index++) {
		char name[5] = "vd";

		if (index >= 26)
			name[2] = 'a' + index / 26 - 1;
		name[strlen(name)] = 'a' + index % 26;
		count += has_serial(VIRTIO_SERIAL, name, serial);
	}
	for (index = 0; index < MOST_NVME_CONTROLLERS; index++) {
		char name[16];

		snprintf(name, sizeof(name), "nvme%u", index);
		count += has_serial(NVME_CONTROLLER_SERIAL, name, serial);
	}
	return count;
}

int vssd_require_disk(struct block_device *bdev, const char *path, const char *serial)
{
	bool is_nvme = vssd_is_nvme(bdev);

	if (!has_serial(is_nvme ? NVME_DISK_SERIAL : VIRTIO_SERIAL, bdev->bd_disk->disk_name, serial)) {
		pr_err("vssd_helper: %s is neither the %s disk with the serial %s nor a partition of it\n",
		       path, is_nvme ? "NVMe" : "virtio", serial);
		return -EMEDIUMTYPE;
	}
	if (disks_with_serial(serial) > 1) {
		pr_err("vssd_helper: several disks have the serial %s; give each vssd its own --serial\n",
		       serial);
		return -ENOTUNIQ;
	}
	return 0;
}
