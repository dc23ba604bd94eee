"""QCoDeS runs, recipes, and file import and export."""
