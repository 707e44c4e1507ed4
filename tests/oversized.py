"""Writes an input just past each limit. Each gives the command, and words of its refusal."""

import zipfile

import openpyxl

from feederplan.formats import limits

HEAD = "# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw\n"


def file_size(folder):
    with (folder / "big.csv").open("wb") as file:
        file.truncate(limits.MOST_FILE_BYTES + 1)
    return "flow big.csv", "over 100,000,000 bytes"


def unpacked_size(folder):
    with (
        zipfile.ZipFile(folder / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/sharedStrings.xml", "w") as entry,
    ):
        for _ in range(limits.MOST_UNPACKED_BYTES // 10**7 + 1):
            entry.write(b" " * 10**7)
    return "flow big.xlsx", "bytes when unpacked"


def far_cell(folder):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(folder / "far.xlsx")
    return "flow far.xlsx", "a cell far outside"


def buses(folder):
    rows = (f"{bus},{bus + 1},0.1,0.1,1\n" for bus in range(limits.MOST_BUSES))
    (folder / "long.csv").write_text(HEAD + "".join(rows))
    return "flow long.csv", "over 200,000 buses"


def rows(folder):
    (folder / "rows.csv").write_text(HEAD + "1,2,1,1,1\n" * limits.MOST_FEEDER_ROWS)
    return "flow rows.csv", "over 450,000 rows"


def cells(folder):
    (folder / "wide.csv").write_text(HEAD + ("1," * 1000 + "\n") * (limits.MOST_CELLS // 1000))
    return "flow wide.csv", "over 10,000,000 cells"


def matpower_buses(folder):
    rows = (f"{bus} 1 0 0 0 0 1 1 0 11 1 1.1 0.9;\n" for bus in range(limits.MOST_BUSES + 1))
    (folder / "case.m").write_text(f"mpc.bus = [\n{''.join(rows)}];\n")
    return "flow case.m", "over 200,000 buses"


def profile_length(folder):
    (folder / "year.csv").write_text("load\n" + "0.5\n" * (limits.MOST_PROFILE_ROWS + 1))
    return "flow ieee33 --profile year.csv", "over 600,000 rows"


def redirect_depth(folder):
    for depth in range(limits.DEEPEST_REDIRECT + 1):
        (folder / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss\n")
    return "flow 0.dss", "32 deep"


def script_length(folder):
    (folder / "long.dss").write_text("Solve\n" * (limits.MOST_SCRIPT_LINES + 1))
    return "flow long.dss", "over 2,000,000 lines"


WRITERS = (
    *(file_size, unpacked_size, far_cell, buses, rows, cells, matpower_buses),
    *(profile_length, redirect_depth, script_length),
)
