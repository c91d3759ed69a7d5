"""`python -m fracocp` is the fracocp command."""

from fracocp.scenarios.command import main

if __name__ == "__main__":
    main()
