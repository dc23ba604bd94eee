"""The physics and the records: transmon spectrum, dressing, chips and calibrations."""
