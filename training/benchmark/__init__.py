"""The benchmark: each part is a module with `run(settings) -> Section`, and `pvinet benchmark` makes the page."""
