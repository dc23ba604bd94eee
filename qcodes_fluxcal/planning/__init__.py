"""Where to measure next. Arrays in, arrays out."""
