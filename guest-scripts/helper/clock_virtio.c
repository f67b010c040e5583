// SPDX-License-Identifier: GPL-2.0
/*
 * The clock's side of a virtio disk.
 *
 * QEMU stops the processor while it passes a change of the disk's `wce` byte on to vssd, so that byte is the bell.
 * The driver's kicks become rings.
 */

#include <linux/kprobes.h>
#include <linux/virtio_blk.h>
#include <linux/virtio_config.h>
#include <linux/virtio_ring.h>

#include "clock.h"

#define WCE		offsetof(struct virtio_blk_config, wce)
/* 0 and 1 keep their meaning. QEMU passes on only changes, so two values take turns. */
#define RING		2
/* With a digit's place in the next three bits, and the digit in the last four. */
#define FRAME_DIGIT	0x80

static struct virtqueue *disk;
static const struct virtio_config_ops *real_ops;
static struct virtio_config_ops shadow_ops;
static u8 real_wce;

static void send(u8 byte)
{
	real_ops->set(disk->vdev, WCE, &byte, 1);
}

/* The driver must never see the doorbell's values. */
static void shadow_get(struct virtio_device *device, unsigned int offset, void *bytes, unsigned int length)
{
	real_ops->get(device, offset, bytes, length);
	if (offset == WCE)
		*(u8 *)bytes = real_wce;
}

static void shadow_set(struct virtio_device *device, unsigned int offset, const void *bytes, unsigned int length)
{
	guard(irqsave)();
	/* Switching the cache off flushes it, at the time that vssd last heard of. */
	vssd_ring(VSSD_SERVE);
	if (offset == WCE)
		real_wce = *(const u8 *)bytes;
	real_ops->set(device, offset, bytes, length);
}

static void ring(void)
{
	static u8 turn;

	turn ^= 1;
	send(RING | turn);
}

static void interrupt(void)
{
	vring_interrupt(0, disk);
}

static const struct vssd_bell bell = { .ring = ring, .interrupt = interrupt };

static void attach(struct virtqueue *queue)
{
	u32 frame = PHYS_PFN(virt_to_phys(vssd_exchange));

	disk = queue;
	real_ops = queue->vdev->config;
	real_ops->get(queue->vdev, WCE, &real_wce, 1);
	shadow_ops = *real_ops;
	shadow_ops.get = shadow_get;
	shadow_ops.set = shadow_set;
	queue->vdev->config = &shadow_ops;

	for (int place = 0; place < 8; place++)
		send(FRAME_DIGIT | place << 4 | (frame >> 4 * place & 0xf));
	vssd_bell = &bell;
}

bool vssd_notify_disk(struct virtqueue *queue)
{
	guard(irqsave)();
	/* A driver that is built in added its disk before this module was loaded. */
	if (!disk)
		attach(queue);
	vssd_ring(VSSD_SERVE);
	return true;
}

/*
 * Until the clock is attached, vssd serves whatever it finds in the queue, at a moment that depends on the host.
 * So this attaches it before the driver's first request.
 */
static int attach_early(struct kprobe *probe, struct pt_regs *regs)
{
	struct device *parent = (struct device *)regs_get_kernel_argument(regs, 0);

	guard(irqsave)();
	if (!disk && parent && !strcmp(dev_name(parent), "virtio0"))
		attach(list_first_entry(&dev_to_virtio(parent)->vqs, struct virtqueue, list));
	return 0;
}

static struct kprobe new_disk_probe = { .symbol_name = "device_add_disk", .pre_handler = attach_early };

int vssd_virtio_init(void)
{
	return register_kprobe(&new_disk_probe);
}
