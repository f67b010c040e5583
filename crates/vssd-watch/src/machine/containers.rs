//! Tells a container or a service by its control group.

use std::io::Read;

use serde_json::Value;

use super::open_unnoticed;
use vssd_model::stats::owners::Writer;

pub(crate) const OUTSIDE: &str = "(outside containers and services)";
/// Those of Docker, Podman, containerd and CRI-O. Their tools show the first digits.
const ID_DIGITS: usize = 64;
const DIGITS_SHOWN: usize = 12;
const LARGEST_FILE: u64 = 4 << 20;

fn json(path: &str) -> Option<Value> {
    let mut text = Vec::new();
    let mut file = open_unnoticed(path).ok()?.take(LARGEST_FILE);
    file.read_to_end(&mut text).ok()?;
    serde_json::from_slice(&text).ok()
}

fn name_in_docker(id: &str) -> Option<String> {
    let settings = json("/etc/docker/daemon.json").unwrap_or_default();
    let root = settings["data-root"].as_str().unwrap_or("/var/lib/docker");
    let container = json(&format!("{root}/containers/{id}/config.v2.json"))?;
    Some(container["Name"].as_str()?.trim_start_matches('/').into())
}

fn name_in_podman(id: &str) -> Option<String> {
    let all = json("/var/lib/containers/storage/overlay-containers/containers.json")?;
    let container = all.as_array()?.iter().find(|it| it["id"] == id)?;
    Some(container["names"][0].as_str()?.into())
}

/// From a part of a control group's path, and the part before it.
fn container(parent: &str, part: &str) -> Option<String> {
    let part = part.replace("\\x2d", "-");
    let unit = part.trim_end_matches(".scope").trim_end_matches(".service");
    let is_id = |id: &&str| id.len() == ID_DIGITS && id.bytes().all(|it| it.is_ascii_hexdigit());
    if let Some(id) = unit.rsplit(['-', ':']).next().filter(is_id) {
        let name = name_in_docker(id).or_else(|| name_in_podman(id));
        return Some(name.unwrap_or(id[..DIGITS_SHOWN].into()));
    }
    let starts = [
        "lxc.payload.",
        "systemd-nspawn@",
        "machine-",
        "docker-",
        "libpod-",
    ];
    let name = starts.iter().find_map(|start| unit.strip_prefix(start));
    let name = name.filter(|_| {
        !part.ends_with(".slice") && (!part.ends_with(".service") || part.contains('@'))
    });
    name.or(["lxc", "docker"].contains(&parent).then_some(unit))
        .map(String::from)
}

/// The outermost container, or else the service. A group that is neither keeps its path.
pub(crate) fn name_of(group: &str) -> String {
    let parts = Vec::from_iter(group.split('/'));
    let service = || {
        let unit = parts.iter().find(|part| part.ends_with(".service"))?;
        // Each connection or terminal may have an instance of its own.
        Some(
            unit.split_once('@')
                .map_or(unit.to_string(), |(name, _)| format!("{name}@.service")),
        )
    };
    let container = parts.windows(2).find_map(|two| container(two[0], two[1]));
    container.unwrap_or_else(|| match parts[..] {
        [""] => Writer::NO_CONTAINER.into(),
        [_, "" | "init.scope" | "user.slice", ..] => OUTSIDE.into(),
        _ => service().unwrap_or(group.trim_start_matches('/').into()),
    })
}

#[test]
fn each_runtimes_group_gives_its_container() {
    let id = "0123456789abcdef".repeat(4);
    for (group, name) in [
        ("/system.slice/docker-ID.scope", "0123456789ab"),
        ("/docker/ID/init.scope", "0123456789ab"),
        (
            "/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-ID.scope/container",
            "0123456789ab",
        ),
        (
            "/kubepods.slice/kubepods-pod1.slice/cri-containerd-ID.scope",
            "0123456789ab",
        ),
        ("/lxc/101/ns/system.slice/docker-ID.scope", "101"),
        ("/lxc.payload.mail/system.slice/postfix.service", "mail"),
        (
            "/machine.slice/systemd-nspawn@my\\x2dbox.service/payload",
            "my-box",
        ),
        (
            "/system.slice/docker-cleanup.service",
            "docker-cleanup.service",
        ),
        (
            "/system.slice/system-sshd.slice/sshd@4-10.0.0.1:22.service",
            "sshd@.service",
        ),
        ("/user.slice/user-1000.slice/session-2.scope", OUTSIDE),
        ("/", OUTSIDE),
        ("/batch/night", "batch/night"),
        ("", Writer::NO_CONTAINER),
    ] {
        assert_eq!(name_of(&group.replace("ID", &id)), name, "{group}");
    }
}
