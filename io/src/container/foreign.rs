//! Formats that are known by their first bytes and are not read, each with a way forward.

const PANDAS: &str = "write it as CSV, such as with pandas";
const AUDIO: &str = "convert it to WAV, such as with `ffmpeg -i FILE out.wav`";
const NO_TABLE: &str = "export its numbers as CSV from the program that made it";

/// Where the signature stands, the signature, the format, and what to do.
const KNOWN: [(usize, &[u8], &str, &str); 31] = [
    (
        0,
        b"\xd0\xcf\x11\xe0",
        "an .xls workbook, or one with a password",
        "save it as .xlsx or CSV",
    ),
    (0, b"PAR1\x15", "Parquet", PANDAS),
    (0, b"ARROW1\0", "Arrow", PANDAS),
    (
        0,
        b"\x89HDF",
        "HDF5 or netCDF-4",
        "write its datasets as CSV, such as with h5py or xarray",
    ),
    (
        0,
        b"CDF\x01",
        "netCDF",
        "write it as CSV, such as with xarray",
    ),
    (
        0,
        b"CDF\x02",
        "netCDF",
        "write it as CSV, such as with xarray",
    ),
    (
        0,
        b"MATLAB 5.0 MAT",
        "a MATLAB file",
        "write it as CSV with `writematrix`",
    ),
    (
        0,
        b"MATLAB 7.3 MAT",
        "a MATLAB file",
        "write it as CSV with `writematrix`",
    ),
    (
        0,
        b"\x93NUMPY",
        "a NumPy array",
        "write it with `savetxt`, or with `tofile` and give its --format",
    ),
    (
        0,
        b"SQLite format 3",
        "an SQLite database",
        "pipe in `sqlite3 -csv -header FILE QUERY`",
    ),
    (0, b"TDSm", "TDMS", "write it as CSV, such as with npTDMS"),
    (
        0,
        b"ULog\x01",
        "a ULog flight log",
        "convert it with `ulog2csv`",
    ),
    (
        0,
        b"\xa3\x95\x80",
        "a DataFlash flight log",
        "convert it with `mavlogdump.py --format csv`",
    ),
    (
        8,
        b".FIT",
        "a FIT activity",
        "convert it to GPX, such as with GPSBabel",
    ),
    (
        0,
        b"MDF     ",
        "MDF",
        "write it as CSV, such as with asammdf",
    ),
    (
        0,
        b"#ROSBAG V",
        "a ROS bag",
        "pipe in `rostopic echo -p -b FILE TOPIC`",
    ),
    (0, b"\x89MCAP", "MCAP", "pipe in `mcap cat --json FILE`"),
    (
        0,
        b"BZh91AY",
        "compressed with bzip2",
        "pipe in `bzcat FILE`",
    ),
    (0, b"\xfd7zXZ", "compressed with xz", "pipe in `xzcat FILE`"),
    (
        0,
        b"\x28\xb5\x2f\xfd",
        "compressed with Zstandard",
        "pipe in `zstdcat FILE`",
    ),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", "unpack it first"),
    (257, b"ustar", "a tar archive", "unpack it first"),
    (
        0,
        b"\x1f\x8b",
        "compressed twice with gzip",
        "pipe in `zcat FILE`",
    ),
    (8, b"WAVE", "WAV", "give --format wav"),
    (0, b"fLaC", "FLAC", AUDIO),
    (0, b"OggS\0", "Ogg", AUDIO),
    (0, b"ID3\x03", "MP3", AUDIO),
    (0, b"ID3\x04", "MP3", AUDIO),
    (0, b"%PDF-", "PDF", NO_TABLE),
    (0, b"\x89PNG", "a PNG picture", NO_TABLE),
    (0, b"\xff\xd8\xff", "a JPEG picture", NO_TABLE),
];

/// Why a file that starts with these bytes is refused, if it is.
pub(super) fn refusal(start: &[u8]) -> Option<String> {
    let is_it = |(at, signature, ..): &&(usize, &[u8], &str, &str)| {
        // Text could have such a word in the middle of a line.
        start
            .get(*at..)
            .is_some_and(|rest| rest.starts_with(signature))
            && (*at == 0 || start.contains(&0))
    };
    KNOWN.iter().find(is_it).map(|(.., format, advice)| {
        format!("this is {format}, which is not read as a table; {advice}")
    })
}

/// The same for XML with this root.
pub(super) fn refusal_of_xml(root: &str) -> String {
    let (format, advice) = match root.to_lowercase().as_str() {
        "kml" => ("KML", "convert it to GPX, such as with GPSBabel"),
        "trainingcenterdatabase" => ("TCX", "convert it to GPX, such as with GPSBabel"),
        "html" | "table" => (
            "a page of HTML",
            "download the data itself, or save its table as CSV",
        ),
        "workbook" => ("a workbook in XML", "save it as .xlsx or CSV"),
        _ => ("XML", NO_TABLE),
    };
    format!("this is {format}, which is not read as a table; {advice}")
}
