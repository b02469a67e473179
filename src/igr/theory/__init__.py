"""The population side of IGR: simulated models, invariant sets, uncertainty sets and the hardness reductions."""

from igr.theory.scm import LinearSCM, population_moments, sample_environments, three_variable_example

__all__ = ["LinearSCM", "population_moments", "sample_environments", "three_variable_example"]
