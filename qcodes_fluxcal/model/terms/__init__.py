"""The effects that shift a line from its qubit's uncoupled frequency, one term each."""
