"""Draws docs/proof.png: the proof's own quadratic for one unit on ieee33, beside the exact loss."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feederplan as fp
from feederplan.search.proof.allotment import Allotment
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.screening import screened_placement

feeder, study = fp.load("ieee33"), fp.Study(generators=fp.Generators(count=1))
problem, best = screened_placement(feeder, study), fp.place(feeder, study=study)
part = Subfeeder(problem, problem.model.grid.tree.order)
model = Allotment(part, (1,), 1e-4).bounds.quadratic(best.objective)
sizes_kw = np.linspace(0, 3715, 150)


def curves(bus: int) -> tuple[np.ndarray, np.ndarray]:
    sites = np.full((len(sizes_kw), 1), bus)
    response = problem.respond(
        problem.space.parts(sites, sizes_kw[:, None] / problem.space.base_kva)
    )
    totals = sizes_kw[:, None] * part.tree.path_mask(int((part.circuit.bus == bus).argmax()))
    below = model.floor + (totals - model.targets[0]) ** 2 @ model.curvature
    return problem.measure("loss", response.solutions), below


figure = Figure(figsize=(9, 3.3), layout="constrained")
one, every = figure.subplots(1, 2, sharey=True)
exact, below = curves(feeder.position(best.units[0].bus))
one.plot(sizes_kw, exact, color="black", label="exact loss")
one.plot(sizes_kw, below, color="tab:blue", label="quadratic")
one.set(xlabel="size (kW)", ylabel="loss (kW)", title=f"One site, bus {best.units[0].bus}")
buses = np.arange(1, len(feeder.buses))
exact, below = np.array([*map(curves, buses)]).min(axis=2).T
every.plot(buses + 1, exact, "o", color="black", markersize=3, label="exact loss")
every.vlines(buses + 1, below, exact, color="0.8", zorder=0)
colours = np.where(below < best.objective, "tab:red", "tab:blue")
every.scatter(buses + 1, below, c=colours, marker="_")
every.set(xlabel="bus", title="Every site, at its best size; red ones need a closer look")
for axes in (one, every):
    axes.axhline(best.objective, color="tab:red", linestyle=":", label="cutoff")
    axes.title.set_size(10)
    axes.spines[["top", "right"]].set_visible(False)
one.legend(frameon=False)
figure.savefig(Path(__file__).parent.parent / "docs" / "proof.png", dpi=110)
