//! The logs of the drive's health: SMART, its endurance group, and the Open Compute Project's (OCP) extended SMART.

use super::namespace::Namespace;
use super::wire::Structure;
use vssd_model::buffer;
use vssd_model::device::Device;
use vssd_model::nand::keys::{ENDURANCE, USED};

/// Heat is not modelled, and a host needs some figure.
pub(super) const KELVIN: u16 = 308;
pub(super) const WARNING_KELVIN: u16 = 343;
pub(super) const CRITICAL_KELVIN: u16 = 358;
const SPARE_THRESHOLD_PERCENT: u8 = 10;
const LOG_BYTES: usize = 512;
const OCP_LOG_GUID: u128 = 0xafd5_14c9_7c6f_4f9c_a4f2_bfea_2810_afc5;

/// The bits of the critical warning.
pub(super) mod warning {
    pub const SPARE: u8 = 1 << 0;
    pub const TEMPERATURE: u8 = 1 << 1;
    pub const READ_ONLY: u8 = 1 << 3;
}

/// The share of the reserve for bad blocks that is left.
fn spare_percent(device: &Device) -> u8 {
    let (reserve, retired) = (
        device.faults().reserve_blocks,
        device.faults().retired_blocks,
    );
    match retired {
        0 => 100,
        _ => (100 * u64::from(reserve.saturating_sub(retired)) / u64::from(reserve.max(1))) as u8,
    }
}

/// The mean block's erases, as a share of those that it is rated for. It stops at 255.
fn used_percent(device: &Device) -> u8 {
    let (_, _, mean) = device.erases();
    let settings = device.settings();
    (settings.get(USED) + 100.0 * mean / f64::from(settings.get(ENDURANCE))) as u8
}

/// What all the flash can be programmed with in its rated life.
fn rated_bytes(device: &Device) -> u128 {
    let geometry = device.geometry();
    u128::from(geometry.blocks)
        * u128::from(geometry.block_size())
        * u128::from(device.settings().get(ENDURANCE))
}

/// The critical warnings that come from the flash.
#[inline]
pub(super) fn flash_warnings(device: &Device) -> u8 {
    let spare = u8::from(spare_percent(device) < SPARE_THRESHOLD_PERCENT) * warning::SPARE;
    spare | (u8::from(device.faults().is_read_only()) * warning::READ_ONLY)
}

/// The first six bytes, which two logs share.
fn summary(device: &Device, warnings: u8) -> Structure {
    let mut log = Structure::new(LOG_BYTES);
    log.put(0, warnings);
    log.put(3, spare_percent(device));
    log.put(4, SPARE_THRESHOLD_PERCENT);
    log.put(5, used_percent(device));
    log
}

/// Counters of 16 bytes each, one after another.
fn put_counters(log: &mut Structure, from: usize, counters: &[u64]) {
    (from..)
        .step_by(16)
        .zip(counters)
        .for_each(|(at, &counter)| log.put(at, counter));
}

pub(super) fn smart_log(device: &Device, warnings: u8, errors: u64) -> Structure {
    const MINUTE_NS: u64 = 60_000_000_000;
    let units = |bytes: u64| bytes.div_ceil(512_000);
    let (health, mut log) = (device.health(), summary(device, warnings));
    log.put(1, KELVIN);
    let counters = [
        units(health.bytes_read),
        units(health.bytes_written),
        health.reads,
        health.writes,
        health.busy_ns / MINUTE_NS,
        health.power_cycles,
        health.powered_ns / MINUTE_NS / 60,
        health.unsafe_shutdowns,
        health.media_errors,
        errors,
    ];
    put_counters(&mut log, 32, &counters);
    log
}

pub(super) fn endurance_group_log(device: &Device, errors: u64) -> Structure {
    const UNIT: u64 = 1_000_000_000;
    let (health, mut log) = (device.health(), summary(device, flash_warnings(device)));
    log.put(32, rated_bytes(device).div_ceil(UNIT.into()));
    let counters = [
        health.bytes_read.div_ceil(UNIT),
        health.bytes_written.div_ceil(UNIT),
        health.bytes_programmed.div_ceil(UNIT),
        health.reads,
        health.writes,
        health.media_errors,
        errors,
    ];
    put_counters(&mut log, 48, &counters);
    log
}

/// Version 3, from OCP's Datacenter NVMe SSD Specification 2.0.
pub(super) fn ocp_log(device: &Device) -> Structure {
    let (health, geometry, mut log) = (
        device.health(),
        device.geometry(),
        Structure::new(LOG_BYTES),
    );
    let (fewest_erases, most_erases, _) = device.erases();
    let bad_blocks =
        u64::from(device.faults().retired_blocks) * u64::from(geometry.stripe.flash_blocks);
    let erased_percent =
        100 * u64::from(device.ftl().nand().array.erased_blocks()) / u64::from(geometry.blocks);
    let has_capacitor = device.settings().get(buffer::keys::PROTECTED);

    put_counters(
        &mut log,
        0,
        &[health.bytes_programmed, health.flash_bytes_read],
    );
    // Each count of bad blocks has six bytes, and then the share of its reserve that is left.
    log.put(32, bad_blocks);
    log.put(38, u16::from(spare_percent(device)));
    log.put(46, 100u16);
    log.put(56, health.media_errors);
    log.put(88, most_erases);
    log.put(92, fewest_erases);
    log.put(120, erased_percent as u8);
    log.put(128, if has_capacitor { 100 } else { u16::MAX });
    log.put(
        152,
        Namespace::all(device)
            .map(|namespace| namespace.blocks)
            .sum::<u64>(),
    );
    log.put(
        160,
        if has_capacitor {
            health.unsafe_shutdowns
        } else {
            0
        },
    );
    log.put(176, rated_bytes(device));
    log.put(494, 3u16);
    log.put(496, OCP_LOG_GUID);
    log
}
