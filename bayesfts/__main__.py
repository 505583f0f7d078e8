"""`python -m bayesfts` is the `bayesfts` command."""

from bayesfts.cli import main

if __name__ == "__main__":
    main()
