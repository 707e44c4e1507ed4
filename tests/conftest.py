import os

import pytest
from hypothesis import Phase, settings

# The oracle's matrices are tiny, and threads only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Shrinking a failure would take minutes, and the seed already names it.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    def write(text, name="feeder.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return write
