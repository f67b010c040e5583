//! The NVMe controller beside QEMU's own, under one guest's fio.

use std::time::Duration;

use crate::common::Server;
use crate::common::guest::{fio_results, succeeds};
use crate::common::nvme::Nvme;
use crate::rounds::Rounds;
use crate::row;
use crate::socket::{ROUNDS, idle_share, tmpfs};

const SIZE: u64 = 256 << 20;
const LOADS: [(&str, u32); 4] = [("read", 32), ("write", 32), ("read", 1), ("write", 1)];

pub fn beside_qemu() {
    let folder = tmpfs();
    let file = folder.path().join("disk");
    std::fs::write(&file, vec![1; SIZE as usize]).unwrap();
    // Without ioeventfd, its default, a doorbell is served on the guest's own thread. The faster of the two counts.
    let mut flags = format!("--interface nvme --timing off --size {SIZE} --age --timeout 30min");
    for (name, has_eventfd) in [("plain", "off"), ("eventfd", "on")] {
        flags += &format!(
            " --qemu-arg=-blockdev --qemu-arg=file,node-name={name},filename={},locking=off \
             --qemu-arg=-device --qemu-arg=nvme,serial={name},drive={name},ioeventfd={has_eventfd}",
            file.display()
        );
    }

    let mut script = "theirs=$(ls /dev/nvme?n1 | grep -v $VSSD_DISK)
        dd if=/dev/urandom of=$VSSD_DISK bs=512k count=512 oflag=direct\n"
        .to_owned();
    for (kind, depth) in LOADS {
        script += &format!(
            "for round in $(seq {ROUNDS}); do for disk in $VSSD_DISK $theirs; do
                fio --name=job --filename=$disk --rw=rand{kind} --direct=1 --ioengine=libaio --iodepth={depth} \
                    --time_based --runtime=2 --randrepeat=0 --norandommap --output-format=json
            done; done\n"
        );
    }
    let (printed, _) = succeeds(&flags, &script);

    for (index, (kind, depth)) in LOADS.into_iter().enumerate() {
        let results = &fio_results(&printed, kind)[3 * ROUNDS * index..][..3 * ROUNDS];
        let rates: Vec<f64> = results
            .iter()
            .map(|job| job["iops"].as_f64().unwrap())
            .collect();
        let ours: Rounds = rates.chunks(3).map(|round| round[0]).collect();
        let theirs: Rounds = rates
            .chunks(3)
            .map(|round| round[1].max(round[2]))
            .collect();
        let measured = format!(
            "{} of QEMU's own; {}",
            ours.over(&theirs).as_percent(),
            ours.as_rate()
        );
        row(
            &format!("a guest's {kind}s over NVMe, depth {depth}"),
            &measured,
        );
    }

    let server = Server::start("--interface nvme");
    let mut client = Nvme::connect(&server.socket, 512);
    client.read(0, 4096).unwrap();
    std::thread::sleep(Duration::from_millis(100));
    row("an idle NVMe server with a client", &idle_share(&server));
}
