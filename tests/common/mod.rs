//! Starting the real program, and waiting on it with a limit.
#![allow(dead_code, reason = "the benchmark uses only a part")]

pub mod client;
pub mod driver;
pub mod frontend;
pub mod guest;
pub mod nvme;

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub fn vssd(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vssd"));
    command.args(words.split_whitespace()).stdin(Stdio::null());
    command
}

pub fn in_folder(folder: impl AsRef<Path>, words: &str) -> Command {
    let mut command = vssd(words);
    command.current_dir(folder);
    command
}

/// vssd under limits such as `--fsize=4096`.
pub fn limited(folder: impl AsRef<Path>, limits: &str, words: &str) -> Command {
    let mut command = Command::new("prlimit");
    command.args([limits, env!("CARGO_BIN_EXE_vssd")]);
    command.args(words.split_whitespace()).current_dir(folder);
    command
}

pub fn names_in(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|entry| text(entry.unwrap().file_name().as_encoded_bytes())));
    names.sort();
    names
}

/// With the setuid and setgid bits.
pub fn mode_of(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o7777
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn example(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_BIN_EXE_vssd"))
        .with_file_name("examples")
        .join(name);
    assert!(
        path.exists(),
        "build it with `cargo build --example {name}`"
    );
    path
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Runs the command, and checks its exit code.
#[track_caller]
pub fn exits(code: i32, command: &mut Command) -> Output {
    let output = command.output().unwrap();
    assert_eq!(
        output.status.code(),
        Some(code),
        "{command:?}\n{}\n{}",
        text(&output.stdout),
        text(&output.stderr)
    );
    output
}

#[track_caller]
pub fn fails_saying(code: i32, expected: &str, command: &mut Command) {
    let said = text(&exits(code, command).stderr);
    assert!(
        said.contains(expected),
        "{command:?} should say `{expected}`, not:\n{said}"
    );
}

#[track_caller]
pub fn json_of(command: &mut Command) -> Value {
    json_after(0, command)
}

#[track_caller]
pub fn json_after(code: i32, command: &mut Command) -> Value {
    let output = exits(code, command);
    serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|error| panic!("{error}; {command:?} said: {}", text(&output.stderr)))
}

/// A command that vssd has printed, with the program under test in it.
pub fn again(printed: &str) -> Command {
    let mut command = Command::new("sh");
    let script = printed.replacen("vssd", env!("CARGO_BIN_EXE_vssd"), 1);
    command.args(["-c", &script]).stdin(Stdio::null());
    command
}

pub fn first_on_the_path<'a>(command: &'a mut Command, folder: &Path) -> &'a mut Command {
    command.env(
        "PATH",
        format!("{}:{}", folder.display(), std::env::var("PATH").unwrap()),
    )
}

pub fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// A counter by its dotted name.
#[track_caller]
pub fn counter(stats: &Value, name: &str) -> u64 {
    name.split('.')
        .fold(stats, |branch, key| &branch[key])
        .as_u64()
        .unwrap_or_else(|| panic!("no counter {name}"))
}

pub fn phase<'a>(stats: &'a Value, name: &str) -> &'a Value {
    let mut phases = stats["phases"].as_array().unwrap().iter();
    phases.find(|phase| phase["name"] == name).unwrap()
}

pub fn rows<'a>(stretch: &'a Value, group: &str) -> &'a [Value] {
    stretch[group].as_array().unwrap()
}

#[track_caller]
pub fn row<'a>(stretch: &'a Value, group: &str, path: &str) -> &'a Value {
    let found = rows(stretch, group).iter().find(|row| row["path"] == path);
    found.unwrap_or_else(|| panic!("no {path} in {}", stretch[group]))
}

/// The limit only keeps a broken build from hanging; it is no measure of speed.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(
            start.elapsed() < Duration::from_secs(240),
            "gave up waiting until {what}"
        );
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// A child that is killed when its test ends.
pub struct Process(pub Child);

impl Process {
    /// With pipes for its stdin and stdout.
    pub fn start(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        Self(command.spawn().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    /// The next line of its stdout, which must be a pipe.
    pub fn line(&mut self) -> String {
        let stdout = self.0.stdout.as_mut().unwrap();
        let next = || {
            let mut byte = [0];
            stdout.read_exact(&mut byte).ok().map(|()| byte[0])
        };
        let bytes = std::iter::from_fn(next).take_while(|&byte| byte != b'\n');
        text(&Vec::from_iter(bytes))
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        wait_until("the process ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

pub struct Server {
    pub process: Process,
    pub socket: PathBuf,
    pub folder: TempDir,
    flags: String,
}

impl Server {
    /// Relative paths in `flags` lie in the server's own folder.
    pub fn start(flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            process: Self::spawn(folder.path(), flags),
            socket: folder.path().join("disk"),
            folder,
            flags: flags.into(),
        }
    }

    fn spawn(folder: &Path, flags: &str) -> Process {
        let mut command = vssd(&format!("serve --socket disk --stats stats.json {flags}"));
        Self::ready(folder, &mut command)
    }

    /// Starts the command, and waits for its word. A socket's file is there a moment before anyone listens on it.
    pub fn ready(folder: &Path, command: &mut Command) -> Process {
        let log = folder.join("log");
        let mut process = Process(
            command
                .current_dir(folder)
                .stderr(File::create(&log).unwrap())
                .spawn()
                .unwrap(),
        );
        wait_until("the server is ready", || {
            let said = std::fs::read_to_string(&log).unwrap();
            assert!(
                process.0.try_wait().unwrap().is_none(),
                "the server ended: {said}"
            );
            said.contains("serving on")
        });
        process
    }

    /// Ends the server with the signal, and starts it again with the same flags.
    pub fn restart(&mut self, signal: Signal) {
        self.process.signal(signal);
        self.process.exit_code();
        self.process = Self::spawn(self.folder.path(), &self.flags);
    }

    /// The same with other flags, which then stay.
    pub fn restart_with(&mut self, signal: Signal, flags: &str) {
        self.flags = flags.into();
        self.restart(signal);
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn ctl(&self, words: &str) {
        exits(
            0,
            &mut in_folder(&self.folder, &format!("ctl --control control {words}")),
        );
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.file("log")).unwrap()
    }

    /// Ends the server cleanly, and returns its counters.
    pub fn stop(&mut self) -> Value {
        self.process.signal(Signal::SIGTERM);
        assert_eq!(self.process.exit_code(), Some(0), "{}", self.log());
        read_json(&self.file("stats.json"))
    }
}
