"""Command line, report and dataset browsers."""
