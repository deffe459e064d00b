"""The earlier name of the locks in Redis."""

from freshcdn._proxy.store.redis_locks import RedisLocks as Claims

__all__ = ["Claims"]
