"""A study's plots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnb.studies.analysis import Analysis, Setting
from bnb.studies.drawing import line_style, new_axes
from cases.arrays import Array


def share_over_time(analysis: Analysis) -> Figure:
    figure, axes = new_axes("Seconds", "Share of the gap closed, %")
    seen = [t for runs in analysis.runs.values() for row in runs.values() for t, _ in row["trace"]] or [1.0]
    times = np.geomspace(max(min(seen), 1e-3) / 1.2, max(*seen, 1e-3) * 1.2, 300)
    for n, setting in enumerate(analysis.runs):
        axes.plot(times, 100 * analysis.share_over_time(setting, times), **line_style(n))
    axes.set(xscale="log", ylim=(-2, 102))
    _legend(axes, analysis)
    return figure


def profile(analysis: Analysis, ratios: dict[Setting, Array], measure: str) -> Figure:
    """Dolan and More's performance profile."""
    figure, axes = new_axes(f"{measure}, as a multiple of the best on the case", "Cases within that, %")
    most = 1.5 * max([2.0, *(ratio for values in ratios.values() for ratio in values[np.isfinite(values)])])
    for n, values in enumerate(ratios.values()):
        steps = np.array([1, *np.sort(values[np.isfinite(values)]), most])
        axes.step(
            steps, 100 * (values <= steps[:, None]).sum(axis=1) / max(len(values), 1), where="post", **line_style(n)
        )
    axes.set(xscale="log", xlim=(0.97, most), ylim=(-2, 102))
    _legend(axes, analysis)
    return figure


def gains(analysis: Analysis) -> Figure:
    found = analysis.gains()
    figure, axes = new_axes("Points of the gap closed", "", height=1.6 + 0.3 * len(found))
    several = len({(setting.relaxation, setting.tightening) for _, setting, _, _ in found}) > 1
    labels = [f"{name} ({s.relaxation}, {s.tightening})" if several else name for name, s, _, _ in found]
    for column, offset, label in ((2, -0.2, "gained alone"), (3, 0.2, "lost when left out")):
        shares = np.array([row[column] for row in found], float)
        axes.barh(np.arange(len(found)) + offset, 100 * shares, 0.4, label=label)
    axes.set_yticks(range(len(found)), labels)
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def violations(analysis: Analysis) -> Figure:
    figure, left = new_axes("abs(w w - |W|^2), per unit", "", height=1.6 + 0.25 * len(analysis.runs), columns=2)
    figure.axes[1].set_xlabel("A cycle's angles from whole turns, degrees")
    for axes, column in zip(figure.axes, ("jabr_violation", "cycle_mismatch"), strict=True):
        for n, setting in enumerate(analysis.runs):
            values = np.maximum(analysis.values(setting, column), 1e-9)
            axes.plot(values, np.full(len(values), n), "o", alpha=0.5, markersize=4, color=line_style(n)["color"])
        axes.set(xscale="log", xlim=(5e-10, 400 if axes is not left else 2))
    left.set_yticks(range(len(analysis.runs)), _labels(analysis))
    left.invert_yaxis()
    return figure


def _labels(analysis: Analysis) -> list[str]:
    """A long set of cuts is named by what it lacks of all the study's families."""
    largest = frozenset(name for setting in analysis.runs for name in setting.families)
    labels = []
    for setting in analysis.runs:
        missing, label = largest - setting.families, analysis.label(setting)
        if len(setting.families) > 3 and len(missing) < 2:
            label = label.replace(setting.cuts, " but ".join([f"all {len(largest)}", *missing]))
        labels.append(label if len(label) < 60 else f"{label[:57]}...")
    return labels


def _legend(axes: Axes, analysis: Analysis) -> None:
    if analysis.runs:
        axes.legend(
            axes.lines,
            _labels(analysis),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=8,
            ncols=1 + len(analysis.runs) // 22,
        )
