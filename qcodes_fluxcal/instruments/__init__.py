"""QCoDeS instruments: the rack, readouts and virtual flux."""
