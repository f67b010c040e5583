// SPDX-License-Identifier: GPL-2.0
/*
 * Answers vssd's questions about swap slots: freed, claimed or keep.
 *
 * Linux drops a clean swap-cache folio without writing it, and later reads
 * the slot again. So a slot whose page is in memory may go only after that
 * folio has been marked dirty. Any doubt means "keep".
 */

#include <linux/memory_hotplug.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/random.h>
#include <linux/sizes.h>
#include <linux/swap.h>
#include <linux/swapops.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "helper.h"
#include "protocol.h"

/* A slot's state is one of these, or the page frame that last held it. One that was never written is free too. */
#define SLOT_FREE	0
#define SLOT_WRITTEN	U32_MAX

static_assert(PAGE_SIZE == SZ_4K, "the protocol's slots are 4 KiB");

static struct vssd_stack stack;
static u32 *slots;
static unsigned long nr_slots;
static unsigned int area_type;
static u64 instance;
static const char *disk_serial;
static bool registered;

/* Static, so that answering allocates nothing when memory is short. */
static struct vssd_frame frame;
static DEFINE_MUTEX(frame_lock);

static bool holds_slot(struct page *page, unsigned long slot)
{
	struct folio *folio = page_folio(page);

	return folio_test_swapcache(folio) &&
	       swp_offset(folio->swap) + folio_page_idx(folio, page) == slot;
}

static void note_bio(struct bio *bio)
{
	sector_t sector = bio->bi_iter.bi_sector;
	struct bvec_iter iter;
	struct bio_vec vec;
	unsigned long slot;

	/* This comes before the device can see the write, so no later answer says "freed". */
	if (op_is_write(bio_op(bio)) && bio_op(bio) != REQ_OP_DISCARD)
		for (slot = sector / PAGE_SECTORS;
		     slot < nr_slots && slot * PAGE_SECTORS < bio_end_sector(bio); slot++)
			WRITE_ONCE(slots[slot], SLOT_WRITTEN);

	if (!bio_has_data(bio))
		return;
	bio_for_each_segment(vec, bio, iter) {
		unsigned long pfn = page_to_pfn(vec.bv_page);

		slot = iter.bi_sector / PAGE_SECTORS;
		if (slot < nr_slots && pfn > SLOT_FREE && pfn < SLOT_WRITTEN && holds_slot(vec.bv_page, slot)) {
			WRITE_ONCE(area_type, swp_type(page_folio(vec.bv_page)->swap));
			WRITE_ONCE(slots[slot], pfn);
		}
	}
}

static void swap_submit_bio(struct bio *bio)
{
	note_bio(bio);
	vssd_stack_forward(&stack, bio);
}

static void swap_slot_freed(struct block_device *bdev, unsigned long slot)
{
	if (slot < nr_slots)
		WRITE_ONCE(slots[slot], SLOT_FREE);
}

/* Nobody has the device open, so the next swapon starts with every slot free. */
static void swap_release(struct gendisk *disk)
{
	if (!disk_openers(disk))
		memset(slots, 0, nr_slots * sizeof(*slots));
}

static const struct block_device_operations swap_ops = {
	.owner			= THIS_MODULE,
	.submit_bio		= swap_submit_bio,
	.release		= swap_release,
	.swap_slot_free_notify	= swap_slot_freed,
};

/* Makes Linux promise to write the slot again before it reads it. */
static bool claim(unsigned long slot, u32 pfn)
{
	struct page *page = pfn_to_online_page(pfn);
	bool claimed = false;
	struct folio *folio;

	if (!page)
		return false;
	folio = page_folio(page);
	if (!folio_test_swapcache(folio) || !folio_try_get(folio))
		return false;

	/* The frame may have been reused, even for something that must not be locked. */
	if (page_folio(page) == folio && folio_test_swapcache(folio) && folio_trylock(folio)) {
		claimed = page_folio(page) == folio && holds_slot(page, slot) &&
			  swp_type(folio->swap) == READ_ONCE(area_type) &&
			  folio_test_uptodate(folio) && !folio_test_writeback(folio);
		if (claimed)
			folio_mark_dirty(folio);
		folio_unlock(folio);
	}
	folio_put(folio);
	return claimed;
}

static void answer_entry(unsigned int index, bool may_claim)
{
	u64 first = le64_to_cpu(frame.asked[index].first_slot);
	unsigned long mask = le64_to_cpu(frame.asked[index].mask);
	u64 freed = 0, claimed = 0;
	unsigned int bit;

	if (first >= nr_slots || !IS_SWAPFILE(stack.disk->part0->bd_mapping->host))
		mask = 0;
	for_each_set_bit(bit, &mask, 64) {
		unsigned long slot = first + bit;
		u32 state;

		/* The first slot is the header. */
		if (!slot || slot >= nr_slots)
			continue;
		state = READ_ONCE(slots[slot]);
		if (state == SLOT_FREE)
			freed |= BIT_ULL(bit);
		else if (state != SLOT_WRITTEN && may_claim && claim(slot, state))
			claimed |= BIT_ULL(bit);
	}
	frame.answered[index].freed = cpu_to_le64(freed);
	frame.answered[index].claimed = cpu_to_le64(claimed);
}

static int answer_frame(void)
{
	unsigned int index, count = le16_to_cpu(frame.count);

	if (frame.kind == VSSD_WHO) {
		/* Any version may ask, and learns ours from the reply. */
		frame.version = VSSD_VERSION;
		frame.kind = VSSD_HELLO;
		frame.count = cpu_to_le16(VSSD_HELLO_ENTRIES);
		frame.id = cpu_to_le64(instance);
		frame.area.first_sector = cpu_to_le64(get_start_sect(file_bdev(stack.lower)));
		frame.area.slots = cpu_to_le64(nr_slots);
		strscpy_pad(frame.area.serial, disk_serial);
		return 0;
	}
	if (frame.version != VSSD_VERSION || count > VSSD_ENTRIES ||
	    (frame.kind != VSSD_ASK_FREED && frame.kind != VSSD_ASK_CLAIMS))
		return -EINVAL;

	for (index = 0; index < count; index++)
		answer_entry(index, frame.kind == VSSD_ASK_CLAIMS);
	frame.kind = VSSD_ANSWER;
	return 0;
}

/* Replaces the question at @arg with its answer. */
static long hints_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	void __user *user = (void __user *)arg;
	int err;

	if (cmd != VSSD_IOC_ANSWER)
		return -ENOTTY;

	guard(mutex)(&frame_lock);
	if (copy_from_user(&frame, user, sizeof(frame)))
		return -EFAULT;
	err = answer_frame();
	if (!err && copy_to_user(user, &frame, sizeof(frame)))
		return -EFAULT;
	return err;
}

static const struct file_operations hints_ops = {
	.owner		= THIS_MODULE,
	.unlocked_ioctl	= hints_ioctl,
};

static struct miscdevice hints_device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "vssd-hints",
	.fops	= &hints_ops,
	.mode	= 0600,
};

int vssd_swap_init(const char *path, const char *serial)
{
	int err = vssd_stack_open(&stack, path) ?:
		  vssd_require_disk(file_bdev(stack.lower), path, serial);

	if (err == -ENOTBLK)
		pr_err("vssd_helper: %s is not a block device. A swap file gets no hints; use swapon --discard, or a partition\n",
		       path);
	if (err)
		return err;
	if (LINUX_VERSION_CODE >= KERNEL_VERSION(6, 13, 0))
		pr_warn("vssd_helper: swap hints were checked against the swap code of Linux 6.12 only\n");
	disk_serial = serial;
	instance = get_random_u64();
	nr_slots = bdev_nr_sectors(file_bdev(stack.lower)) / PAGE_SECTORS;
	slots = vcalloc(nr_slots, sizeof(*slots));
	if (!slots)
		return -ENOMEM;

	err = vssd_stack_add(&stack, "vssd-swap", &swap_ops) ?: misc_register(&hints_device);
	registered = !err;
	return err;
}

void vssd_swap_exit(void)
{
	if (registered)
		misc_deregister(&hints_device);
	vssd_stack_remove(&stack);
	vfree(slots);
}
