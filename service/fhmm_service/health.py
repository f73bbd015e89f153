"""gRPC's standard health service, which also tells of a shutdown before the port closes."""

import asyncio
import math
import time
from typing import Any

import grpc
from grpc_health.v1 import health_pb2
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

_NOTICE_S = 1.0
_POLLED_WITHIN_S = 60.0


class Health:
    def __init__(self, service_name: str) -> None:
        self._names, self._stopping, self._checked_s = (
            ("", service_name),
            asyncio.Event(),
            -math.inf,
        )

    async def Check(self, request: HealthCheckRequest, context: Any) -> HealthCheckResponse:
        if request.service not in self._names:
            await context.abort(grpc.StatusCode.NOT_FOUND)
        self._checked_s = time.monotonic()
        return self._status(request)

    async def List(self, request: Any, context: Any) -> Any:
        statuses = {name: self._status(HealthCheckRequest(service=name)) for name in self._names}
        return health_pb2.HealthListResponse(statuses=statuses)

    async def Watch(self, request: HealthCheckRequest, context: Any) -> None:
        """It ends once it has told of the shutdown."""
        if not self._stopping.is_set():
            await context.write(self._status(request))
            await self._stopping.wait()
        await context.write(self._status(request))

    def stop_serving(self) -> None:
        self._stopping.set()

    async def give_notice(self, most_s: float) -> None:
        """Leave those who poll a moment to see it."""
        if time.monotonic() - self._checked_s < _POLLED_WITHIN_S:
            await asyncio.sleep(min(_NOTICE_S, most_s))

    def _status(self, request: HealthCheckRequest) -> HealthCheckResponse:
        if request.service not in self._names:
            return HealthCheckResponse(status=HealthCheckResponse.SERVICE_UNKNOWN)
        return HealthCheckResponse(status="NOT_SERVING" if self._stopping.is_set() else "SERVING")
