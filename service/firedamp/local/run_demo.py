"""The simulated sites as a process of their own, so that `firedamp up` supervises them like a role."""

from firedamp.local import demo
from firedamp.role import run_role

if __name__ == "__main__":
    run_role(demo.run)
