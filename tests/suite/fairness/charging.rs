//! Flash work is charged to what caused it, and the peers' profiles do the work that the peers do.

use super::*;

#[test]
fn what_a_phase_or_a_warm_up_leaves_in_the_buffer_is_its_own() {
    let (set_up, work) = ("1 write 0 1052672\n", "3 write 2097152 1048576\n");
    for drive in [
        "",
        "--profile samsung-pm9a3",
        "--buffer fab --set buffer.cache_reads=true",
    ] {
        let marked = recorded(&format!("0 mark setup\n{set_up}2 mark work\n{work}"), drive);
        let reset = recorded(&format!("{set_up}2 reset\n{work}"), drive);
        let warmed = recorded(&format!("{set_up}{work}"), &format!("{drive} --warmup 1"));
        for stats in [&marked["phases"][1], &reset, &warmed] {
            assert_eq!(stats["write_amplification"], 1.0, "{drive}");
        }
    }
    let cut = recorded(
        "0 cut 999999\n1 write 0 4096\n2 mark next\n3 cut\n4 power-on\n5 read 0 4096\n",
        "",
    );
    assert_eq!(
        counter(&cut, "host.unwritten_reads"),
        1,
        "a mark must not save what a planned cut is to lose"
    );
}

#[test]
fn a_write_that_bypasses_the_cache_leaves_the_rest_of_the_buffer_alone() {
    let rounds = "1 write 0 2048000\n1 write 2048000 4096 through\n".repeat(20);
    for buffer in ["lru", "fab", "cflru", "three-region"] {
        assert_eq!(
            counter(
                &recorded(&rounds, &format!("--buffer {buffer}")),
                "nand.page_programs"
            ),
            500 + 20,
            "{buffer}"
        );
    }
    let cut = recorded(
        "1 write 0 4096\n2 write 4096 4096 through\n3 cut\n4 power-on\n5 read 0 4096\n6 read 4096 4096\n",
        "",
    );
    assert_eq!(counter(&cut, "host.unwritten_reads"), 1);
}

#[test]
fn the_profiles_of_femu_and_mqsim_clean_when_and_what_those_do() {
    let folder = generated("uniform --size 1G --requests 400000");
    let run = |flags: &str| {
        json_of(&mut in_folder(
            &folder,
            &format!("replay trace --json --prefill --warmup 200000 {flags}"),
        ))
    };
    let amplification = |stats: &serde_json::Value| stats["write_amplification"].as_f64().unwrap();
    assert!((7.95..8.05).contains(&amplification(&run("--profile femu"))));
    let [drawn, greedy] =
        ["", "--gc greedy"].map(|rule| run(&format!("--profile mqsim --buffer-size 1M {rule}")));
    let erased =
        counter(&drawn, "flash.free_blocks") as f64 / counter(&drawn, "flash.blocks") as f64;
    assert!(
        (0.045..0.06).contains(&erased) && amplification(&drawn) > 1.02 * amplification(&greedy),
        "{erased}"
    );
}
