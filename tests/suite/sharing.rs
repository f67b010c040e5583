//! The files that people pass on: they keep no secret, and claim no more than was measured.

use serde_json::json;

use crate::common::guest::guest;
use crate::common::*;

#[test]
fn saved_files_name_the_program_and_the_title_and_no_argument() {
    let folder = tempfile::tempdir().unwrap();
    let flags =
        "--timeout 300 --size 16M --stats s.json --report r.html --record run --title <nightly>";
    let words = format!("run {flags} -- env PGPASSWORD=hunter2 true --key=hunter2");
    exits(0, &mut in_folder(&folder, &words));
    let mut stats = read_json(&folder.path().join("s.json"));
    assert_eq!(
        (&stats["run"]["command"], &stats["title"]),
        (&json!("true"), &json!("<nightly>"))
    );

    // As the last release saved them.
    stats["run"]["command"] = "env -S 'psql hunter2'".into();
    std::fs::write(folder.path().join("old"), stats.to_string()).unwrap();
    exits(0, &mut in_folder(&folder, "report old -o again.html"));
    for name in ["s.json", "r.html", "run", "again.html"] {
        let saved = std::fs::read_to_string(folder.path().join(name)).unwrap();
        assert!(!saved.contains("hunter2"), "{name}");
        assert!(
            !name.ends_with("html") || saved.contains("&lt;nightly&gt;"),
            "{name}"
        );
    }
    for command in ["replay", "compare"] {
        let stats = json_of(&mut in_folder(
            &folder,
            &format!("{command} run --json --title mine"),
        ));
        assert_eq!(stats.get(0).unwrap_or(&stats)["title"], "mine");
    }
}

#[test]
fn commands_that_were_cut_off_get_no_verdict_unless_the_rows_share_their_requests() {
    let folder = tempfile::tempdir().unwrap();
    let script = "while dd if=/dev/zero of=$VSSD_DISK bs=4k count=16 oflag=direct status=none; do sleep $PAUSE; done";
    let said = |flags: &str| {
        let mut command = guest(
            &format!("--size 16M --duration 2s --report r.html {flags}"),
            script,
        );
        let said = text(&exits(0, command.env("PAUSE", "0").current_dir(&folder)).stderr);
        [
            said,
            std::fs::read_to_string(folder.path().join("r.html")).unwrap(),
        ]
    };
    for said in said("--buffer none --compare env.PAUSE=0,9") {
        assert!(
            said.contains("was cut off") && !said.contains("the same work takes"),
            "{said}"
        );
    }
    for said in said("--compare buffer=none,lru") {
        assert!(
            said.contains("buffer=lru wears the drive least: the same work takes"),
            "{said}"
        );
    }
}
