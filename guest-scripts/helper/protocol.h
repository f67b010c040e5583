/* SPDX-License-Identifier: GPL-2.0 */
/* The frames between vssd and the helper. docs/reference/hint-protocol.md explains them. */
#ifndef VSSD_PROTOCOL_H
#define VSSD_PROTOCOL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define VSSD_MAGIC	"vssd"
#define VSSD_VERSION	3
#define VSSD_ENTRIES	128
#define VSSD_HELLO_ENTRIES 3

enum vssd_kind {
	VSSD_WHO = 1,
	VSSD_HELLO,
	VSSD_ASK_FREED,
	VSSD_ASK_CLAIMS,
	VSSD_ANSWER,
};

struct vssd_frame {
	char magic[4];
	__u8 version;
	__u8 kind;
	__le16 count;
	__le64 id;
	union {
		struct {
			__le64 first_sector;
			__le64 slots;
			char serial[32];
		} area;
		struct {
			__le64 first_slot;
			__le64 mask;
		} asked[VSSD_ENTRIES];
		struct {
			__le64 freed;
			__le64 claimed;
		} answered[VSSD_ENTRIES];
	};
};

/* On /dev/vssd-hints: replaces a question with its answer. */
#define VSSD_IOC_ANSWER	_IOWR(0xD5, 1, struct vssd_frame)

#endif
