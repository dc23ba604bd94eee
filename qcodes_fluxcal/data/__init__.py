"""What was measured: traces, bias settings, and the lines observed in them."""
