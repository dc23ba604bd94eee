import os

# Several test processes share few cores, and idle BLAS threads would spin against each other.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_configure():
    # Hypothesis seasons its examples with constants from whichever of our modules are loaded, so
    # even a seeded property would depend on the tests that ran before it.
    from hypothesis.internal.conjecture import providers

    if hasattr(providers, "_get_local_constants"):
        providers._get_local_constants = providers.Constants
