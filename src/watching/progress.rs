//! Shows what a watch has seen so far.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::util::process::path_of;
use vssd_views::terminal::note;
use vssd_views::text::{amount, printable, span};
use vssd_watch::Source;
use vssd_watch::machine::Disk;

const WRITERS_SHOWN: usize = 5;
const BETWEEN_REDRAWS: Duration = Duration::from_secs(1);
/// Lines come ever more rarely, from the first of these apart up to the second.
const BETWEEN_LINES: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(3600)];

pub(super) struct Progress {
    /// Without it, there is a line now and then.
    bar: Option<ProgressBar>,
    next: Duration,
}

impl Progress {
    pub fn new(disk: &Disk, has_command: bool) -> Self {
        let stderr = std::io::stderr();
        // A command's output would tear a bar apart.
        let bar = (stderr.is_terminal() && !has_command).then(|| {
            let style = ProgressStyle::with_template("{msg}").expect("the template is valid");
            ProgressBar::no_length().with_style(style)
        });
        let next = match bar {
            Some(_) => Duration::ZERO,
            None if disk.holds(&path_of(&stderr)) => Duration::MAX,
            None => BETWEEN_LINES[0],
        };
        Self { bar, next }
    }

    pub fn show(&mut self, source: &Source) {
        let elapsed = source.elapsed();
        if elapsed < self.next {
            return;
        }
        let total = format!(
            "{} written in {}",
            amount(source.bytes_written() as f64),
            span(elapsed.as_secs() as f64)
        );
        let top = source.top_writers(WRITERS_SHOWN).into_iter();
        let top = top.map(|(name, bytes)| (printable(name), amount(bytes as f64)));
        match &self.bar {
            Some(bar) => {
                let lines = top.map(|(name, bytes)| format!("\n{bytes:>12}  {name}"));
                bar.set_message(total + &String::from_iter(lines));
                self.next = elapsed + BETWEEN_REDRAWS;
            }
            None => {
                let parts = top.take(3).map(|(name, bytes)| format!("; {name} {bytes}"));
                note(total + &String::from_iter(parts));
                self.next = elapsed + elapsed.min(BETWEEN_LINES[1]);
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
