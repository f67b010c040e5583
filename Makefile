# Each target installs the Debian packages that it lacks, with sudo if need be.
RUN_PACKAGES = gcc libc6-dev make libelf1 qemu-system-x86 busybox-static e2fsprogs fio
TEST_PACKAGES = $(RUN_PACKAGES) sqlite3 tmux f2fs-tools xfsprogs btrfs-progs dosfstools dmsetup xz-utils zstd bzip2 zip blktrace trace-cmd linux-perf nvme-cli smartmontools fdisk cryptsetup-bin lvm2 mdadm crun umoci skopeo qemu-user-static
# A guest often waits for its drive, so more tests run side by side than there are cores.
TEST_THREADS = $(shell echo $$(($$(nproc) * 3 / 2)))
QUICK_TESTS = cli fairness fuzzing head_start hostile layers lifetime manual nvme_socket outputs promises socket
LONG_TESTS = $(shell grep '^[a-z]' tests/long-tier.txt)
FUZZ_TARGETS = trace recording image hints control nvme virtio
SHELL_SCRIPTS = .ci/run guest-scripts/init guest-scripts/vssd-mark $(wildcard guest-scripts/*.sh guest-scripts/*/*.sh guest-scripts/*/*/*.sh qemu/*.sh scripts/*.sh tests/*/*.sh)

.PHONY: bench bench-clock bench-crash bench-watch build crash-study databases demo dist evidence fio-demo fio-suite fuzz install league leave-out lifetimes lint packages pi-study profiles quick recordings round-trip settings soak study swap-demo test test-all test-arm zones-study

build:
	scripts/install-packages.sh $(RUN_PACKAGES)
	cargo build --release --locked --bins --example hog

install:
	scripts/install-packages.sh $(RUN_PACKAGES)
	cargo install --locked --path .

# Archives for both processors, in target/dist.
dist:
	scripts/install-packages.sh gcc libc6-dev
	scripts/dist.sh x86_64 aarch64

# The README's first example.
demo: install
	cargo run --release --locked --quiet -- run --profile micron-7450-pro --size 1G --age --fs ext4 -- sh -c 'cp -r /usr/include/linux $$VSSD_MOUNT' </dev/null

fio-demo: build
	scripts/fio-demo.sh

swap-demo: build
	scripts/install-packages.sh sqlite3 jq zstd redis-server perl python3 gawk lua5.4
	scripts/swap-demo.sh

study: build
	scripts/install-packages.sh sqlite3 f2fs-tools xfsprogs btrfs-progs
	scripts/study.sh

pi-study: build
	scripts/install-packages.sh sqlite3 f2fs-tools systemd rsyslog bsdutils
	scripts/pi-study.sh

zones-study: build
	scripts/install-packages.sh jq f2fs-tools rocksdb-tools
	scripts/zones-study.sh

crash-study: build
	scripts/install-packages.sh jq f2fs-tools xfsprogs btrfs-progs git sqlite3 redis-server libleveldb-dev librocksdb-dev postgresql
	scripts/crash-study.sh

fio-suite: build
	scripts/install-packages.sh jq
	scripts/fio-suite.sh

recordings: build
	scripts/install-packages.sh dosfstools ntfs-3g postmark bonnie++ zstd xz-utils procps
	scripts/install-packages.sh valgrind pkg-config g++ sqlite3 python3-docutils w3m ffmpeg
	scripts/record-workloads.sh
	scripts/record-memory.sh

databases: build
	scripts/install-packages.sh zstd sqlite3 rocksdb-tools postgresql
	scripts/record-databases.sh

test:
	scripts/install-packages.sh $(TEST_PACKAGES)
	@echo "cargo test, without those in tests/long-tier.txt"
	@cargo test --locked -- --test-threads $(TEST_THREADS) $(addprefix --skip ,$(LONG_TESTS))

test-all: test
	@echo "cargo test, with only those in tests/long-tier.txt"
	@cargo test --locked --tests -- --test-threads $(TEST_THREADS) $(LONG_TESTS)

test-arm:
	scripts/install-packages.sh gcc libc6-dev qemu-system-arm cpio e2fsprogs f2fs-tools xfsprogs btrfs-progs
	archive=$$(scripts/dist.sh aarch64 | tail -n 1) && VSSD_ARM_ARCHIVE=$$archive cargo test --locked --test suite -- --ignored --nocapture arm::

quick:
	scripts/install-packages.sh gcc libc6-dev
	cargo build --locked --examples
	cargo test --locked --lib -- $(addprefix --skip ,$(LONG_TESTS))
	cargo test --locked --test suite -- $(addsuffix ::,$(QUICK_TESTS)) --skip the_guests_of --skip every_command_flag

profiles: build
	scripts/calibrate-profiles.sh

leave-out: build
	scripts/leave-out.sh

round-trip:
	scripts/install-packages.sh $(RUN_PACKAGES)
	cargo test --release --locked --test suite -- --ignored --nocapture --test-threads 1 round_trip::

settings:
	VSSD_REWRITE=yes cargo test --locked --test suite -- the_reference_of_settings

packages:
	scripts/install-packages.sh $(RUN_PACKAGES)
	scripts/install-from-packages.sh

evidence:
	scripts/install-packages.sh gcc libc6-dev
	cargo test --locked --test suite -- --ignored validate_meets reproduce_prints

league:
	scripts/install-packages.sh gcc libc6-dev
	cargo test --release --locked --test suite -- --ignored league

lifetimes:
	scripts/install-packages.sh gcc libc6-dev
	cargo test --release --locked --test suite -- --ignored --nocapture lifetime::

fuzz:
	scripts/install-packages.sh gcc g++ libc6-dev
	scripts/fuzz.sh $(FUZZ_TARGETS)

soak:
	scripts/install-packages.sh $(RUN_PACKAGES)
	cargo build --locked --examples
	cargo test --locked --test suite -- --ignored --nocapture soak

# MQSIM=/path/to/MQSim adds the comparison with it.
bench: build
	cargo bench --locked --bench peers

# VSSD_QEMU=/path/to/qemu-system-x86_64 measures another QEMU.
bench-clock: build
	cargo bench --locked --bench clock

# OTHER=/path/to/vssd measures another vssd beside this one.
bench-crash: build
	scripts/install-packages.sh sqlite3
	scripts/bench-crash.sh $(OTHER)

bench-watch: build
	scripts/bench-watch.sh

lint:
	scripts/install-packages.sh gcc libc6-dev shellcheck
	cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 || rustup component add rustfmt clippy
	cargo fmt --all --check
	rustfmt --check --edition 2024 tests/fuzz/driver.rs
	cargo clippy --locked --all-targets -- -D warnings
	shellcheck -x $(SHELL_SCRIPTS)
