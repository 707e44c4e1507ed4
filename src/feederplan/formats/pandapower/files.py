"""A net from its JSON. pandapower imports any module that a file names, so those are checked."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from feederplan.base.errors import FeederError, require_extra

_TABLE_MODULES = ("pandas", "pandas.core.frame", "pandas.core.series", "geopandas.geodataframe")
_VALUE_MODULES = ("numpy", "builtins", "shapely", "networkx", "pandas.core.indexes.base")
_NOT_VALUES = ("function", "method", "exec", "eval", "open", "compile", "__import__", "load")
_TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "crs", "columns"}
_TABLE_KEYS |= {"is_multiindex", "is_multicolumn", "index_name", "index_names"}
_TABLE_KEYS |= {"column_name", "column_names"}


@contextmanager
def quiet_pandapower() -> Iterator[Any]:
    require_extra("pandapower", "pandapower", "A pandapower net")
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            import pandapower

            yield pandapower
    finally:
        logger.setLevel(level)


def net_from_json(text: str, name: str) -> Any:
    try:
        content = json.loads(text)
        if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
            is_plan = isinstance(content, dict) and "units" in content
            advice = "Give a plan with --plan." if is_plan else "Save it with pandapower.to_json."
            raise FeederError(f"{name} is not a pandapower net. {advice}")
        check_objects(content, name)
    except (json.JSONDecodeError, RecursionError) as error:
        raise FeederError(f"{name} is not valid JSON: {error}. Save it again.") from None
    with quiet_pandapower() as pandapower:
        try:
            return pandapower.from_json_string(text, convert=True)
        except Exception as error:
            raise FeederError(f"pandapower cannot read {name}: {error}. Save it again.") from None


def check_objects(part: Any, name: str) -> None:
    if isinstance(part, dict) and "_module" in part:
        module, kind, inner = str(part["_module"]), str(part.get("_class")), part.get("_object")
        is_value = module in _VALUE_MODULES or module.startswith("pandapower.")
        is_table = module in _TABLE_MODULES and kind.endswith(("DataFrame", "Series", "Index"))
        # A table may be given as the path of another file.
        is_inline = not isinstance(inner, str) or inner.lstrip().startswith(("{", "["))
        is_safe_table = is_table and is_inline and part.keys() <= _TABLE_KEYS | {"name"}
        if kind in _NOT_VALUES or not (is_value or is_safe_table):
            raise FeederError(
                f"{name} holds an object of {module}.{kind}, which is not loaded from a file. "
                "Remove it, or open the net in Python and give that to feederplan."
            )
        if isinstance(inner, str) and is_inline:
            check_objects(json.loads(inner), name)
    if isinstance(part, dict | list):
        for item in part.values() if isinstance(part, dict) else part:
            if isinstance(item, dict | list):
                check_objects(item, name)
