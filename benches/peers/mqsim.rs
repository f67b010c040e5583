//! MQSim, if `MQSIM` names its program.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::{exits, text};

fn xml(element: &str, children: &[(&str, &str)]) -> String {
    let children: String = children
        .iter()
        .map(|(name, value)| {
            if name.is_empty() {
                (*value).into()
            } else {
                format!("<{name}>{value}</{name}>")
            }
        })
        .collect();
    format!("<{element}>{children}</{element}>")
}

/// The same drive in MQSim's terms: 1 GiB raw on 8 dies, with the whole map in memory and no cache.
fn describe_drive(folder: &Path) {
    let flash = [
        ("Die_No_Per_Chip", "1"),
        ("Plane_No_Per_Die", "1"),
        ("Block_No_Per_Plane", "256"),
        ("Page_No_Per_Block", "128"),
        ("Page_Capacity", "4096"),
        ("CMD_Suspension_Support", "NONE"),
    ];
    let times = [
        ("Page_Read_Latency_LSB", "40000"),
        ("Page_Program_Latency_LSB", "200000"),
        ("Block_Erase_Latency", "2000000"),
        ("Flash_Technology", "SLC"),
    ];
    let flash = xml("Flash_Parameter_Set", &[&flash[..], &times].concat());
    let device = [
        ("Enabled_Preconditioning", "false"),
        ("Ideal_Mapping_Table", "true"),
        ("GC_Block_Selection_Policy", "GREEDY"),
        ("Preemptible_GC_Enabled", "false"),
        ("Static_Wearleveling_Enabled", "false"),
    ];
    let device = xml(
        "Device_Parameter_Set",
        &[
            &device[..],
            &[
                ("Flash_Channel_Count", "8"),
                ("Chip_No_Per_Channel", "1"),
                ("", &flash),
            ],
        ]
        .concat(),
    );
    let flow = [
        ("Priority_Class", "HIGH"),
        ("Device_Level_Data_Caching_Mode", "TURNED_OFF"),
        ("Channel_IDs", "0,1,2,3,4,5,6,7"),
        ("Chip_IDs", "0"),
        ("Die_IDs", "0"),
        ("Plane_IDs", "0"),
    ];
    let source = [
        ("Initial_Occupancy_Percentage", "0"),
        ("File_Path", "trace"),
        ("Percentage_To_Be_Executed", "100"),
        ("Relay_Count", "1"),
        ("Time_Unit", "NANOSECOND"),
    ];
    let scenario = xml(
        "IO_Scenario",
        &[(
            "",
            &xml(
                "IO_Flow_Parameter_Set_Trace_Based",
                &[&flow[..], &source].concat(),
            ),
        )],
    );
    for (name, root, content) in [
        ("ssd.xml", "Execution_Parameter_Set", device),
        ("load.xml", "MQSim_IO_Scenarios", scenario),
    ] {
        std::fs::write(
            folder.join(name),
            format!("<?xml version=\"1.0\"?>\n{}", xml(root, &[("", &content)])),
        )
        .unwrap();
    }
}

/// A command that replays the folder's file `trace`, and has been seen to finish it.
pub fn replaying(folder: &Path, requests: u64) -> Option<Command> {
    let mut command = Command::new(std::fs::canonicalize(std::env::var_os("MQSIM")?).unwrap());
    describe_drive(folder);
    command
        .args(["-i", "ssd.xml", "-w", "load.xml"])
        .current_dir(folder)
        .stdin(Stdio::null());
    let said = text(&exits(0, &mut command).stdout);
    // It may leave the last few requests waiting behind GC.
    let serviced = said
        .split_once("serviced:")
        .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    assert!(
        serviced.is_some_and(|serviced| serviced > requests / 1000 * 999),
        "MQSim did not finish: {said}"
    );
    Some(command)
}
