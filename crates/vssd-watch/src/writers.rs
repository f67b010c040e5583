//! Numbers the programs that write, each together with its container.

use rustc_hash::FxHashMap;

use vssd_model::stats::owners::{Owner, Writer, owner};
use vssd_trace::workload::Directive;

/// Containers may come and go all week. Beyond so many writers they share a row, and beyond twice as many the programs do.
const MOST: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct WriterId(u32);

#[derive(Default)]
pub(crate) struct Writers {
    ids: FxHashMap<Writer, WriterId>,
    /// Each with the bytes that it has sent for no known file, once it has been named as a sender.
    all: Vec<(Writer, Option<u64>)>,
}

impl Writers {
    pub fn id(&mut self, program: &str, container: &str) -> WriterId {
        let mut writer = Writer {
            program: program.into(),
            container: container.into(),
        };
        if !self.ids.contains_key(&writer) && self.all.len() >= MOST {
            writer.container = "(further containers)".into();
        }
        if !self.ids.contains_key(&writer) && self.all.len() >= 2 * MOST {
            writer.program = "(further programs)".into();
        }
        *self.ids.entry(writer).or_insert_with_key(|writer| {
            self.all.push((writer.clone(), None));
            WriterId(self.all.len() as u32 - 1)
        })
    }

    pub fn get(&self, id: WriterId) -> Box<Writer> {
        self.all[id.0 as usize].0.clone().into()
    }

    /// The owner of bytes that it sends for no known file. The first time, that is introduced.
    pub fn sender(&mut self, id: WriterId, bytes: u64, introduce: impl FnOnce(Directive)) -> Owner {
        let (owner, (writer, sent)) = (owner::FIRST_SENDER + id.0, &mut self.all[id.0 as usize]);
        if sent.is_none() {
            let writer = writer.clone().into();
            introduce(Directive::Sender { owner, writer });
        }
        *sent = Some(sent.unwrap_or(0) + bytes);
        owner
    }

    /// What each has sent, under the name of its program, or else of its container.
    pub fn sent(&self) -> impl Iterator<Item = (&str, u64)> {
        self.all.iter().filter_map(|(writer, sent)| {
            let has_program = &*writer.program != Writer::NO_PROGRAM;
            Some((
                &**if has_program {
                    &writer.program
                } else {
                    &writer.container
                },
                (*sent)?,
            ))
        })
    }
}
