"""The simulated sites as a process of their own, so that `firedamp up` supervises them like a role."""

from firedamp.cli.roles import run_role
from firedamp.local import demo

if __name__ == "__main__":
    run_role(demo.run)
