"""`python -m fedltsat`."""

from fedltsat.cli import main

if __name__ == "__main__":
    main()
