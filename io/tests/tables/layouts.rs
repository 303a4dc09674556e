//! Headers, footers, missing values, and the places where a time hides.

use crate::support::{lines, open, open_with, refusal};

/// The column `y` is 1, 3 and 2, with this step between them.
#[track_caller]
fn assert_step(text: &str, step: f64) {
    let read = open(text).read("y").expect(text);
    assert_eq!(
        (&read.values[..], read.steps()),
        (&[1.0, 3.0, 2.0][..], vec![step; 2]),
        "{text}"
    );
}

#[test]
fn the_time_is_found_wherever_an_instrument_puts_it() {
    for (text, step) in [
        ("x-axis,y\nsecond,Volt\n-2e-6,1\n-1e-6,3\n0,2\n", 1e-6),
        ("in ms,y\n0,1\n5,3\n10,2\n", 5e-3),
        ("time_boot_ms,y\n100,1\n120,3\n140,2\n", 0.02),
        ("Elapsed Time (s);y\n0;1\n0,5;3\n1;2\n", 0.5),
        ("# Sampling rate: 250 Hz\ny\n1\n3\n2\n", 4e-3),
        ("y,t0 =-1e-3s, tInc = 2e-6\n1,,\n3,,\n2,,\n", 2e-6),
        (
            "X,y,Start,Increment\nSequence,V,0.5,0.25\n0,1\n1,3\n2,2\n",
            0.25,
        ),
        ("Interval,1e-3\ntimestamp,y\n5000,1\n6000,3\n7000,2\n", 1e-3),
        (
            "Day,Month,Year,y\n31,12,2023,1\n1,1,2024,3\n2,1,2024,2\n",
            86_400.0,
        ),
        (
            "year,doy,hhmm,y\n2024,366,2350,1\n2025,1,0,3\n2025,1,10,2\n",
            600.0,
        ),
        (
            "date,hour,y\n2024-01-31,23,1\n2024-02-01,0,3\n2024-02-01,1,2\n",
            3600.0,
        ),
        ("hh,mm,ss,y\n23,59,58,1\n23,59,59,3\n0,0,0,2\n", 1.0),
        (
            "time,y\n20240131T235930Z,1\n20240201T000000Z,3\n20240201T000030Z,2\n",
            30.0,
        ),
        ("time,y\n59:59.5,1\n60:00.0,3\n60:00.5,2\n", 0.5),
        (
            "9:00:00.000 -> y,z\n9:00:00.100 -> 1,5\n9:00:00.200 -> 3,5\n9:00:00.300 -> 2,5\n",
            0.1,
        ),
    ] {
        assert_step(text, step);
    }
}

#[test]
fn settings_beside_the_samples_are_no_part_of_them() {
    let text = "\"Record Length\",4,\"Points\",-2e-3,1\n\"Sample Interval\",1e-3,s,-1e-3,3\nSource,CH1,,0,2\n,,,1e-3,5\n";
    let read = open(text).read("5").unwrap();
    assert_eq!(
        (read.steps(), read.values),
        (vec![1e-3; 3], vec![1.0, 3.0, 2.0, 5.0])
    );
}

#[test]
fn a_measurement_is_not_taken_for_the_time() {
    let noise = |k: usize| (k * k * 7919) % 101;
    for name in ["time", "t", "response time (ms)", "speed m/s"] {
        let text = format!("{name},y\n{}", lines(200, |k| format!("{},1", noise(k))));
        assert_eq!(open(text).table.time_column(), None, "{name}");
    }
    assert_eq!(
        open("speed,y\nm/s,V\n1,1\n2,1\n3,1\n").table.time_column(),
        None
    );
}

#[test]
fn columns_that_a_user_names_make_a_time() {
    let mut opened = open("a,b,c,d,y\n99,12,31,23,1\n0,1,1,1,3\n");
    let time = opened.table.join_time(&[0, 1, 2, 3]).unwrap();
    assert_eq!(opened.table.pace(time).unwrap().unwrap().step, 7200.0);
    assert_eq!(
        opened.read("y").unwrap().written,
        "t,y\n1999-12-31 23:00,1.0\n2000-01-01 01:00,3.0\n"
    );
}

#[test]
fn the_names_are_the_row_that_tells_the_columns_apart() {
    for header in [
        "x,y\nfloat,float",
        "x,y\n----,----",
        "Unit 1,Unit 1\nx,y\nAnalog,Analog\n[s],[V]",
        "# x,y\n# m,hPa",
        "x,y\n8n,12n",
        "x,y\n-,-",
    ] {
        assert_eq!(
            open(format!("{header}\n7,1\n5,3\n"))
                .read("y")
                .expect(header)
                .values,
            [1.0, 3.0]
        );
    }
    assert_eq!(
        open("x (m) y (V)\n7 1\n5 3\n")
            .read("y (V)")
            .unwrap()
            .values,
        [1.0, 3.0]
    );
}

#[test]
fn options_override_the_delimiter_and_the_header() {
    let text = format!(
        "{}x:y\nleft:right\n7:1\n5:3\n",
        lines(1500, |k| format!("{k}:{k}"))
    );
    let opened = open_with(text, |options| {
        (options.delimiter, options.header_line) = (Some(b':'), Some(1501))
    });
    assert_eq!(opened.unwrap().read("y").unwrap().values, [1.0, 3.0]);
}

#[test]
fn words_for_a_missing_value_keep_their_rows() {
    for word in [
        "unavailable",
        "MM",
        "#DIV/0!",
        "#WERT!",
        "Err:502",
        "---",
        "None",
        "ERR",
        "-999.0",
    ] {
        for text in [
            format!("y,z\n{word},1\n2,1\n{word},1\n{word},1\n3,1\n"),
            format!("y\n1\n2\n{word}\n{word}\n3\n"),
        ] {
            let opened = open_with(&text, |options| {
                options.missing = vec!["err".into(), "-999".into()]
            });
            let values = opened.unwrap().read("y").expect(&text).values;
            assert_eq!(
                format!("{:?}", &values[1..]),
                "[2.0, NaN, NaN, 3.0]",
                "{text}"
            );
            assert_eq!(values[0].is_nan(), text.contains('z'), "{text}");
        }
    }
}

#[test]
fn a_footer_or_a_total_ends_the_table() {
    for text in [
        "t,y\n0,1\n1,3\nTotal,4\n",
        "t,y\n0,1\n1,3\n,4\n",
        ",t,y\n,0,1\n,1,3\n,,4\n",
        "x,y\n7,1\n5,3\nMean,2\nCount,2\n",
        "shop,y\nnorth,1\nsouth,3\nTotal:,4\n",
        "t,y\n0,1\n1,3\n\n2 rows selected\ny: volts, at 20 C\n",
        "y\n1\n3\n\nEnd of log\n",
    ] {
        assert_eq!(
            open(text).read("y").expect(text).values,
            [1.0, 3.0],
            "{text}"
        );
    }
    assert_eq!(
        open("kind,y\nmin,1\nmax,3\nnow,2\n")
            .read("y")
            .unwrap()
            .values,
        [1.0, 3.0, 2.0]
    );
}

#[test]
fn a_message_between_rows_is_an_error_unless_bad_lines_are_skipped() {
    let text = "t,y\n0,1\nRESET\nt,y\n1,3\n2,x\n3,2\n";
    assert!(
        refusal(text, "y")
            .contains("line 3: the table has 2 columns, but this line has 1; --skip-bad-lines")
    );
    let read = open_with(text, |options| options.skip_bad_lines = true)
        .unwrap()
        .read("y")
        .unwrap();
    assert_eq!((read.values, read.losses.skipped), (vec![1.0, 3.0, 2.0], 3));
}

#[test]
fn between_semicolons_a_comma_is_decimal_however_late_it_comes() {
    let text = format!("x;y\n{}7;1,250\n", lines(1200, |_| "7;2".into()));
    assert_eq!(open(text).read("y").unwrap().values[1200], 1.25);
    assert_eq!(open("x;y\n7;1,234\n").read("y").unwrap().values, [1.234]);
}

#[test]
fn stamps_are_read_in_each_spelling() {
    for (text, step) in [
        ("Time (mm:ss),y\n59:50,1\n59:55,3\n00:00,2\n", 5.0),
        (
            "MESS_DATUM;y\n2024031422;1\n2024031423;3\n2024031500;2\n",
            3600.0,
        ),
        (
            "T,YYYYMMDD,HH,y\n5,20240314,23,1\n6,20240314,24,3\n8,20240315,1,2\n",
            3600.0,
        ),
        (
            "date,time,y\n2024-03-14,950,1\n2024-03-14,1000,3\n2024-03-14,1010,2\n",
            600.0,
        ),
        (
            "date,time,y\n2024-03-14,095959,1\n2024-03-14,100000,3\n2024-03-14,100001,2\n",
            1.0,
        ),
        (
            "when,y\n2024-03-10 01:30 EST,1\n2024-03-10 01:45 EST,3\n2024-03-10 03:00 EDT,2\n",
            900.0,
        ),
        ("when,y\n11:30 a,1\n12:00 p,3\n12:30p,2\n", 1800.0),
        (
            "when,y\n10:00 - 10:15,1\n10:15 - 10:30,3\n10:30 - 10:45,2\n",
            900.0,
        ),
        (
            "when,y\n10:00:00:900,1\n10:00:01:000,3\n10:00:01:100,2\n",
            0.1,
        ),
        (
            "stamp.sec,stamp.nanosec,y\n7,750000000,1\n8,0,3\n8,250000000,2\n",
            0.25,
        ),
        ("t=10ms y=1\nt=20ms y=3\nt=30ms y=2\n", 0.01),
        (
            "10:00:01 tele/a = {\"y\":1}\n10:00:02 tele/a = {\"y\":3}\n10:00:03 tele/a = {\"y\":2}\n",
            1.0,
        ),
    ] {
        assert_step(text, step);
    }
}

#[test]
fn dated_rows_of_words_are_data_and_no_header() {
    let text = "id,y,when\na,on,2024-01-01\na,off,2024-01-02\nb,5,2024-01-03\nb,6,2024-01-04\n";
    assert_eq!(open(text).read("y").unwrap().values, [1.0, 0.0, 5.0, 6.0]);
    assert!(refusal(text.replace("off", "idle"), "y").contains("line 3: `idle`"));
}

#[test]
fn a_unit_that_changes_stops_the_run() {
    assert!(
        refusal("P: 980 mW\nP: 990 mW\nP: 1.00 W\n", "P")
            .contains("line 3: `P` is in `W` here, but was in `mW`")
    );
}
