"""`python -m firedamp`."""

from firedamp.cli import main

main()
