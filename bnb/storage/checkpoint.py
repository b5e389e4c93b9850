"""Checkpoint files. docs/clusters.md describes the format."""

import json
import math
import os
import zipfile
from typing import Any

import numpy as np

from bnb.results.result import finite, identify
from bnb.search.choices.exchanges import EQUAL_COSTS
from bnb.search.loop import State
from bnb.search.tree import Narrowing, Node
from cases.arrays import Array
from cases.errors import InputError
from cases.files import StrPath, atomic_write, is_stream
from cases.problem.choices import has_choices
from cases.problem.cost_values import total_cost
from cases.problem.earlier_ranges import false_earlier_dispatch, false_earlier_range
from cases.problem.feasibility import is_feasible
from cases.problem.point import Point, Prices
from cases.problem.stating.listing import listed
from cases.tables.case import Case
from cases.tables.misreading import revision_of
from cases.tables.reading import Reading
from cases.trusted.problem.network import Network
from relaxations.lifting.box import initial_box

FORMAT = 3
MOST_CHECKPOINT_BYTES = 20_000_000_000
_KIND = "opf-bnb checkpoint"
_TABLES = {
    "ranges": np.dtype([("entry", "<i4"), ("lo", "<f8"), ("hi", "<f8")]),
    "links": np.dtype([("earlier", "<i8"), ("ranges", "<i8")]),
    "nodes": np.dtype([("link", "<i8"), ("lower", "<f8"), ("depth", "<i8"), ("visited", "u1")]),
}
_PRICES = ("active", "reactive", "voltage", "injection", "flow", "angle")


def save_checkpoint(path: StrPath, case: Case, reading: Reading, state: State) -> None:
    numbers: dict[Narrowing | None, int] = {None: -1}
    links: list[Narrowing] = []
    for node in state.open:
        new, link = [], node.narrowing
        while link is not None and link not in numbers:
            new.append(link)
            link = link.earlier
        for link in reversed(new):
            numbers[link] = len(links)
            links.append(link)
    ranges = np.zeros(sum(len(link.index) for link in links), _TABLES["ranges"])
    for column, part in (("entry", "index"), ("lo", "lo"), ("hi", "hi")) if links else ():
        ranges[column] = np.concatenate([getattr(link, part) for link in links])
    rows = {
        "ranges": ranges,
        "links": [(numbers[link.earlier], len(link.index)) for link in links],
        "nodes": [(numbers[n.narrowing], n.lower, n.depth, n.visited) for n in state.open],
    }
    identity = identify(case)
    revision = identity.pop("revision")
    header = {
        "kind": _KIND,
        # Earlier releases read up to format 2, and would take these bounds for those with every load growing.
        "format": FORMAT if reading.at else 2,
        "case": identity,
        "reading": reading.stored(),
        "lower_bound": finite(min([state.upper, *(node.lower for node in state.open)])),
        "upper_bound": finite(state.upper),
        "nodes": state.nodes,
        "open_nodes": len(state.open),
        "incumbent": state.incumbent and _plain(state.incumbent),
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header, allow_nan=False))
        archive.writestr("revision", str(revision))
        for name, kind in _TABLES.items():
            archive.writestr(name, np.array(rows[name], kind).tobytes())
        archive.writestr("aims", np.array([node.aim for node in state.open], "<f8").tobytes())
        if state.journal:
            archive.writestr("proof.json", json.dumps(state.journal))


def load_checkpoint(path: StrPath, case: Case, reading: Reading, network: Network) -> State:
    """The search that was saved for this case, read in this way."""
    try:
        with _opened(path) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError
            header = json.loads(archive.read("header.json"))
            if "revision" in archive.namelist():
                header["case"]["revision"] = int(archive.read("revision"))
            _require_match(header, case, reading)
            tables = [np.frombuffer(archive.read(name), kind) for name, kind in _TABLES.items()]
            # Format 1 had no aims.
            aims = (
                np.frombuffer(archive.read("aims"), "<f8") if header["format"] > 1 else np.full(len(tables[-1]), np.inf)
            )
            state = _state(header, network, aims, *tables)
            state.journal = json.loads(archive.read("proof.json")) if "proof.json" in archive.namelist() else None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception:
        # zipfile alone raises seven kinds of error for damage.
        raise InputError(f"{path}: not a checkpoint, or a damaged one") from None
    return state


def stored_ceiling(path: StrPath) -> float | None:
    """The ceiling of the margin that a checkpoint is of, or None. `load_checkpoint` reports any fault in the file."""
    try:
        with _opened(path) as archive:
            member = archive.getinfo("header.json")
            header = json.loads(archive.read(member)) if member.compress_type == zipfile.ZIP_STORED else {}
        return float(header["reading"]["ceiling"])
    except Exception:
        return None


def _opened(path: StrPath) -> zipfile.ZipFile:
    if is_stream(path):
        raise InputError("a checkpoint is read from a file, and not from a pipe or a device")
    if os.path.getsize(path) > MOST_CHECKPOINT_BYTES:
        raise InputError(f"the file is over the limit of {MOST_CHECKPOINT_BYTES // 10**9} GB for a checkpoint")
    return zipfile.ZipFile(path)


def _require_match(header: dict[str, Any], case: Case, reading: Reading) -> None:
    if header["kind"] != _KIND:
        raise ValueError
    if header["format"] not in range(1, FORMAT + 1):
        raise InputError(f"the checkpoint has format {header['format']!r}, and this release reads up to {FORMAT}")
    if cause := case.why_misread(header["case"], header["reading"], reading.flow_limit):
        raise InputError(f"the checkpoint {cause}")
    if not case.is_named_by(header["case"]):
        raise InputError(
            f"the checkpoint is of another case: the tables of {header['case']['source']} when it was saved"
        )
    for name in ("constraints", "controls"):
        if header["reading"].get(name) != reading.stored().get(name):
            raise InputError(f"the checkpoint is of another problem: its {name} are not those that are given now")
    for name, value in ({"max_changes": None} | reading.without_rows() | {"at": list(reading.at) or None}).items():
        if (saved := header["reading"].get(name)) == value:
            continue
        if name == "at":
            saved, value = (listed("bus", own) if own else "every bus" for own in (saved, value))
            raise InputError(f"the checkpoint is of another problem: its load grows at {saved}, not at {value}")
        raise InputError(f"the checkpoint is of another problem: its {name} is {saved}, not {value}")


def _state(header: dict[str, Any], network: Network, aims: Array, ranges: Array, links: Array, nodes: Array) -> State:
    entry, lo, hi = (ranges[name].copy() for name in ("entry", "lo", "hi"))
    sound = (
        len(nodes) == header["open_nodes"]
        and links["ranges"].sum() == len(ranges)
        and (links["ranges"] >= 0).all()
        and ((entry >= 0) & (entry < len(initial_box(network).lo))).all()
        and min(links["earlier"].min(initial=-1), nodes["link"].min(initial=-1)) == -1
        and not any(np.isnan(part).any() for part in (lo, hi, nodes["lower"], aims))
    )
    incumbent = header["incumbent"] and _point(header["incumbent"])
    upper = math.inf if header["upper_bound"] is None else float(header["upper_bound"])
    cost = total_cost(network.costs, incumbent.u) if incumbent else math.inf
    # A dispatch with fewer changes may have taken the place of one that cost a hair less.
    room = 2 * EQUAL_COSTS if has_choices(network) else 1e-12
    if not sound or not math.isclose(cost, upper, rel_tol=room, abs_tol=room):
        raise ValueError
    earlier = revision_of(header["case"]) == 1
    if incumbent and not is_feasible(network, incumbent):
        if not earlier:
            raise ValueError
        return State(restarted=_made_again(false_earlier_dispatch(network)))
    if earlier and (cause := false_earlier_range(network)):
        return State(incumbent=incumbent, upper=cost, restarted=_made_again(cause))
    made: dict[int, Narrowing | None] = {-1: None}
    for n, (earlier, size, end) in enumerate(
        zip(links["earlier"].tolist(), links["ranges"].tolist(), links["ranges"].cumsum().tolist(), strict=True)
    ):
        made[n] = Narrowing(entry[end - size : end], lo[end - size : end], hi[end - size : end], made[earlier])
    opened = [
        Node(made[link], lower, depth, bool(seen), aim)
        for (link, lower, depth, seen), aim in zip(nodes.tolist(), aims.tolist(), strict=True)
    ]
    return State(opened, incumbent, min(upper, cost), int(header["nodes"]))


def _made_again(cause: str) -> str:
    return f"its bounds are made again, since the earlier release that saved it {cause}"


def _plain(point: Point) -> dict[str, list[float]]:
    parts = {"vm": point.vm, "va": point.va, "u": point.u}
    if prices := point.prices:
        listed = prices.balance.real, prices.balance.imag, prices.voltage, prices.injection, prices.flow, prices.angle
        parts |= {f"{name}_price": values for name, values in zip(_PRICES, listed, strict=True)}
    return {name: values.tolist() for name, values in parts.items()}


def _point(plain: dict[str, list[float]]) -> Point:
    parts = {name: np.array(values, float) for name, values in plain.items()}
    prices = None
    if "active_price" in parts:
        active, reactive, *others = (parts[f"{name}_price"] for name in _PRICES)
        prices = Prices(active + 1j * reactive, *others)
    return Point(parts["vm"], parts["va"], parts["u"], prices)
