"""Small OpenDSS models of what feederplan lists as modelled, drawn by Hypothesis."""

from hypothesis import strategies as st

KV, PHASE_KV = 12.47, 7.19956
# How a load or a generator may be connected to a three-phase bus.
CONNECTIONS = (
    f"kv={KV} bus1={{}}",
    f"kv={KV} bus1={{}} conn=delta",
    f"phases=1 kv={PHASE_KV} bus1={{}}.2",
    f"kv={PHASE_KV} phases=1 bus1={{}}.1",
    f"kv={KV} phases=1 conn=delta bus1={{}}.3.1",
    f"kv={KV} phases=2 bus1={{}}.1.3",
    f"kv={KV} phases=2 conn=delta bus1={{}}.1.2.3",
)
LIBRARY = """
new linecode.seq nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=9 c0=4 units=km normamps=250
new linecode.full nphases=3 units=mi rmatrix=[0.46|0.16 0.47|0.15 0.16 0.46] normamps=180
~ xmatrix=[1.07|0.5 1.05|0.38 0.42 1.06] cmatrix=[15|-4 15|-2 -3 14]
new wiredata.acsr rac=0.19 runits=km gmrac=0.74 gmrunits=cm diam=1.8 radunits=cm normamps=420
new linegeometry.pole nconds=4 nphases=3 reduce=yes cond=1 wire=acsr x=-1 h=9 units=m
~ cond=2 wire=acsr x=-0.3 h=9 cond=3 wire=acsr x=1 h=9 cond=4 wire=acsr x=0 h=7
new xycurve.efficiency npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
new xycurve.heat npts=3 xarray=[0 25 75] yarray=[1.15 1 0.8]
new tshape.air npts=6 interval=1 temp=[8 15 30 55 40 20]
new loadshape.plain npts=6 interval=1 mult=[0.4 0.55 0.8 1 0.9 0.6]
new loadshape.both npts=6 interval=1 mult=[0.3 1.1 0.7 0.5 0.9 0] qmult=[0.6 0.2 1.2 0.5 -0.1 0.3]
new loadshape.sun npts=6 interval=1 mult=[0 0.12 0.6 1.05 0.27 0.16]
new loadshape.short npts=2 interval=2 mult=[0.5 0.9]
new loadshape.points npts=4 hour=[1 2 5 6] mult=[0.3 0.9 0.6 1] interval=0
new loadshape.kw npts=6 interval=1 useactual=yes mult=[90 0 260 310 120 45]
new loadshape.kva npts=6 interval=1 useactual=yes mult=[60 220 0 90 150 30] qmult=[9 80 20 0 -30 5]
new loadshape.cycle npts=6 interval=1 mult=[-1 -0.5 0 1 1 0.4]
new loadshape.volts npts=6 interval=1 mult=[1.01 1.03 0.98 0.96 1 1.04]
new loadshape.kv npts=6 interval=1 useactual=yes mult=[7.2 7.3 7.1 7 7.4 7.25]
new growthshape.fast npts=2 year=[1 4] mult=[1.03 1.05]
"""
SHAPES = ("plain", "both", "short", "points", "kw", "kva")
STEPS = 6


def number(low, high):
    return st.integers(0, 100).map(lambda n: round(low + (high - low) * n / 100, 4))


def options(*texts):
    """Some of them, each with a chance of one in three."""
    each = (st.sampled_from([text, "", ""][::-1]) for text in texts)
    return st.tuples(*each).map(lambda chosen: " ".join(filter(None, chosen)))


def one_of(*texts):
    return st.sampled_from(texts)


def shaped(*shapes):
    named = (f"{mode}={shape}" for shape in shapes for mode in ("daily", "yearly"))
    return one_of("", *named)


@st.composite
def loads(draw):
    model = draw(st.integers(1, 8))
    kw = draw(number(30, 600))
    size = draw(
        one_of(
            f"kw={kw} pf=0.9",
            f"kw={kw} kvar={kw / 4}",
            f"kw={kw} pf=1",
            f"kva={kw} pf=-0.95",
            f"xfkva={kw} allocationfactor=0.7",
            f"kwh={kw * 200} cfactor=3",
        )
    )
    law = {4: "cvrwatts=0.7 cvrvars=2.4", 8: "zipv=[0.3 0.2 0.5 0.6 -0.1 0.5 0.4]"}.get(model, "")
    status = draw(one_of("", "", "", "status=fixed", "status=exempt"))
    more = draw(options("vminpu=0.85", "vmaxpu=1.01", "vlowpu=0.3", "growth=fast"))
    return f"{size} model={model} {law} {status} {more} {draw(shaped(*SHAPES))}"


@st.composite
def generators(draw):
    kw, model = draw(number(20, 700)), draw(one_of(1, 1, 2, 4, 5, 7, 7))
    size = draw(one_of(f"kw={kw} pf=1", f"kw={kw} pf=-0.9", f"kw={kw} kvar={kw / 3}"))
    more = draw(options("vminpu=0.98", "vmaxpu=1.02", "balanced=yes", "status=fixed"))
    fuel = draw(one_of("", "", "", f"usefuel=yes fuelkwh={3 * kw}", "dispmode=price dispvalue=30"))
    return f"{size} model={model} {more} {fuel} {draw(shaped(*SHAPES))}"


def inverter_options(kva):
    return options(
        "effcurve=efficiency",
        f"kvarmax={0.2 * kva} kvarmaxabs={0.3 * kva}",
        "wattpriority=yes",
        "pfpriority=yes",
        "varfollowinverter=yes",
        "%pminnovars=25",
        "%pminkvarmax=55",
        "vminpu=0.98",
        "balanced=yes",
    )


@st.composite
def arrays(draw):
    kva = draw(number(50, 900))
    size = f"kva={kva} pmpp={kva * draw(number(0.7, 1.5))} irradiance={draw(number(1, 0.05))}"
    kvar = draw(one_of("", "pf=0.9", "pf=-0.85", f"kvar={0.4 * kva}", f"kvar={-0.25 * kva}"))
    cut = draw(one_of("", "%cutin=0 %cutout=0", "%cutin=30 %cutout=10"))
    law = draw(one_of("", "", "model=2", "limitcurrent=yes"))
    heat = draw(options("%pmpp=80", "p-tcurve=heat temperature=40 tdaily=air"))
    shape = draw(shaped("sun", "plain", "points"))
    return f"{size} {kvar} {cut} {law} {heat} {draw(inverter_options(kva))} {shape}"


@st.composite
def batteries(draw):
    kw = draw(number(50, 500))
    size = f"kwrated={kw} kva={1.2 * kw} kwhrated={kw * draw(number(1, 5))} %stored=60"
    state = draw(one_of("", "state=discharging %discharge=60", "state=charging", "%idlingkw=0"))
    dispatch = draw(
        one_of(
            "",
            "dispmode=follow daily=cycle",
            "dispmode=follow yearly=cycle",
            "daily=plain dischargetrigger=0.85 chargetrigger=0.5",
        )
    )
    more = draw(options("pf=0.95", "%effcharge=80", "balanced=yes", "vminpu=0.98"))
    return f"{size} {state} {dispatch} {more}"


@st.composite
def sources(draw):
    pu, hertz = draw(number(1.0, 1.05)), draw(one_of("", "", "set defaultbasefrequency=50\n"))
    shape = draw(one_of("", "", "", "daily=volts", "yearly=volts", "daily=kv"))
    if draw(st.integers(0, 4)) < 4:
        strength = draw(
            one_of("mvasc3=200 mvasc1=180", "r1=0.1 x1=0.5 r0=0.2 x0=1", "puz1=[0.1 1]")
        )
        circuit = f"new circuit.c bus1=b0 basekv={KV} pu={pu} {strength}"
        return f"{hertz}{circuit}{LIBRARY}edit vsource.source {shape}"
    each = f"phases=1 basekv={PHASE_KV} r1=0.1 x1=0.5"
    return (
        f"{hertz}new circuit.c bus1=b0.1 pu={pu} {each}{LIBRARY}"
        f"new vsource.b bus1=b0.2 pu=1.01 angle=-120 {each} {shape}\n"
        f"new vsource.c bus1=b0.3 pu=0.99 angle=120 {each}"
    )


@st.composite
def branches(draw, at):
    ends = f"b{draw(st.integers(0, at - 1))} b{at}"
    if draw(st.integers(0, 4)) < 4:
        kind = draw(one_of("linecode=seq", "linecode=full", "geometry=pole"))
        return f"new line.l{at} {ends} {kind} length={draw(number(0.2, 4))} units=km"
    windings = draw(one_of("conns=[wye wye]", "conns=[delta wye]"))
    more = draw(options("taps=[1 1.025]", "%noloadloss=0.2 %imag=0.6", "leadlag=lead"))
    return (
        f"new transformer.t{at} buses=[{ends}] {windings} kvs=[{KV} {KV}] kvas=[5000 5000] "
        f"xhl={draw(number(2, 6))} %loadloss=0.8 {more}"
    )


@st.composite
def models(draw):
    """The script, and its count of buses, which are b0, b1 and so on."""
    count = draw(st.integers(3, 6))
    lines = ["clear", draw(sources()), *(draw(branches(at)) for at in range(1, count))]
    bus = st.integers(1, count - 1).map("b{}".format)
    lines.append(f"new load.first bus1=b{count - 1} kv={KV} kw=500 daily=plain")
    kinds = (("load", loads()), ("generator", generators()), ("pvsystem", arrays()))
    for kind, texts in (*kinds, ("storage", batteries())):
        for at, text in enumerate(draw(st.lists(texts, max_size=3 if kind == "load" else 2))):
            lines.append(f"new {kind}.u{at} {draw(one_of(*CONNECTIONS)).format(draw(bus))} {text}")
    shunts = (
        f"new capacitor.c bus1={draw(bus)} kv={KV} kvar=300",
        f"new reactor.r bus1={draw(bus)} kv={KV} kvar=120 conn=delta",
        f"new isource.i bus1={draw(bus)} amps=4 daily=plain",
    )
    lines += [text for text in shunts if draw(st.integers(0, 3)) == 3]
    settings = draw(options("loadmult=0.8", "genmult=0.6", "%growth=3 year=5"))
    lines += [f"set voltagebases=[{KV}] {settings}", "calcvoltagebases", ""]
    return "\n".join(lines), count
