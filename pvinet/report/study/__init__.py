"""Many results as the table of a paper: measured per recording, pooled per patient, and summed up per group."""
