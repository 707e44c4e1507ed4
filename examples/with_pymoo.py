"""pymoo's NSGA-II on a study of two objectives."""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import feederplan as fp


def nsga2(problem, seed, stop=("n_gen", 40)):
    class Study(Problem):
        def _evaluate(self, points, out):
            scores = problem.evaluate(points)
            out["F"], out["G"] = scores.objectives, scores.violation

    box = {"n_var": len(problem.lower), "xl": problem.lower, "xu": problem.upper}
    study = Study(n_obj=len(problem.objectives), n_ieq_constr=1, **box)
    return minimize(study, NSGA2(), stop, seed=seed)


if __name__ == "__main__":
    problem = fp.problem("generator-and-dstatcom.toml", objectives=["loss", "voltage"])
    front = nsga2(problem, seed=1)
    least = front.F[:, 0].argmin()
    print(f"{len(front.F)} plans. The least loss is {front.F[least, 0]:.1f} kW, with:")
    print(*problem.decode(front.X[least]), sep="\n")
