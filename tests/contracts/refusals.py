"""Every device, metric, method or format that some kind of feeder refuses.

The table in docs/utility.md is made from this list. Run this file to print it.
"""

KINDS = ("radial", "meshed", "three-phase")
BALANCED, THREE_PHASE = KINDS[:2], KINDS[2:]
FAST = ("bisection", "rule-base", "b-coefficients", "refined-b-coefficients")

# What it is, its names, and the kinds of feeder that refuse it.
REFUSALS = (
    ("device", ("regulator",), THREE_PHASE),
    ("metric", ("thd", "stability"), THREE_PHASE),
    ("metric", ("unbalance",), BALANCED),
    ("method", FAST, THREE_PHASE),
    ("method", ("fuzzy-de",), THREE_PHASE),
    ("method", ("--prove",), KINDS[1:]),
    ("format", (".json", ".m", ".csv", ".xlsx"), THREE_PHASE),
)


def is_refused(what, name, kind):
    return any(what == row[0] and name in row[1] and kind in row[2] for row in REFUSALS)


def table():
    rows = [("", *(kind.capitalize() for kind in KINDS)), ("---",) * 4]
    for what, names, kinds in REFUSALS:
        named = f"{what.capitalize()} " + ", ".join(f"`{name}`" for name in names)
        rows.append((named, *("no" if kind in kinds else "yes" for kind in KINDS)))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(table())
