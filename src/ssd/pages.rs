//! Sectors to pages: reads, writes, discards and zeroing at any alignment.

use std::ops::Range;

use super::Ssd;
use crate::address::{LogicalPage, Pages, SECTOR_SIZE};
use crate::error::{DeviceError, Result};
use crate::nand::{Content, Frame, Geometry, Payload, Sectors};
use crate::request::{Data, Request};
use crate::util::speed::Step;

/// The part of a request that lies in one page.
pub(super) struct Piece {
    pub page: LogicalPage,
    sectors: Range<u32>,
    /// How many of the request's sectors come before it.
    pub position: u64,
}

impl Piece {
    pub fn set(&self) -> Sectors {
        Sectors::range(self.sectors.clone())
    }

    fn bytes(&self, sector_bytes: usize) -> Range<usize> {
        self.sectors.start as usize * sector_bytes..self.sectors.end as usize * sector_bytes
    }
}

#[inline(always)]
fn touched_pages(geometry: &Geometry, bytes: &Range<u64>) -> Pages {
    let shift = geometry.page_size.trailing_zeros();
    let end = if bytes.is_empty() { bytes.start >> shift } else { ((bytes.end - 1) >> shift) + 1 };
    LogicalPage((bytes.start >> shift) as u32)..LogicalPage(end as u32)
}

/// The pages that lie wholly within the bytes. The disk's last page may be short.
fn whole_pages(geometry: &Geometry, bytes: &Range<u64>) -> Pages {
    let page_size = u64::from(geometry.page_size);
    let first = bytes.start.div_ceil(page_size) as u32;
    let end = if bytes.end == geometry.size { geometry.logical_pages } else { (bytes.end / page_size) as u32 };
    LogicalPage(first)..LogicalPage(end.max(first))
}

#[inline(always)]
pub(super) fn pieces(geometry: &Geometry, bytes: Range<u64>) -> impl Iterator<Item = Piece> + use<> {
    let (pages, per_page) = (touched_pages(geometry, &bytes), u64::from(geometry.sectors_per_page()));
    let (start, end) = (bytes.start / SECTOR_SIZE, bytes.end / SECTOR_SIZE);
    (pages.start.0..pages.end.0).map(move |page| {
        let base = u64::from(page) * per_page;
        let (from, to) = (start.max(base), end.min(base + per_page));
        Piece { page: LogicalPage(page), sectors: (from - base) as u32..(to - base) as u32, position: from - start }
    })
}

impl Ssd {
    /// A hint that the page at this offset is about to be asked for. It changes nothing.
    #[inline(always)]
    pub(crate) fn warm(&self, offset: u64, step: Step) {
        self.ftl.warm(LogicalPage((offset >> self.geometry().page_size.trailing_zeros()) as u32), step);
    }

    pub(super) fn read_pages(&mut self, bytes: Range<u64>, mut data: Data<'_>) -> Result<()> {
        let last_wanted = LogicalPage(self.pages_touching(&bytes).end.0.saturating_sub(1));
        let mut found = bytes.is_empty();
        for piece in pieces(self.geometry(), bytes.clone()) {
            found = found || self.holds(piece.page);
            let mut ftl = self.ftl.with(&mut self.shared);
            ftl.last_wanted = last_wanted;
            let Content { frame, lost, .. } = self.buffer.read(&mut ftl, piece.page, piece.set())?;
            if lost.overlaps(piece.set()) {
                return Err(DeviceError::Unreadable { offset: bytes.start + piece.position * SECTOR_SIZE });
            }
            if let Data::To(sink) = &mut data {
                let frames = &self.shared.frames;
                sink.write_all(&frames.bytes(&frame)[piece.bytes(frames.sector_bytes())])?;
            }
            self.shared.frames.recycle(frame);
        }
        self.host.unwritten_reads += u64::from(!found);
        Ok(())
    }

    /// The bytes as they are now, if they can be read. It costs nothing and changes nothing.
    pub(crate) fn inspect(&mut self, bytes: Range<u64>) -> Option<Vec<u8>> {
        let mut found = Vec::new();
        for piece in pieces(self.geometry(), bytes) {
            let content =
                self.buffer.inspect(&mut self.ftl.with(&mut self.shared), piece.page, piece.set(), false).ok();
            let content = content.filter(|content| !content.lost.overlaps(piece.set()))?;
            let frames = &self.shared.frames;
            found.extend_from_slice(&frames.bytes(&content.frame)[piece.bytes(frames.sector_bytes())]);
        }
        Some(found)
    }

    #[inline]
    pub(super) fn write_pages(&mut self, request: &Request, bytes: Range<u64>, mut data: Data<'_>) -> Result<()> {
        let pages = touched_pages(self.geometry(), &bytes);
        self.ftl.requested(pages, request.tag);
        for piece in pieces(self.geometry(), bytes) {
            let mut frame = None;
            if let Data::From(source) = &mut data {
                let frames = &mut self.shared.frames;
                let part = piece.bytes(frames.sector_bytes());
                source.read_exact(&mut frames.overwrite(&mut frame)[part])?;
            }
            if self.subpaging && self.is_unchanged(request, &piece, &frame)? {
                self.host.unchanged_pages += 1;
                self.shared.frames.recycle(frame);
            } else {
                self.buffer.write(
                    &mut self.ftl.with(&mut self.shared),
                    piece.page,
                    frame,
                    piece.set(),
                    request.arrival,
                )?;
            }
        }
        Ok(())
    }

    /// Subpaging: whether the page already holds what the piece would write.
    fn is_unchanged(&mut self, request: &Request, piece: &Piece, new: &Frame) -> Result<bool> {
        if !self.holds(piece.page) {
            return Ok(false);
        }
        let Content { frame: old, lost, .. } =
            self.buffer.inspect(&mut self.ftl.with(&mut self.shared), piece.page, piece.set(), self.subpaging_reads)?;
        if lost.overlaps(piece.set()) {
            return Ok(false);
        }
        if self.payload != Payload::Data {
            let end = piece.position + piece.sectors.len() as u64;
            let run = request.unchanged.get(request.unchanged.partition_point(|run| run.end <= piece.position));
            return Ok(run.is_some_and(|run| run.start <= piece.position && end <= run.end));
        }
        let frames = &self.shared.frames;
        let sectors = |frame| frames.bytes(frame)[piece.bytes(SECTOR_SIZE as usize)].chunks(SECTOR_SIZE as usize);
        let mut all_same = true;
        for (position, (old, new)) in (piece.position..).zip(sectors(&old).zip(sectors(new))) {
            match self.unchanged.last_mut() {
                _ if old != new => all_same = false,
                Some(run) if run.end == position => run.end += 1,
                _ => self.unchanged.push(position..position + 1),
            }
        }
        Ok(all_same)
    }

    pub(crate) fn holds(&self, page: LogicalPage) -> bool {
        self.ftl.holds(page) || self.buffer.holds(page)
    }

    #[inline]
    pub(crate) fn pages_touching(&self, bytes: &Range<u64>) -> Pages {
        touched_pages(self.geometry(), bytes)
    }

    pub(crate) fn pages_within(&self, bytes: &Range<u64>) -> Pages {
        whole_pages(self.geometry(), bytes)
    }

    /// The part of the bytes that a discard drops.
    pub(crate) fn whole_pages_within(&self, bytes: &Range<u64>) -> Range<u64> {
        let pages = whole_pages(self.geometry(), bytes);
        let boundary = |page: LogicalPage| (u64::from(page.0) * u64::from(self.geometry().page_size)).min(bytes.end);
        boundary(pages.start)..boundary(pages.end)
    }

    /// Part of a page is left as it is: dropping it would take a read and a program.
    pub(super) fn discard_pages(&mut self, bytes: &Range<u64>) -> Result<()> {
        let pages = whole_pages(self.geometry(), bytes);
        self.buffer.forget(&mut self.ftl.with(&mut self.shared), pages.clone());
        self.ftl.with(&mut self.shared).discard(self.buffer.upstream(), pages)
    }

    pub(super) fn fill_with_zeroes(&mut self, request: &Request, bytes: Range<u64>) -> Result<()> {
        self.ftl.requested(touched_pages(self.geometry(), &bytes), request.tag);
        pieces(self.geometry(), bytes).try_for_each(|piece| {
            self.buffer.write(&mut self.ftl.with(&mut self.shared), piece.page, None, piece.set(), request.arrival)
        })
    }

    pub(super) fn zero_pages(&mut self, request: &Request, bytes: Range<u64>) -> Result<()> {
        self.discard_pages(&bytes)?;
        let whole = self.whole_pages_within(&bytes);
        for edge in [bytes.start..whole.start, whole.end..bytes.end] {
            for piece in pieces(self.geometry(), edge) {
                if self.holds(piece.page) {
                    self.buffer.write(
                        &mut self.ftl.with(&mut self.shared),
                        piece.page,
                        None,
                        piece.set(),
                        request.arrival,
                    )?;
                }
            }
        }
        Ok(())
    }
}
