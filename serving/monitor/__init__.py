"""The bedside monitor. Samples go source -> bed -> pipeline, and rows go to the ledger, the view and the bell."""
