"""From frequencies to a calibration. Arrays in, arrays out."""
