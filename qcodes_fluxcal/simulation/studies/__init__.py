"""The simulations of arXiv:2303.03347, run with this package's own planners and estimators."""

from .catalogue import STUDIES, compare_study, describe_study, run_study

__all__ = ["STUDIES", "compare_study", "describe_study", "run_study"]
