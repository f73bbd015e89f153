"""What one server accepts."""

from dataclasses import dataclass

from fhmm_core.support.errors import LimitError, require_between, require_whole

_STATE_BYTES_A_VEHICLE = 2_000  # half a full state of `default`, or a short one of any model


@dataclass(frozen=True, kw_only=True)
class ServiceLimits:
    """What a server takes on. Past a limit, a request is refused at once.

    Attributes:
        streams: The streams that may be open at once.
        vehicles: The vehicles known to all streams together.
        stream_vehicles: The vehicles known to one stream, and the rows in one frame.
        episode_rows: The rows of one episode.
        forecast_steps: Vehicles times runs times steps in one forecast.
        idle_s: The seconds after which a silent vehicle is forgotten.
    """

    streams: int = 256
    vehicles: int = 100_000
    stream_vehicles: int = 20_000
    episode_rows: int = 100_000
    forecast_steps: int = 5_000_000
    idle_s: float = 60.0

    def __post_init__(self) -> None:
        require_whole("The limit on streams", self.streams, 1, 100_000)
        require_whole("The limit on vehicles", self.vehicles, 1, 10_000_000)
        require_whole("The limit on a stream's vehicles", self.stream_vehicles, 1, 1_000_000)
        require_whole("The limit on an episode's rows", self.episode_rows, 1, 500_000)
        require_whole("The limit on a forecast's steps", self.forecast_steps, 1, 100_000_000)
        require_between("The idle time in seconds", self.idle_s, 0.1, 86_400)

    @property
    def message_bytes(self) -> int:
        """The size of the largest request, which holds any state that a server gives out."""
        return max(self.stream_vehicles * _STATE_BYTES_A_VEHICLE, 4 * 2**20)


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(f"The limit is {limit:,} {what}, and this makes {count:,}.")
