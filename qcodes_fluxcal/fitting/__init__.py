"""From traces to frequencies. Arrays in, arrays out."""
