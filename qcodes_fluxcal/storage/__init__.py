"""QCoDeS runs: traces, recipes and results."""
