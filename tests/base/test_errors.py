"""Each kind of error has its `kind`, beside the `code` that was released."""

import pickle

import pytest
from figures import VILLAGE

import feederplan as fp

FAULTS = {
    "unreadable_file": lambda write: fp.load("missing.csv"),
    "bad_feeder": lambda write: fp.load(write("from_bus,to_bus,r_ohm,x_ohm\n1,2,x,1\n"), kv=11),
    "bad_profile": lambda write: fp.flow("ieee33", profile=write("load\n1\n2\n3\n", "p.csv")),
    "bad_spectrum": lambda write: fp.flow("ieee33", spectrum=str(write("order,percent\n5,-1\n"))),
    "bad_study": lambda write: fp.load_study(write("load_scale = -1", "s.toml")),
    "bad_plan": lambda write: fp.flow("ieee33", plan=write("{}", "p.json")),
    "bad_option": lambda write: fp.place("ieee33", v_min=7),
    "unknown_place": lambda write: fp.flow("ieee33", add=["99:100"]),
    "unsupported": lambda write: fp.place(VILLAGE, regulators=1),
    "unwritable_output": lambda write: fp.convert("ieee33", "feeder.doc"),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_bad_input_says_of_which_kind_it_is(kind, write):
    with pytest.raises(fp.InputError) as caught:
        FAULTS[kind](write)
    from_a_worker = pickle.loads(pickle.dumps(caught.value))
    assert (from_a_worker.code, from_a_worker.kind) == ("bad_input", kind)
