"""Other software's files: imports, exports and starter files."""
