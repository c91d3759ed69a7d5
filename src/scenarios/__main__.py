"""`python -m scenarios` is the fracocp command."""

from ._command import main

if __name__ == "__main__":
    main()
