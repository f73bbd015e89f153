"""The choices that decide a fit's draws, and their limits."""

from dataclasses import dataclass

from fhmm_core.model.priors import Priors
from fhmm_core.model.records import LEAST_DRAWS, MAX_LABELS, MAX_STORED_VALUES
from fhmm_core.support.errors import InputError, require_seed, require_whole

MAX_CHAINS = 64
MAX_BURN_IN = 1_000_000
MAX_DRAWS = 100_000


@dataclass(frozen=True)
class Settings:
    preset: str
    priors: Priors
    regimes: int
    scenarios: int
    chains: int
    burn_in: int
    draws: int
    seed: int

    def __post_init__(self) -> None:
        require_whole("regimes", self.regimes, 1, MAX_LABELS)
        require_whole("scenarios", self.scenarios, 1, MAX_LABELS)
        require_whole("chains", self.chains, 1, MAX_CHAINS)
        require_whole("burn-in", self.burn_in, 0, MAX_BURN_IN)
        require_whole("draws", self.draws, LEAST_DRAWS, MAX_DRAWS)
        require_seed(self.seed)
        most_draws = MAX_STORED_VALUES // (self.chains * (self.regimes * self.scenarios) ** 2)
        if self.draws > most_draws:
            raise InputError(
                f"The draws would take over 1 GB; with these chains, regimes and scenarios, "
                f"ask for at most {most_draws:,}."
            )
