"""`python -m sidelong`."""

from sidelong.cli import main

if __name__ == "__main__":
    main()
