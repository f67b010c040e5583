//! Arranges the help: the flags in groups, the usual ones first, and with the names that they take.

use clap::{Arg, Command};

use vssd_model::config::{Registry, profile};

/// What `vssd run -h` shows.
const USUAL: &str =
    "command root profile size age fs by_file compare clock duration out stats report";
/// The flags that stand under another heading than that of their struct.
const GROUPS: [(&str, &str); 7] = [
    ("Policies", "buffer buffer_size ftl gc placement swap_hints"),
    (
        "Filesystem and swap",
        "fs mkfs_options mount_options trim swap swap_discard file_tags lifetime_hints",
    ),
    ("The host's files", "root out user writable on_disk"),
    (
        "Time",
        "clock guest_speed duration runs_per_day warmup timeout timing time_scale",
    ),
    ("Power cuts", "cut_power_after then"),
    ("Comparisons", "compare seeds"),
    (
        "Results",
        "by_file stats details title report files_csv record control",
    ),
];

fn is_among(flag: &Arg, ids: &str) -> bool {
    ids.split(' ').any(|id| flag.get_id() == id)
}

fn in_its_group(flag: Arg) -> Arg {
    match GROUPS.iter().find(|(_, ids)| is_among(&flag, ids)) {
        Some(&(heading, _)) => flag.help_heading(heading),
        None => flag,
    }
}

fn with_its_names(flag: Arg, registry: &Registry) -> Arg {
    let mut families = registry.families().into_iter();
    let names: Vec<&str> = match families.find(|family| flag.get_id() == family.name) {
        Some(family) => family.members.iter().map(|member| member.name).collect(),
        None if flag.get_id() == "profile" => profile::built_in().map(|(name, _)| name).collect(),
        None => return flag,
    };
    let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
    flag.help(format!("{help} [names: {}]", names.join(", ")))
}

pub(super) fn arrange(command: Command, registry: &Registry) -> Command {
    let in_short = |flag: Arg| {
        let is_rare = !is_among(&flag, USUAL);
        in_its_group(flag).hide_short_help(is_rare)
    };
    command.mut_subcommands(|part| {
        let part = part.mut_args(|flag| with_its_names(flag, registry));
        match part.get_name() {
            "crash-test" => part.mut_args(in_its_group),
            "run" => part
                .mut_args(in_short)
                .after_help("These are the usual flags. `vssd run --help` shows all.")
                .after_long_help(""),
            _ => part,
        }
    })
}
