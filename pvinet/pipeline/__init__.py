"""From samples to rows. A sample passes these modules in this order:

1. `offline` feeds a whole recording in large chunks; `pvinet.Stream` and the monitor feed small ones.
2. `streaming` cuts the signal at `gaps` and settles the `population`.
3. `stretch` scores what lies between two gaps, with the `detector` that the `scorer` made: `cnn` or `rules`.
4. `efforts` and `mechanics` add columns to each cycle, and `events` lets out the intervals.
5. `tabulating` gathers the rows, and hands them and the marks to `alarms` when a live monitor would have had them.
6. `summary` counts the rows, and `trust` judges from them and from a sample of the signal how far they can be trusted.
"""
