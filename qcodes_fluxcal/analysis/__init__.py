"""One analysis per experiment: fit, undress, learn, verdict."""
