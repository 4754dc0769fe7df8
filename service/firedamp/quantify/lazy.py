"""`cached_property` without its lock.

In Python 3.11 the standard one holds a lock, shared by all instances, for as long as it computes. One site's statement
would wait for another's, and the engine's many small properties pay for the locking. Ours are pure, so two threads that
both compute one get the same.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, compute):
            self._compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self._compute.__name__] = self._compute(instance)
            return value
