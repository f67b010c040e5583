// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A Valgrind tool that prints which 4 KiB pages a program uses, and which of their 512-byte subpages it writes.
 *
 * The run is cut into stretches of at most 1,024 different pages. A stretch prints one line for each, in the order of
 * first use: the step from the page before, then the written subpages as a hexadecimal mask if there are any. Pages are
 * numbered as they first appear. A line "-" ends a time slice.
 */

#include "pub_tool_basics.h"
#include "pub_tool_libcassert.h"
#include "pub_tool_libcprint.h"
#include "pub_tool_machine.h"
#include "pub_tool_tooliface.h"

#define STRETCH_PAGES	1024
#define SLICE_USES	10000000
#define TABLE_SIZE	(1 << 18)

struct page {
	Addr key;
	Int number;
	Bool is_listed;
	UChar written;
};

static struct page table[TABLE_SIZE], *listed[STRETCH_PAGES];
static Int listed_pages, known_pages, last_printed, uses;

static void end_stretch(void)
{
	for (Int index = 0; index < listed_pages; index++) {
		struct page *page = listed[index];

		VG_(printf)(page->written ? "%d %x\n" : "%d\n", page->number - last_printed, page->written);
		last_printed = page->number;
		page->is_listed = page->written = 0;
	}
	listed_pages = 0;
}

static VG_REGPARM(2) void use(Addr address, UWord writes)
{
	Addr key = (address >> 12) + 1;
	UInt slot = key * 0x9e3779b1u % TABLE_SIZE;

	while (table[slot].key && table[slot].key != key)
		slot = (slot + 1) % TABLE_SIZE;
	if (!table[slot].key) {
		tl_assert(known_pages < TABLE_SIZE / 2);
		table[slot].key = key;
		table[slot].number = known_pages++;
	}
	if (++uses == SLICE_USES) {
		end_stretch();
		VG_(printf)("-\n");
		uses = 0;
	}
	if (!table[slot].is_listed) {
		if (listed_pages == STRETCH_PAGES)
			end_stretch();
		table[slot].is_listed = True;
		listed[listed_pages++] = &table[slot];
	}
	table[slot].written |= writes << (address >> 9 & 7);
}

static void note(IRSB *out, IRExpr *address, Bool writes, IRExpr *guard)
{
	IRDirty *call = unsafeIRDirty_0_N(2, "use", VG_(fnptr_to_fnentry)(use), mkIRExprVec_2(address, mkIRExpr_HWord(writes)));

	if (guard)
		call->guard = guard;
	addStmtToIRSB(out, IRStmt_Dirty(call));
}

static IRSB *instrument(VgCallbackClosure *closure, IRSB *in, const VexGuestLayout *layout, const VexGuestExtents *extents,
			const VexArchInfo *host, IRType guest_word, IRType host_word)
{
	IRSB *out = deepCopyIRSBExceptStmts(in);
	Addr code_page = 0;

	for (Int index = 0; index < in->stmts_used; index++) {
		IRStmt *step = in->stmts[index];

		if (step->tag == Ist_WrTmp && step->Ist.WrTmp.data->tag == Iex_Load)
			note(out, step->Ist.WrTmp.data->Iex.Load.addr, False, NULL);
		else if (step->tag == Ist_LoadG)
			note(out, step->Ist.LoadG.details->addr, False, step->Ist.LoadG.details->guard);
		else if (step->tag == Ist_Store)
			note(out, step->Ist.Store.addr, True, NULL);
		else if (step->tag == Ist_StoreG)
			note(out, step->Ist.StoreG.details->addr, True, step->Ist.StoreG.details->guard);
		else if (step->tag == Ist_CAS)
			note(out, step->Ist.CAS.details->addr, True, NULL);
		addStmtToIRSB(out, step);
		if (step->tag == Ist_IMark && step->Ist.IMark.addr >> 12 != code_page) {
			code_page = step->Ist.IMark.addr >> 12;
			note(out, mkIRExpr_HWord(step->Ist.IMark.addr), False, NULL);
		}
	}
	return out;
}

/* What `read` and other system calls put into memory dirties it too. */
static void kernel_wrote(CorePart part, ThreadId thread, Addr start, SizeT length)
{
	for (Addr address = start & ~511UL; address < start + length; address += 512)
		use(address, True);
}

static void start(void)
{
}

static void finish(Int exit_code)
{
	end_stretch();
}

static void describe(void)
{
	VG_(details_name)("pages");
	VG_(details_description)("the pages that a program uses");
	VG_(details_copyright_author)("Part of vssd.");
	VG_(details_bug_reports_to)("the vssd project");
	VG_(basic_tool_funcs)(start, instrument, finish);
	VG_(track_post_mem_write)(kernel_wrote);
}

VG_DETERMINE_INTERFACE_VERSION(describe)
