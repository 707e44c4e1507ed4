"""Says which flags are the keys that a message names, for a user who gave no study file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from feederplan.base.errors import OptionError, StudyError
from feederplan.base.options import Option, flag_of


@contextmanager
def keys_as_flags(options: Mapping[str, Option]) -> Iterator[None]:
    flags = {
        one.key.rpartition(".")[2] or name: flag_of(name)
        for name, one in options.items()
        if one.key
    }

    def with_flags(fault: str) -> str:
        fault = fault.replace('pf = "optimal"', "--pf optimal") if "pf" in flags else fault
        keys = r"(?<![\w\"'.-])[a-z]+(?:_[a-z]+)+(?![\w\"']| \(--| under \[)"
        return re.sub(keys, lambda key: flags.get(key[0], key[0]), fault)

    try:
        yield
    except (OptionError, StudyError) as error:
        raise type(error)(*map(with_flags, error.faults)) from None
