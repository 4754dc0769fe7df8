from tests.api.sample import service, site

__all__ = ["service", "site"]
