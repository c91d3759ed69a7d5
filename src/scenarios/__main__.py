"""`python -m scenarios` is another name for `python -m fracocp`."""

from fracocp.scenarios.command import main

if __name__ == "__main__":
    main()
