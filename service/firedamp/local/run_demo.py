"""The simulated sites as a process of their own, so that `firedamp up` supervises them like a role."""

from firedamp.cli.roles import _serve
from firedamp.local import demo

if __name__ == "__main__":
    _serve(demo.run)
