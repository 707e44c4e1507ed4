"""The formats that feeders are read from and written to."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederplan.base.options import options_of
from feederplan.base.registry import Registry
from feederplan.formats.archives import split_at_zip
from feederplan.formats.files import read_bytes, read_text
from feederplan.formats.format import Format, balanced_feeder, check_holds_plan
from feederplan.formats.tables.sheets import TABLE_SUFFIXES
from feederplan.formats.zipped_model import unzipped
from feederplan.network.feeder import Feeder
from feederplan.network.snapshot import Snapshot


class OpenDss(Format):
    name, holds_feeder = "an OpenDSS model", False
    suffixes, written = (".dss", ".zip"), (".dss",)

    def claims(self, path: Path) -> bool:
        return super().claims(split_at_zip(path)[0])

    def read(self, path: Path, name: str, root: Path | None, options: Mapping[str, Any]) -> Feeder:
        from feederplan.formats.opendss.reading import read_opendss

        if split_at_zip(path)[0].suffix.lower() != ".zip":
            return read_opendss(path, name=name, root=root)
        with unzipped(path) as model:
            feeder = read_opendss(model.master, name=model.name, root=model.folder)
        vars(feeder)["notes"] = (*model.notes, *feeder.notes)
        return feeder

    def write(self, snapshot: Snapshot, path: Path) -> str | bytes:
        from feederplan.formats.opendss.commands import plan_script

        check_holds_plan(snapshot.feeder, path)
        return plan_script(snapshot)


class Pandapower(Format):
    name = "a pandapower net"
    suffixes = written = (".json",)

    def claims(self, path: Path) -> bool:
        if path.suffix.lower() not in (".xlsx", ".xlsm"):
            return super().claims(path)
        from feederplan.formats.pandapower.workbook import is_net_workbook

        return is_net_workbook(read_bytes(path))

    def read(self, path: Path, name: str, root: Path | None, options: Mapping[str, Any]) -> Feeder:
        from feederplan.formats.pandapower.files import net_from_json
        from feederplan.formats.pandapower.workbook import net_from_workbook

        if path.suffix.lower() in self.suffixes:
            return self.read_net(net_from_json(read_text(path), name), name)
        return self.read_net(net_from_workbook(read_bytes(path), name), name)

    def read_net(self, net: object, name: str) -> Feeder:
        from feederplan.formats.pandapower.reading import read_pandapower

        return read_pandapower(net, name=name)

    def write(self, snapshot: Snapshot, path: Path) -> str | bytes:
        from feederplan.formats.pandapower.writing import pandapower_text

        return pandapower_text(snapshot, path)


class Matpower(Format):
    name, options = "a MATPOWER case", ("kv",)
    suffixes = written = (".m",)

    def claims(self, path: Path) -> bool:
        """Any other script may hold tables."""
        if not super().claims(path):
            return False
        from feederplan.formats.matpower.reading import is_matpower

        return is_matpower(read_text(path))

    def read(self, path: Path, name: str, root: Path | None, options: Mapping[str, Any]) -> Feeder:
        from feederplan.formats.matpower.reading import read_matpower

        return read_matpower(path, name=name, kv=options["kv"])

    def write(self, snapshot: Snapshot, path: Path) -> str | bytes:
        from feederplan.formats.matpower.writing import matpower_text

        return matpower_text(balanced_feeder(snapshot, path), path)


class FeederTable(Format):
    """A file that no other format claims is read as one."""

    name, suffixes, written = "a table", TABLE_SUFFIXES, (".csv", ".xlsx")
    options = tuple(options_of("reading"))

    def read(self, path: Path, name: str, root: Path | None, options: Mapping[str, Any]) -> Feeder:
        from feederplan.formats.tables.contents import table_options
        from feederplan.formats.tables.feeder import read_table

        return read_table(path, name, table_options(options))

    def write(self, snapshot: Snapshot, path: Path) -> str | bytes:
        from feederplan.formats.tables.writing import table_file

        return table_file(balanced_feeder(snapshot, path), path)


FORMATS = Registry[Format]([OpenDss(), Pandapower(), Matpower(), FeederTable()])


def reader_of(path: Path) -> Format:
    table = FORMATS[FeederTable.name]
    return next((one for one in FORMATS.values() if one is not table and one.claims(path)), table)


def writers() -> dict[str, Format]:
    """By suffix."""
    return {suffix: one for one in FORMATS.values() for suffix in one.written}
