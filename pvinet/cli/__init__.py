"""The `pvinet` command."""
