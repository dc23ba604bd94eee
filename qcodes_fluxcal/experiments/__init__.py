"""One experiment per measurement, and the calls that chain them."""
