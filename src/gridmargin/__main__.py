"""`python -m gridmargin`."""

from gridmargin.cli import main

if __name__ == "__main__":
    main()
