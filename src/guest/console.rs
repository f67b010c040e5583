//! What the guest's kernel and QEMU wrote to their logs.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

const CONSOLE_LINES: usize = 25;
/// QEMU warns of this when the virtual clock first stands still, as it should.
const EXPECTED: &str = "icount sleep disabled and no active timers";

/// The names of the programs that Linux killed because the whole guest had no memory left.
pub(super) fn killed_for_memory(console: &Path) -> Option<String> {
    let name = |line: Vec<u8>| {
        let line = String::from_utf8_lossy(&line);
        let (_, after) = line
            .split_once("Out of memory: Killed process ")?
            .1
            .split_once('(')?;
        Some(
            after
                .rsplit_once(") total-vm")?
                .0
                .replace(char::is_control, ""),
        )
    };
    let lines = BufReader::new(std::fs::File::open(console).ok()?)
        .split(b'\n')
        .map_while(Result::ok);
    let names: BTreeSet<String> = lines.filter_map(name).collect();
    (!names.is_empty()).then(|| Vec::from_iter(names).join(", "))
}

/// The file's last lines under a heading, or nothing if it has none.
pub(super) fn tail(heading: &str, path: &Path) -> String {
    let mut bytes = Vec::new();
    if let Ok(mut file) = std::fs::File::open(path) {
        file.seek(SeekFrom::End(-(1 << 14))).ok();
        file.read_to_end(&mut bytes).ok();
    }
    let text = String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', "");
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty() && !line.contains(EXPECTED))
        .collect();
    // A panic's cause comes before its long backtrace.
    let from = lines.len().saturating_sub(CONSOLE_LINES).min(
        lines
            .iter()
            .rposition(|line| line.contains("Kernel panic"))
            .unwrap_or(usize::MAX),
    );
    match &lines[from..] {
        [] => String::new(),
        last => format!("\n{heading}:\n  {}", last.join("\n  ")),
    }
}
