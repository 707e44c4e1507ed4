"""The one table of options, and what derives from it."""

import inspect

import pytest
from keyword_stub import STUB, stub_text

import feederplan as fp
from feederplan.base.options import HOSTING, PLACE, options_of
from feederplan.devices.device import DEVICES


def test_the_type_stub_follows_the_table():
    assert STUB.read_text() == stub_text(), "Run: python tests/keyword_stub.py"


def test_reading_options_are_the_same_for_load_and_for_a_study():
    of_load = set(inspect.signature(fp.load).parameters) - {"feeder", "root"}
    of_study = set(type(fp.Study(feeder="ieee33").feeder).model_fields) - {"path"}
    assert of_load == of_study == set(options_of("reading"))


@pytest.mark.parametrize("panels", [PLACE, HOSTING], ids=["place", "hosting"])
def test_every_keyword_reaches_a_key_that_checks_it_and_names_its_flag(panels):
    ask = fp.screen if panels == PLACE else fp.hosting
    counts = {device.count_option: 1 for device in DEVICES.values() if panels == PLACE}
    for keyword in set(options_of(panels)) - set(options_of("reading")) - {"profile"}:
        with pytest.raises(fp.InputError) as caught:
            ask("ieee33", **counts | {keyword: object()})
        assert "--" + keyword.replace("_", "-").replace("scenarios", "scenario") in str(
            caught.value
        )
        assert "not a known key" not in str(caught.value)
