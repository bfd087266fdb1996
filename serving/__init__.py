"""The bedside monitor, the annotation page and cohort batches."""
