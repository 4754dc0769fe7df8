from tests.alerts.rig import rig

__all__ = ["rig"]
