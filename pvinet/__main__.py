"""`python -m pvinet` is the `pvinet` command."""

from pvinet.cli.main import main

if __name__ == "__main__":
    main()
