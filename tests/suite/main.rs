//! Tests of the real program. They are one test program, so that they build once and no core waits for the slowest of a file.

#[path = "../common/mod.rs"]
mod common;
#[path = "../fuzz/targets.rs"]
mod fuzzing;

mod arm;
mod budget;
mod calibrate;
mod cli;
mod clock;
mod crash_test;
mod drives;
mod fairness;
mod guest;
mod guest_power;
mod head_start;
mod hints;
mod hostile;
mod hosts;
mod image;
mod kernels;
mod layers;
mod leftovers;
mod library;
mod lifetime;
mod manual;
mod measure;
mod nvme_guest;
mod nvme_socket;
mod outputs;
mod own_vm;
mod placement;
mod promises;
mod reconnect;
mod replay;
mod restarts;
mod root;
mod round_trip;
mod sharing;
mod socket;
mod traces;
mod used_images;
mod views;
mod watch;
mod wear;
