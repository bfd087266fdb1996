"""Methods with no learning, on plain arrays at 100 Hz: pressure in mbar, flow in L/min, inspiration positive."""
