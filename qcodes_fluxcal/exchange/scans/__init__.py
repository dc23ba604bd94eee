"""Spectroscopy scans out of the files that labs save, by way of one labelled form."""
