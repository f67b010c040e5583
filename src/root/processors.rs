//! The processors that a root's programs are for, and the emulators that run them.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::util::tools;

/// ELF's numbers for x86-64 and x86, and for the others QEMU's names.
const NATIVE: [u16; 2] = [62, 3];
const EMULATED: [(u16, &str); 3] = [(183, "aarch64"), (40, "arm"), (243, "riscv64")];
/// Where a program's header has its processor.
const MACHINE_AT: usize = 18;

/// None if it is no ELF file.
pub(super) fn machine_of(content: &mut dyn Read) -> Option<u16> {
    let mut header = [0; MACHINE_AT + 2];
    content.read_exact(&mut header).ok()?;
    (header.starts_with(b"\x7fELF"))
        .then(|| u16::from_le_bytes([header[MACHINE_AT], header[MACHINE_AT + 1]]))
}

pub(crate) struct Emulator {
    machine: u16,
    pub program: PathBuf,
}

impl Emulator {
    /// What makes binfmt_misc start the emulator, which it opens at once at this path.
    pub fn registration(&self, path: &str) -> String {
        let [low, high] = self.machine.to_le_bytes();
        let [any, all] = ["\\x00", "\\xff"];
        let magic = format!(
            "\\x7fELF{}\\x{low:02x}\\x{high:02x}",
            any.repeat(MACHINE_AT - 4)
        );
        let mask = [all.repeat(4), any.repeat(MACHINE_AT - 4), all.repeat(2)].concat();
        format!(":elf-{}:M::{magic}:{mask}:{path}:POCF", self.machine)
    }
}

/// Most of the programs must be able to run. The others may be firmware, or for a cross-compiler.
pub(super) fn emulators(machines: impl Iterator<Item = u16>) -> Result<Vec<Emulator>> {
    let mut programs = BTreeMap::<u16, usize>::new();
    machines.for_each(|machine| *programs.entry(machine).or_default() += 1);
    let usual = programs
        .iter()
        .max_by_key(|&(machine, count)| (count, NATIVE.contains(machine)));
    let mut emulators = Vec::new();
    for &machine in programs.keys().filter(|machine| !NATIVE.contains(machine)) {
        let is_needed = usual.is_some_and(|usual| *usual.0 == machine);
        let found = match EMULATED.iter().find(|known| known.0 == machine) {
            Some((_, name)) => tools::find(&format!("qemu-{name}-static"), "qemu-user-static")
                .and_then(|program| Ok(program.canonicalize()?))
                .with_context(|| format!("its programs are for {name}, which takes an emulator")),
            None if is_needed => bail!(
                "its programs are for a processor that vssd cannot emulate, number {machine} in ELF"
            ),
            None => continue,
        };
        match found {
            Ok(program) => emulators.push(Emulator { machine, program }),
            Err(cause) if is_needed => return Err(cause),
            Err(_) => {}
        }
    }
    Ok(emulators)
}
