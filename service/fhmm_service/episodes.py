"""Answering a request to label a whole episode."""

import numpy as np
import pandas as pd

from fhmm_core.data.episodes import FEATURES
from fhmm_core.inference.labelling import label
from fhmm_core.support.errors import InputError, collected_warnings
from fhmm_service.limits import require_at_most
from fhmm_service.messages import SAMPLE_COLUMNS, fill, read_samples
from fhmm_service.served_model import ServedModel
from fhmm_service.v1 import regime_service_pb2 as contract


class EpisodeJob:
    """Making one checks the request's size, which is quick. Running it is not."""

    def __init__(self, served: ServedModel, request: contract.LabelEpisodeRequest) -> None:
        rows, limit = len(request.samples.time_s), served.limits.episode_rows
        require_at_most(rows, limit, "rows in an episode")
        if not rows:
            raise InputError("The episode has no rows; fill in the columns of samples.")
        if request.method not in contract.Method.values():
            raise InputError(f"This server knows no method {request.method}.")
        method = contract.Method.Name(request.method or contract.METHOD_SMOOTH)
        self._served, self._method = served, method.removeprefix("METHOD_").lower()
        columns = map(np.array, read_samples(request.samples, rows))
        self._columns = dict(zip(SAMPLE_COLUMNS, columns, strict=True))
        for name in ("time_s", *FEATURES):
            values = self._columns[name]
            if (wrong := ~(np.abs(values) < 1e15) | ((values <= 0) & (name == "gap_m"))).any():
                row = wrong.argmax()
                raise InputError(f"The episode, row {row}: {name} cannot be {values[row]:g}.")
        rows = max(rows, int(np.ptp(self._columns["time_s"]) / served.model.step_s) + 1)
        require_at_most(rows, limit, "model steps in an episode")
        self.share_of_limit = rows / limit

    def run(self) -> contract.LabelEpisodeResponse:
        episode = pd.DataFrame(self._columns).assign(episode_id="episode")
        with collected_warnings() as warnings:
            table = label(self._served.model, episode, method=self._method)
        if table.episode_id.nunique() > 1:
            raise InputError("The episode has a hole; send each unbroken part on its own.")
        response = contract.LabelEpisodeResponse(warnings=warnings)
        fill(response, {name: table[name].to_numpy() for name in ("time_s", "regime", "scenario")})
        for kind in ("regime", "scenario"):
            fill(response, {f"{kind}_probabilities": table.filter(like=f"p_{kind}_").to_numpy()})
        return response
