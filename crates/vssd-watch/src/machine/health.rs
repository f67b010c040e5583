//! How much of its life a disk says that it has used.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::Disk;

const GET_LOG_PAGE: u8 = 2;
const HEALTH_LOG: u32 = 2;
const LOG_BYTES: u32 = 512;
const PERCENTAGE_USED_AT: usize = 5;
/// Reading the log must not acknowledge an event that is meant for others.
const RETAIN_EVENTS: u32 = 1 << 15;

/// `struct nvme_passthru_cmd` of linux/nvme_ioctl.h.
#[derive(Default)]
#[repr(C)]
struct NvmeCommand {
    opcode: u8,
    _flags: [u8; 3],
    namespace: u32,
    _unused: [u64; 2],
    address: u64,
    _metadata_length: u32,
    length: u32,
    dword_10: u32,
    _rest: [u32; 7],
}

nix::ioctl_readwrite!(send_to_nvme, b'N', 0x41, NvmeCommand);

fn of_nvme(disk: &Disk) -> Option<u32> {
    let (file, mut log) = (
        File::open(format!("/dev/{}", disk.name)).ok()?,
        [0; LOG_BYTES as usize],
    );
    let mut command = NvmeCommand {
        opcode: GET_LOG_PAGE,
        namespace: u32::MAX,
        address: log.as_mut_ptr() as u64,
        length: LOG_BYTES,
        dword_10: (LOG_BYTES / 4 - 1) << 16 | RETAIN_EVENTS | HEALTH_LOG,
        ..NvmeCommand::default()
    };
    // SAFETY: the command points at `log`, has its length, and is over when the call returns.
    let status = unsafe { send_to_nvme(file.as_raw_fd(), &mut command) }.ok()?;
    (status == 0).then_some(u8::into(log[PERCENTAGE_USED_AT]))
}

/// Each of its two kinds of cells has a step: 1 for 0 to 10%, and so on. The middle of the worse one counts.
fn of_emmc(steps: &str) -> Option<u32> {
    let step = |word: &str| u32::from_str_radix(word.trim_start_matches("0x"), 16).ok();
    let worst = steps.split_whitespace().filter_map(step).max();
    worst
        .filter(|step| (1..=11).contains(step))
        .map(|step| 10 * step - 5)
}

fn of_sata(disk: &Disk) -> Option<u32> {
    let mut smartctl = Command::new("smartctl");
    smartctl.args([
        "--json",
        "--attributes",
        "--log=devstat",
        &format!("/dev/{}", disk.name),
    ]);
    let said = smartctl.stdin(Stdio::null()).output().ok()?.stdout;
    let said: Value = serde_json::from_slice(&said).ok()?;
    let pages = said["ata_device_statistics"]["pages"]
        .as_array()
        .into_iter()
        .flatten();
    let mut figures = pages.filter_map(|page| page["table"].as_array()).flatten();
    let figure = figures.find(|it| it["name"] == "Percentage Used Endurance Indicator");
    let used = figure.map_or(
        &said["endurance_used"]["current_percent"],
        |it| &it["value"],
    );
    used.as_u64()?.try_into().ok()
}

/// In percent, with what has said so. A disk behind USB is not asked, since some bridges hang on the question.
pub(super) fn used(disk: &Disk) -> Option<(u32, &'static str)> {
    let attribute = |name: &str| disk.device.attribute(name);
    if disk.name.starts_with("nvme") {
        Some((of_nvme(disk)?, "its SMART log"))
    } else if attribute("device/vendor").as_deref() == Some("ATA") {
        Some((of_sata(disk)?, "smartctl"))
    } else {
        Some((
            of_emmc(&attribute("device/life_time")?)?,
            "its health report",
        ))
    }
}

#[test]
fn the_more_worn_cells_of_an_emmc_count() {
    let found = ["0x01 0x01", "0x02 0x0a", "0x0b 0x00", "0x00 0x00"].map(of_emmc);
    assert_eq!(found, [Some(5), Some(95), Some(105), None]);
}
