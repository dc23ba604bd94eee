"""A virtual chip, its mock instruments and the paper's studies."""
