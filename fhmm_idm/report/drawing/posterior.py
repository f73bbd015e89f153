"""Figures of a model alone."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fhmm_core.model.file import load_model
from fhmm_core.model.names import scenario_names
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model
from fhmm_core.support.files import StrPath
from fhmm_idm.report.drawing import style
from sumo_plugin.colours import REGIME_COLOURS

_SYMBOLS = ("v", "Δv", "s")
_LEAST_SHOWN = 1e-4
_TRACE_POINTS = 300


def regimes(model: Model | StrPath) -> Figure:
    """The gap that each regime wants at each speed, and its share of the time.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
    """
    model = load_model(model)
    figure, ((gaps, shares),) = style.panels(1, 2, 3.9, width_ratios=[3, 2])
    speeds_mps = np.array([0, max(model.training.highest[0], 1)])
    for regime in np.flatnonzero(model.regime_share >= EMPTY_SHARE):
        _, standing_gap_m, headway_s, *_ = model.mean.theta[regime]
        gaps.plot(
            speeds_mps, standing_gap_m + headway_s * speeds_mps, c=REGIME_COLOURS[regime], lw=2
        )
    gaps.set(xlabel="Speed (m/s)", ylabel="Desired gap, s0 + v T (m)", xlim=speeds_mps, ylim=0)
    numbers = np.arange(1, model.regimes + 1)
    bars = shares.bar(numbers, model.regime_share, color=REGIME_COLOURS)
    shares.bar_label(bars, fmt="{:.0%}", fontsize=9)
    shares.set(xlabel="Regime", ylabel="Share of the time", xticks=numbers)
    shares.yaxis.set_major_formatter(PercentFormatter(1, 0))
    style.legend_below(figure, style.regime_patches(model))
    return figure


def transitions(model: Model | StrPath) -> Figure:
    """The joint transition matrix, with a block for each pair of regimes.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
    """
    model = load_model(model)
    matrix, scenarios = model.mean.transition, model.scenarios
    figure, ((axes,),) = style.panels(1, 1, 7.2 if len(matrix) > 9 else 2.8 + 0.25 * len(matrix))
    image = axes.imshow(matrix.clip(_LEAST_SHOWN), "Greys", LogNorm(_LEAST_SHOWN, 1), aspect="auto")
    figure.colorbar(
        image, label=f"Probability in one step of {model.step_s:g} s", extend="min", pad=0.02
    )
    if len(matrix) <= 25:
        texts = [[f"{p:.2f}".lstrip("0") if p >= 0.005 else "" for p in row] for row in matrix]
        style.write_values(axes, matrix, texts, matrix > 0.02, 7 if len(matrix) > 9 else 10)
    states = range(0, len(matrix), 1 if len(matrix) <= 40 else scenarios)
    names = [f"r{state // scenarios + 1}s{state % scenarios + 1}" for state in states]
    axes.set_xticks(states, names, rotation=90, size=8)
    axes.set_yticks(states, names, size=8)
    axes.set(xlabel="Next state (regime, scenario)", ylabel="State")
    for regime in range(model.regimes):
        ends = np.array([0, 1, 1, 0, 0]) * scenarios + regime * scenarios - 0.5
        axes.plot(
            ends, np.roll(ends[:-1], 1)[[0, 1, 2, 3, 0]], c=REGIME_COLOURS[regime], clip_on=False
        )
    axes.spines[:].set_visible(False)
    return figure


def scenario_covariances(model: Model | StrPath) -> Figure:
    """Each scenario's covariances, and correlations, of speed v, relative speed Δv and gap s.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
    """
    model = load_model(model)
    figure, grid = style.panels(2, model.scenarios, 4.4 if model.scenarios <= 6 else 2.8)
    size = 8 if model.scenarios <= 6 else 5
    for number, covariance in enumerate(model.mean.scenario_covariance):
        spread = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(spread, spread)
        for axes, values, spec in zip(
            grid[:, number], (covariance, correlation), (".3g", ".2f"), strict=True
        ):
            shade = np.cbrt(values / np.abs(values).max()) if spec == ".3g" else values
            axes.imshow(shade, "PuOr", vmin=-1.25, vmax=1.25)
            texts = [
                [format(value, ".2f" if abs(value) < 1 else spec) for value in row]
                for row in values
            ]
            style.write_values(axes, values, texts, np.abs(shade) > 0.7, size)
            axes.set(xticks=range(3), xticklabels=_SYMBOLS, yticks=range(3), yticklabels=_SYMBOLS)
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
        grid[0, number].set_title(f"Scenario {number + 1}", size=size + 2)
    grid[0, 0].set_ylabel("Covariance (SI)")
    grid[1, 0].set_ylabel("Correlation")
    return figure


def regimes_by_scenario(model: Model | StrPath) -> Figure:
    """How the training rows of each scenario divide among the regimes.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
    """
    model = load_model(model)
    joint = model.state_share.reshape(model.regimes, model.scenarios)
    shares = joint / joint.sum(axis=0).clip(1e-12)
    figure, ((axes,),) = style.panels(1, 1, 1.5 + 0.42 * model.scenarios)
    names = [f"Scenario {n}: {name}" for n, name in enumerate(scenario_names(model), 1)]
    for share, left, colour in zip(
        shares, shares.cumsum(axis=0) - shares, REGIME_COLOURS, strict=False
    ):
        bars = axes.barh(names, share, left=left, color=colour, edgecolor="white")
        texts = [f"{each:.0%}" if each >= 0.05 else "" for each in share]
        axes.bar_label(bars, texts, label_type="center", color="white", size=9, weight="bold")
    axes.set(xlim=(0, 1), xlabel="Share of the scenario's rows")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()
    style.legend_below(figure, style.regime_patches(model))
    return figure


def traces(model: Model | StrPath) -> Figure:
    """Every chain's draws of the log-likelihood and of each regime's parameters.

    Args:
        model: A `Model`, the path of a model file, or `"default"`.
    """
    model = load_model(model)
    theta, sigma = model.posterior.theta, model.posterior.sigma
    quantities = {
        "Log-likelihood": model.statistics.log_likelihood[..., None],
        **{f"{name} ({unit})": theta[..., number] for number, (name, unit) in enumerate(
            [("v_f", "m/s"), ("s0", "m"), ("T", "s"), ("a_max", "m/s²"), ("b", "m/s²")]
        )},
        "sigma (m/s²)": sigma,
    }  # fmt: skip
    chains = np.argsort(~model.kept, kind="stable")[:8]
    figure, grid = style.panels(len(quantities), len(chains), 9.5, sharex=True, sharey="row")
    draws = np.arange(0, sigma.shape[1], -(-sigma.shape[1] // _TRACE_POINTS))
    for column, chain in zip(grid.T, np.sort(chains), strict=True):
        column[0].set_title(
            f"Chain {chain + 1}{'' if model.kept[chain] else ', not used'}", size=10
        )
        column[-1].set_xlabel("Draw")
        for number, (axes, values) in enumerate(zip(column, quantities.values(), strict=True)):
            axes.set_prop_cycle(color=REGIME_COLOURS if number else [style.INK])
            axes.plot(draws + 1, values[chain, draws], linewidth=0.7, rasterized=True)
    for number, (axes, (name, values)) in enumerate(
        zip(grid[:, 0], quantities.items(), strict=True)
    ):
        axes.set_ylabel(name, size=9)
        if number and values.max() > 30 * values.min():
            axes.set_yscale("log")
        else:
            axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    figure.align_ylabels()
    style.legend_below(figure, style.regime_patches(model))
    return figure
