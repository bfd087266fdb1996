"""The annotation page: `pvinet annotate`."""
