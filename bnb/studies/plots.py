"""A study's plots."""

from collections.abc import Collection
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from bnb.studies.analysis import Analysis
from bnb.studies.drawing import draw_lines, new_axes, point_style
from bnb.studies.setting import Setting
from cases.arrays import Array

_POINTS = 600


def share_over_time(analysis: Analysis) -> Figure:
    figure, axes = new_axes("Seconds", "Share of the gap closed, %")
    seen = [t for runs in analysis.runs.values() for row in runs.values() for t, _ in row["trace"]] or [1.0]
    times = np.geomspace(max(min(seen), 1e-3) / 1.2, max(*seen, 1e-3) * 1.2, _POINTS)
    shown = [setting for setting in analysis.runs if analysis.open_spans(setting)]
    draw_lines(axes, times, [100 * analysis.share_over_time(setting, times) for setting in shown], _labels(shown))
    if not shown:
        axes.text(0.5, 0.5, "No case has a gap between its bounds to share out", ha="center", transform=axes.transAxes)
    return figure


def profile(ratios: dict[Setting, Array], measure: str) -> Figure:
    """Dolan and More's performance profile."""
    figure, axes = new_axes(f"{measure}, as a multiple of the best on the case", "Cases within that, %")
    most = 1.5 * max([2.0, *(ratio for values in ratios.values() for ratio in values[np.isfinite(values)])])
    steps = np.geomspace(1, most, _POINTS)
    lines = [100 * (values <= steps[:, None]).sum(axis=1) / max(len(values), 1) for values in ratios.values()]
    draw_lines(axes, steps, lines, _labels(ratios))
    return figure


def gains(analysis: Analysis) -> Figure:
    found = analysis.gains()
    figure, axes = new_axes("Points of the gap closed", "", height=1.2 + 0.4 * len(found))
    bars = ((2, -0.2, "gained alone", "#9ecae8", "////"), (3, 0.2, "lost when left out", "#f5a35c", "...."))
    for column, offset, label, colour, hatch in bars:
        shares = np.array([row[column] for row in found], float)
        places = np.arange(len(found)) + offset
        axes.barh(places, 100 * shares, 0.4, label=label, color=colour, hatch=hatch, edgecolor="black", linewidth=0.6)
    axes.set_yticks(range(len(found)), [_wrapped(gain_label(name, setting), 40) for name, setting, _, _ in found])
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def gain_label(family: str, setting: Setting) -> str:
    return f"{family} ({setting.but_cuts.label})" if setting.but_cuts.choices else family


def violations(analysis: Analysis) -> Figure:
    labels = _labels(analysis.runs, 32)
    height = 1.0 + (0.1 + 0.15 * max(len(label.splitlines()) for label in labels)) * len(labels)
    figure, left = new_axes("abs(w w - |W|^2), per unit", "", height=height, columns=2)
    figure.axes[1].set_xlabel("Loop mismatch, degrees")
    for axes, column in zip(figure.axes, ("jabr_violation", "cycle_mismatch"), strict=True):
        for n, setting in enumerate(analysis.runs):
            values = np.maximum(analysis.values(setting, column), 1e-9)
            axes.plot(values, np.full(len(values), n), linestyle="none", markersize=5, **point_style(n))
        axes.set(xscale="log", xlim=(3e-10, 400 if axes is not left else 2), xticks=[1e-8, 1e-4, 1])
    left.set_yticks(range(len(labels)), labels)
    left.set_ylim(len(labels) - 0.5, -0.5)
    return figure


def _labels(settings: Collection[Setting], width: int = 76) -> list[str]:
    """A long set of cuts is named by what it lacks of all the study's families."""
    largest = frozenset(name for setting in settings for name in setting.families)
    labels = []
    for setting in settings:
        missing, choices = largest - setting.families, dict(setting.choices)
        if len(setting.families) > 3 and len(missing) < 2:
            choices["cuts"] = " but ".join([f"all {len(largest)}", *missing])
        labels.append(_wrapped(Setting(tuple(choices.items())).label, width))
    return labels


def _wrapped(label: str, width: int) -> str:
    """Lines may break after each comma."""
    return fill(label.replace(", ", ",").replace(",", ", "), width, break_on_hyphens=False)
