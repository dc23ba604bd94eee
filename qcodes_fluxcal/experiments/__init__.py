"""One run loop, one file an experiment, and the calls that chain them."""
