// SPDX-License-Identifier: GPL-2.0
/*
 * Tags each write as metadata or with its file. The tag travels in the hint
 * bits of the I/O priority, which virtio-blk puts in the request's header.
 * NVMe has no field for it, so there it goes into two dwords that a plain write
 * leaves empty.
 */

#include <linux/blk-mq.h>
#include <linux/ioprio.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/nvme.h>
#include <linux/pagemap.h>

#include "helper.h"

/* The hints below this choose a stream. Linux has them for command duration limits, which neither kind of disk has. */
#define FIRST_FILE_TAG	8
#define METADATA_TAG	IOPRIO_HINT_MASK
/* "vssd", in dword 2 of an NVMe command: dword 3 holds the priority. */
#define HAS_PRIORITY	0x64737376

static struct vssd_stack stack;
static bool watches_commands;

static bool tags = true;
module_param(tags, bool, 0444);
MODULE_PARM_DESC(tags, "Whether /dev/vssd-data tags its writes; requests with different tags are not merged");

static bool lifetimes;
module_param(lifetimes, bool, 0444);
MODULE_PARM_DESC(lifetimes, "Tag a file's writes with its lifetime from F_SET_RW_HINT, and not with its number");

static unsigned int tag_of(struct bio *bio)
{
	struct address_space *mapping;
	struct folio *folio;

	if (bio->bi_opf & REQ_META)
		return METADATA_TAG;
	if (lifetimes && bio->bi_write_hint)
		return bio->bi_write_hint;

	/* Direct I/O comes from a program's own memory, which names no file. */
	folio = page_folio(bio_page(bio));
	if (!folio_test_writeback(folio) || folio_test_anon(folio))
		return 0;

	/* Writeback keeps the folio in its mapping until this bio ends. */
	mapping = folio_mapping(folio);
	if (!mapping || !mapping->host)
		return 0;
	if (!S_ISREG(mapping->host->i_mode))
		return METADATA_TAG;
	/* The writeback of ext4 leaves the lifetime out of its bios. */
	if (lifetimes)
		return mapping->host->i_write_hint;
	return FIRST_FILE_TAG + mapping->host->i_ino % (METADATA_TAG - FIRST_FILE_TAG);
}

static void tags_submit_bio(struct bio *bio)
{
	bool writes = bio_op(bio) == REQ_OP_WRITE && bio_has_data(bio);

	if (writes || bio_op(bio) == REQ_OP_WRITE_ZEROES)
		vssd_files_note(bio, get_start_sect(file_bdev(stack.lower)));
	if (writes && tags) {
		bio->bi_ioprio &= ~(IOPRIO_HINT_MASK << IOPRIO_HINT_SHIFT);
		bio->bi_ioprio |= tag_of(bio) << IOPRIO_HINT_SHIFT;
	}
	vssd_stack_forward(&stack, bio);
}

static const struct block_device_operations tags_ops = {
	.owner		= THIS_MODULE,
	.submit_bio	= tags_submit_bio,
};

static int command_begins(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct request *request = (struct request *)regs_get_kernel_argument(regs, 1);

	*(struct request **)instance->data = request;
	return req_op(request) != REQ_OP_WRITE || request->q->disk != file_bdev(stack.lower)->bd_disk;
}

static int command_is_made(struct kretprobe_instance *instance, struct pt_regs *regs)
{
	struct request *request = *(struct request **)instance->data;
	/* The driver's own part of a request starts with a pointer to its command. */
	struct nvme_command *command = *(struct nvme_command **)blk_mq_rq_to_pdu(request);

	command->common.cdw2[0] = cpu_to_le32(HAS_PRIORITY);
	command->common.cdw2[1] = cpu_to_le32(req_get_ioprio(request));
	return 0;
}

static struct kretprobe command_probe = {
	.kp.symbol_name	= "nvme_setup_cmd",
	.entry_handler	= command_begins,
	.handler	= command_is_made,
	.data_size	= sizeof(struct request *),
	.maxactive	= 256,
};

int vssd_tags_init(const char *path)
{
	int err = vssd_stack_open(&stack, path);

	if (!err && tags && vssd_is_nvme(file_bdev(stack.lower))) {
		err = register_kretprobe(&command_probe);
		watches_commands = !err;
	}
	return err ?: vssd_stack_add(&stack, "vssd-data", &tags_ops);
}

void vssd_tags_exit(void)
{
	if (watches_commands)
		unregister_kretprobe(&command_probe);
	vssd_stack_remove(&stack);
}
