"""The start of a simulation under given parameters, for timing and testing the simulators."""

import numpy as np

from etas_jax._model.problem import problem_at


def scenario_of(model, parameters, catalog, *, at):
    problem = problem_at(model, parameters, catalog, at)
    return problem.scenario({name: np.array([value], float) for name, value in problem.checked(parameters).items()})
