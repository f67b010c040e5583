//! Tables as spreadsheets and databases save them.

use super::*;

const HEADING: &str = "time_us,op,offset_bytes,size_bytes";

fn grouped(number: u64, mark: &str) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{}{mark}{:03}", grouped(number / 1000, mark), number % 1000),
    }
}

#[test]
fn marks_between_thousands_are_never_taken_for_decimal_ones() {
    for (separator, mark) in [
        (";", "."),
        ("\t", "."),
        (",", ","),
        (";", "\u{a0}"),
        (";", "'"),
    ] {
        let cell = |number: u64| format!("\"{}\"", grouped(number, mark));
        let rows = lines(|it| {
            [
                cell(it.us),
                it.letter.into(),
                cell(it.offset),
                cell(it.length),
            ]
            .join(separator)
        });
        assert_eq!(
            read(&format!("{}\n{rows}", HEADING.replace(',', separator)), ""),
            RIGHT,
            "{rows}"
        );
    }
    let rows = lines(|it| {
        format!(
            "{};{};{};{}",
            it.seconds.replace('.', ","),
            it.letter,
            it.offset,
            grouped(it.length, ".")
        )
    });
    assert_eq!(
        read(&format!("time_s;op;offset_bytes;size_bytes\n{rows}"), ""),
        RIGHT
    );

    assert!(refusal(&format!("{HEADING}\n0,W,0,4096.5\n"), "").contains("not a whole number"));
    let ambiguous = "time_us;op;offset_kb;size_kb\n0;W;0;1.024\n";
    assert!(refusal(ambiguous, "").contains("may be decimal, or stand between thousands"));
}

#[test]
fn a_hash_or_a_separator_within_a_name_or_a_cell_is_part_of_it() {
    let digits = lines(|it| {
        format!(
            "{}000 0 {} {} {}",
            it.us,
            it.offset / 512,
            it.length / 512,
            u8::from(it.letter == "W")
        )
    });
    assert_eq!(
        read(
            &format!("time_ns disk sector #sectors is_write\n{digits}"),
            ""
        ),
        RIGHT
    );
    for note in [
        "\"a;b;c;d;e;f\"",
        "a;b;c;d;e;f",
        "\"order #7\"",
        "\"#7\"",
        "a|b",
    ] {
        let rows =
            lines(|it| format!("{},{note},{},{},{}", it.us, it.letter, it.offset, it.length));
        assert_eq!(
            read(
                &format!("time_us,Job #,op,offset_bytes,size_bytes\n{rows}"),
                ""
            ),
            RIGHT,
            "{note}"
        );
    }
    // Many words do not make a heading of a request that cannot be read.
    let wordy = format!(
        "{HEADING},note\n0,ZAP,0,4096,so many words that it looks like a title\n1,W,0,4096,\n"
    );
    assert!(refusal(&wordy, "").contains("`ZAP` is neither"));
}

#[test]
fn lengths_that_count_like_the_offsets_are_not_taken_for_bytes() {
    let rows = |step: u64| {
        String::from_iter((0..12).map(|at| format!("{at},W,{},2048\n", 8 * 513 + at * step)))
    };
    let said = refusal(&format!("time_ms,op,lba,size\n{}", rows(2048)), "");
    assert!(
        said.contains("the unit of the length") && said.contains("--columns"),
        "{said}"
    );
    assert_eq!(
        read(&format!("time_ms,op,lba,size\n{}", rows(4)), "").0[3],
        12 * 2048
    );
}

#[test]
fn dates_are_times_and_an_unclear_order_of_day_and_month_is_asked_for() {
    let table = |form: &str| {
        let time = |it: &Line| form.replace("SS", &format!("1{}", it.seconds));
        "time,op,offset_bytes,size_bytes\n".to_owned()
            + &lines(|it| format!("{},{},{},{}", time(it), it.letter, it.offset, it.length))
    };
    for form in [
        "2031-03-14 09:26:SS",
        "2031-03-14T09:26:SSZ",
        "2031-03-14 09:26:SS+02",
        "14.03.2031 09:26:SS",
        "3/14/2031 9:26:SS PM",
        "09:26:SS",
    ] {
        assert_eq!(read(&table(form), ""), RIGHT, "{form}");
    }
    let unclear = table("03/04/2031 09:26:SS");
    assert!(refusal(&unclear, "").contains("time:dmy"));
    assert_eq!(read(&unclear, "--columns time:dmy,op,offset,length"), RIGHT);
    assert_eq!(
        read(
            "time,op,offset_bytes,size_bytes\n23:59:59,W,0,512\n00:00:01,W,0,512\n",
            ""
        )
        .1,
        2.0
    );
}

#[test]
fn a_files_own_words_for_its_operations_are_asked_for_and_a_third_is_not_guessed() {
    let word = |it: &Line| if it.letter == "R" { "GET" } else { "put" };
    let content = format!("{HEADING}\n")
        + &lines(|it| format!("{},{},{},{}", it.us, word(it), it.offset, it.length));
    assert!(refusal(&content, "").contains("which word is a read (GET, put)"));
    let columns = |op: &str| format!("--columns time:us,op:{op},offset,length");
    assert_eq!(read(&content, &columns("read=get")), RIGHT);
    let third = content + "2750000,del,0,4096\n";
    assert!(refusal(&third, &columns("read=get")).contains("`del` is neither"));
    assert_eq!(
        read(&third, &columns("read=get:write=put:discard=del")),
        RIGHT
    );
}

#[test]
fn a_flush_needs_no_place_and_says_nothing_of_the_units() {
    for flush in [",0xFFFFFFFFFFFFFFFF,0", ",,", ",n/a,n/a", ",-1,0"] {
        let rows = lines(|it| format!("{},{},{:#x},{}", it.word, it.seconds, it.offset, it.length));
        assert_eq!(
            read(
                &format!("IO Type,Init Time (s),Min Offset,Size\nFlush,0{flush}\n{rows}"),
                ""
            ),
            RIGHT,
            "{flush}"
        );
    }
}

#[test]
fn notes_beside_a_trace_are_passed_over_and_named() {
    let folder = saved(&blkparse(" + "));
    let notes = [
        ("README", "Like this:\n0,W,4096,512\n"),
        ("about.txt", "Total requests: 12.\nTaken on a disk\n"),
        (
            "setup.txt",
            "Drive of 512 GB with 4096 byte sectors, on 8 cores\n",
        ),
    ];
    notes
        .iter()
        .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let stats = json_of(&mut in_folder(&folder, "replay . --json"));
    assert_eq!(totals(&stats), RIGHT);
    assert_eq!(
        stats["trace"]["files_passed_over"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn a_damaged_first_line_is_no_title_and_seconds_keep_their_point_between_semicolons() {
    assert!(
        refusal(&format!("259,a few words\n{}", blkparse(" + ")), "")
            .contains("line 1 is not blkparse")
    );
    let content = "time_s;op;offset_bytes;size_bytes\n1.125;W;0;512\n2.375;W;0;512\n";
    assert_eq!(read(content, "").1, 1.25);
}
