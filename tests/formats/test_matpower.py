"""The statements at the foot of a case are followed, never run."""

import pytest

import feederplan as fp

CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW, converted below
    1  3  0     0   0  0  1  1  0  10  1  1.1  0.9;
    2  1  50/2  20  0  0  1  1  0  10  1  1.1  0.9;
];
mpc.gen = [1 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 1];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
NEXT_LINE = CASE.count("\n") + 1


def test_ohms_and_kw_are_converted_once(write):
    feeder = fp.load(write(CASE, "tiny.m"))
    assert (feeder.branches[0].r_ohm, feeder.branches[0].x_ohm) == pytest.approx((3, 4))
    assert (feeder.loads[0].p_kw, feeder.loads[0].q_kvar) == pytest.approx((25, 20))
    assert feeder.sources[0].v_pu == 1.02


@pytest.mark.parametrize(
    ("statements", "load_kw"),
    [
        ("pf = 0.8;\nmpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));", 15),
        ("mpc.bus(end, 3) = -2^2 / -100;", 40),
        ("%{\nmpc.bus(2, PD) = 9;\n%}", 25),
        ("if 0\n mpc.bus(2, PD) = 9;\nelse\n mpc.bus(2, PD) = 0.007;\nend", 7),
        ("mpc.bus_name = {'a % b'; 'c'};\nunused = mystery(3);", 25),
        ("return\nmpc.bus(2, PD) = 9;", 25),
    ],
)
def test_statements_that_are_understood(write, statements, load_kw):
    assert fp.load(write(CASE + statements, "tiny.m")).load_kw == pytest.approx(load_kw)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mystery(mpc.bus(:, PD));",
        "for k = 1:2, mpc.bus(k, PD) = 0; end",
        "eval('mpc.bus(2, 3) = 1');",
        "system('touch ran');",
        "mpc.bus(9, PD) = 1;",
    ],
)
def test_other_statements_are_refused_by_line(write, statement):
    with pytest.raises(fp.InputError, match=f"tiny.m, line {NEXT_LINE}: cannot follow"):
        fp.load(write(CASE + statement, "tiny.m"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1  3  0 ", "1  1  0 ", "no source"),
        ("50/2", "NaN", "line 6: PD is nan"),
        ("[1, 2, 3,", "[1, 2, -3,", "line 9, branch 1-2: the resistance is negative"),
        ("mpc.gen =", "other =", "sets no mpc.gen"),
    ],
)
def test_bad_cases(write, old, new, words):
    with pytest.raises(fp.InputError, match=words):
        fp.load(write(CASE.replace(old, new), "tiny.m"))
