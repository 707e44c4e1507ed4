"""SciPy's differential evolution on a placement study, compared with two built-in methods."""

from scipy.optimize import differential_evolution

import feederplan as fp


def scipy_de(problem, seed):
    def scores(points):  # SciPy's points run down the columns
        return problem.evaluate(points.T).penalised

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0}
    differential_evolution(scores, problem.bounds, seed=seed, **options)


if __name__ == "__main__":
    result = fp.compare(
        "ieee33", units=2, methods=[scipy_de, "ga", "pso"], runs=5, evaluations=3000
    )
    print(fp.describe(result))
