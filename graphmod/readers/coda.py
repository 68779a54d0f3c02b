"""Draws in CODA files, as JAGS, OpenBUGS and WinBUGS write them.

A chain file has an iteration and a value on each line, with one element's draws after another's.
The index file gives each element's name, and its first and last line in every chain file.
"""

from __future__ import annotations

import itertools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from graphmod.readers import netcdf
from graphmod.readers.chains import join
from graphmod.readers.columns import claim
from graphmod.readers.decoding import read_lines
from graphmod.readers.elements import choose, readings
from graphmod.readers.labels import plain
from graphmod.readers.numerals import MISSING, is_numeral, parse
from graphmod.readers.request import WantedNodes, listing, require_room
from graphmod.readers.runs import Report, Run
from graphmod.readers.sheet import Sheet, excerpt
from nodes.errors import ModelError
from nodes.plate import Plate

_NAME = r'"?((?:[^\W\d]|\.)[^\s"\[]*(?:\[[^\]]*\])?)"?'
_WHOLE = r'"?([0-9]{1,15}(?:\.0*)?|[0-9](?:\.[0-9]*)?[eE]\+0?[0-9])"?'  # R writes 100000 as 1e+05
_INDEX_ROW = re.compile(rf"{_NAME}\s+{_WHOLE}\s+{_WHOLE}")
_INDEX_NAME = re.compile(r"(.*)(?:index|\.ind\b)(.*)", re.IGNORECASE)
_INSPECTED = 20
"""The rows that tell a kind of file. A table's title may look like one row of an index, but not like half of these."""
_LINES_AT_ONCE = 100_000
"""The lines of a chain file that are held as text."""
_FLOATS_PER_LINE = 8
"""While a chain is read, a value comes with its iteration and its line, and these are copied."""
_SAVE_AGAIN = "Give the files of one run, or save them again."


class _Entry(NamedTuple):
    """An element's rows in the chain files, counting from 1, and the line of the index that gives them."""

    name: str
    first: int
    last: int
    line: int

    @property
    def variable(self) -> str:
        return self.name.partition("[")[0]

    @property
    def length(self) -> int:
        return self.last - self.first + 1


class _Index(NamedTuple):
    path: Path
    entries: list[_Entry]


class _Rows(NamedTuple):
    """The wanted rows of a chain file, with the line that each is on."""

    iterations: np.ndarray
    values: np.ndarray
    lines: np.ndarray


_Placing = dict[Plate, dict[int, _Entry]]
"""For each node, the entry of each flat position."""


def is_coda(source: object) -> bool:
    """Whether `source` is the path of an index file or of a chain file."""
    return isinstance(source, str | os.PathLike) and _kind(_path(source)) in ("index", "chain")


def read_coda(sources: Sequence[object], request: WantedNodes) -> Run:
    """The draws in index and chain files, given in any order. An index alone stands for the chains beside it."""
    paths = [_path(source) for source in sources if isinstance(source, str | os.PathLike)]
    if len(paths) < len(sources):
        raise ModelError("CODA files cannot be joined with draws of another kind. Give only their paths.")
    kinds = {path: _kind(path) for path in paths}
    index_files = [path for path in paths if kinds[path] == "index"]
    chain_files = [path for path in paths if kinds[path] not in ("index", "means")]
    if not index_files:
        _refuse_without_index(kinds)
    groups = _pair(index_files, chain_files)
    indexes = [_read_index(path, request) for path in index_files]
    # One may hold only what JAGS pools over the chains.
    relevant = [index for index in indexes if any(request.in_model(each.variable) for each in index.entries)]
    indexes = relevant or indexes[:1]
    runs = [_read_chains(index, groups[index.path], request) for index in indexes]
    return join(runs, [str(index.path) for index in indexes])


def _path(source: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(source))


@contextmanager
def _about(path: Path) -> Iterator[None]:
    """Name the file in every refusal."""
    try:
        yield
    except OSError as error:
        raise ModelError(
            f"{path}: it cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from error
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _kind(path: Path) -> str | None:
    """What the first rows show: an `index`, a `chain`, the `means` that JAGS writes beside them, or none of these."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    with suppress(OSError, ModelError), path.open("rb") as file:
        if file.peek(4)[:4] in (netcdf.HDF5, *netcdf.CLASSIC):
            return None
        rows = filter(None, map(str.strip, read_lines(file, ())))
        kind = _kind_of_row(next(rows, ""))
        if kind is not None:
            kinds = [kind, *map(_kind_of_row, itertools.islice(rows, _INSPECTED - 1))]
            return kind if 2 * kinds.count(kind) >= len(kinds) else None
    return None


def _kind_of_row(row: str) -> str | None:
    if _INDEX_ROW.fullmatch(row):
        return "index"
    cells = row.replace('"', "").split(maxsplit=2)
    if len(cells) != 2 or not (is_numeral(cells[1]) or cells[1].lower() in MISSING):
        return None
    if re.fullmatch(_WHOLE, cells[0]):
        return "chain"
    return "means" if re.fullmatch(_NAME, cells[0]) else None


def _refuse_without_index(kinds: dict[Path, str | None]) -> None:
    chain = next(path for path, kind in kinds.items() if kind == "chain")
    other = next((path for path, kind in kinds.items() if kind is None), None)
    if other is not None:
        _read_index(other, WantedNodes((), ()))  # says where it differs from an index
    raise ModelError(
        f"{chain}: it holds numbers with no header above them, as a CODA chain file does. Give its index file too "
        "(such as CODAindex.txt), or if it is a table, add a line of column names."
    )


def _pair(indexes: list[Path], chains: list[Path]) -> dict[Path, list[Path]]:
    """The chain files of each index. Content cannot tell those of several runs apart, so folders and names do."""
    groups: dict[Path, list[Path]] = {index: [] for index in indexes}
    for chain in itertools.filterfalse(_is_pooled, chains):
        owners = indexes
        if len(owners) > 1:
            owners = [index for index in owners if index.parent.resolve() == chain.parent.resolve()]
        if len(owners) > 1:
            owners = [index for index in owners if _named_after(index, chain)]
        if len(owners) != 1:
            raise ModelError(
                f"{chain}: it is unclear which of the index files {listing(map(str, indexes))} it belongs to. "
                "Give one index, or put each run in a folder of its own."
            )
        groups[owners[0]].append(chain)
    return groups


def _is_pooled(chain: Path) -> bool:
    """JAGS writes what is pooled over the chains, such as pD, as a chain 0 with an index of its own."""
    stem = chain.name.removesuffix("chain0.txt")
    return stem != chain.name and chain.with_name(f"{stem}index0.txt").exists()


def _named_after(index: Path, chain: Path) -> re.Match[str] | None:
    """Matches `CODAchain1.txt` for `CODAindex.txt`, `coda1.txt` for `codaIndex.txt` and `a1.out` for `a.ind`."""
    parts = _INDEX_NAME.fullmatch(index.name)
    if parts is None:
        return None
    stem, ending = map(re.escape, parts.groups())
    pattern = rf"{stem}(?:chain)?[-_ ]?(?P<number>[1-9][0-9]*)?(?:\.out)?{ending}"
    return re.fullmatch(pattern, chain.name, re.IGNORECASE)


def _chains_beside(index: Path) -> list[Path]:
    """The chain files that are named after `index`, if they form one series that counts from 1."""
    found = []
    for path in index.parent.iterdir():
        if match := _named_after(index, path):
            series = re.sub("[0-9]+", "0", path.name)
            found.append((int(match["number"] or 1), series, path))
    if not found:
        raise ModelError(
            "it is a CODA index, which holds no draws, and no chain file beside it is named after it. "
            "Give the chain files too (such as CODAchain1.txt and CODAchain2.txt)."
        )
    numbers, series_of_each, paths = zip(*sorted(found), strict=True)
    if len(set(series_of_each)) > 1 or numbers != tuple(range(1, len(paths) + 1)):
        raise ModelError(
            f"it is a CODA index, and the files beside it ({listing(path.name for path in paths)}) are not one "
            "series of chains that counts from 1. Give its chain files too."
        )
    return list(paths)


def _read_index(path: Path, request: WantedNodes) -> _Index:
    """The entries, in the order of their rows."""
    entries = []
    with _about(path), path.open("rb") as file:
        for number, line in enumerate(read_lines(file, [node.name for node in request.nodes]), 1):
            if not line.strip():
                continue
            match = _INDEX_ROW.fullmatch(line.strip())
            if match is None or not 1 <= float(match[2]) <= float(match[3]):
                raise ModelError(
                    f"line {number} ({excerpt(line)}) is not a name with its first and last line, separated by "
                    "spaces or tabs, as in a CODA index. The file may be truncated or edited: save it again."
                )
            entries.append(_Entry(plain(match[1]), int(float(match[2])), int(float(match[3])), number))
        if not entries:
            raise ModelError("it is empty. Monitor the nodes, update the model, and save the files again.")
        entries.sort(key=lambda entry: entry.first)
        overlap = next(((a, b) for a, b in itertools.pairwise(entries) if b.first <= a.last), None)
        if overlap is not None:
            one, other = overlap
            raise ModelError(
                f"lines {one.line} and {other.line} give line {other.first} of the chains to both "
                f"{one.name} and {other.name}. {_SAVE_AGAIN}"
            )
    return _Index(path, entries)


def _place(entries: Iterable[_Entry], request: WantedNodes) -> _Placing:
    """A dot is part of a name here: `b.1` is never an element of `b`."""
    variables: dict[str, dict[str, _Entry]] = defaultdict(dict)
    # An element that was monitored alone and with its array is listed twice. The longer record is kept.
    for entry in sorted(entries, key=lambda entry: entry.length):
        variables[entry.variable][entry.name] = entry
    spelt = {plain(node.name): node.name for node in request.nodes}
    try:
        nodes = request.present(spelt.get(name, name) for name in variables)
    except ModelError as error:
        missing = [node.name for node in request.required if plain(node.name) not in variables]
        raise ModelError(f"{error} The nodes to monitor are: {', '.join(missing)}.") from None
    return {node: _place_elements(node, variables[plain(node.name)], request) for node in nodes}


def _place_elements(node: Plate, entries: dict[str, _Entry], request: WantedNodes) -> dict[int, _Entry]:
    columns = claim(list(entries), WantedNodes([node], []))[node.name]
    options = readings(node, {column.name: column.keys for column in columns}, partial=True)
    positions = choose(node, options, columns[0].name, base=1, from_one=True)
    placed = dict(zip(positions, entries.values(), strict=False))  # `a` and `a[1]` may be one lone element
    if len(placed) == node.size or not request.requires(node):
        return placed
    absent = [position for position in range(node.size) if position not in placed]
    if all(option.by_label for option in options):
        names = [node.element_name(position) for position in absent]
    else:
        indices = np.transpose(np.unravel_index(absent, node.shape)) + 1
        names = [f"{node.name}[{','.join(map(str, index))}]" for index in indices]
    raise ModelError(
        f"only {len(placed)} of the {node.size} elements of {node.title} were monitored: there are no draws of "
        f"{listing(names)}. Monitor the whole node, or correct its size=."
    )


def _read_chains(index: _Index, paths: list[Path], request: WantedNodes) -> Run:
    """The chains of one index."""
    notes = []
    with _about(index.path):
        placing = _place(index.entries, request)
        if not paths:
            paths = _chains_beside(index.path)
            notes.append(f"The chains of {index.path} were read from {', '.join(p.name for p in paths)}.")
        wanted = sorted((e for placed in placing.values() for e in placed.values()), key=lambda e: e.first)
        if not wanted:
            return Run({})
        count = sum(entry.length for entry in wanted)
        longest = max(wanted, key=lambda entry: entry.length)
        unmonitored = sum(node.size for node in placing) - len(wanted)
        require_room(len(paths) * (count + unmonitored * longest.length), _FLOATS_PER_LINE * count)
    runs: list[Run] = []
    for path in paths:
        with _about(path):
            rows = _read_rows(path, index, wanted)
            _check_order(rows, index, wanted)
            if not runs:
                iterations = rows.iterations
                shared = _shared_iterations(rows, index, wanted)
                kept = np.isin(iterations.astype(int), shared.astype(int))
            _check_same_run(rows, iterations, paths[0])
            runs.append(_arrange(rows, kept, wanted, placing, request))
    if len(shared) < longest.length:
        notes.append(
            f"The nodes in {index.path} were monitored over different iterations, so only the {len(shared):,} that "
            f"all share are used, from {shared[0]:.0f} to {shared[-1]:.0f}. {longest.name} has {longest.length:,}."
        )
        warnings.warn(notes[-1], stacklevel=2)
    return Run(join(runs, [str(path) for path in paths]).draws, (Report(notes=tuple(notes)),))


def _read_rows(path: Path, index: _Index, wanted: list[_Entry]) -> _Rows:
    """Rows of other variables are counted but not parsed. Blank lines are not counted."""
    edges = np.array([(entry.first, entry.last + 1) for entry in wanted]).ravel()
    parts = []
    count = 0
    lines_read = 0
    last_line = 0
    with path.open("rb") as file:
        lines = map(str.strip, read_lines(file, ()))
        while piece := list(itertools.islice(lines, _LINES_AT_ONCE)):
            filled = np.flatnonzero(np.fromiter(map(bool, piece), bool, len(piece)))
            if filled.size and not count and _kind_of_row(piece[filled[0]]) != "chain":
                raise _not_a_draw(lines_read + filled[0] + 1, piece[filled[0]])
            inside = np.searchsorted(edges, count + 1 + np.arange(filled.size), side="right") % 2 == 1
            if inside.any():
                numbers = lines_read + filled[inside] + 1
                texts = list(map(piece.__getitem__, filled[inside].tolist()))
                parts.append((*_parse_rows(texts, numbers).T, numbers))
            if filled.size:
                last_line = lines_read + filled[-1] + 1
            count += filled.size
            lines_read += len(piece)
    _check_length(count, last_line, index)
    rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
    if rows.lines[-1] == lines_read:
        warnings.warn(
            f"{path} stops without a line end at line {lines_read}, so the last value of {wanted[-1].name} may "
            "have been cut short. If the file is truncated, save it again.",
            stacklevel=2,
        )
    return rows


def _parse_rows(texts: list[str], numbers: np.ndarray) -> np.ndarray:
    """Two columns. What NumPy does not take, such as `NA` or a decimal comma, is parsed as in a table."""
    with suppress(ValueError):
        table = np.loadtxt(texts, comments=None, ndmin=2)
        if table.shape[1] == 2:
            return table
    rows = ["\t".join(text.split()) for text in texts]
    ragged = next((i for i, row in enumerate(rows) if row.count("\t") != 1), None)
    if ragged is not None:
        raise _not_a_draw(numbers[ragged], texts[ragged])
    sheet = Sheet(["iteration", "value"], "\t", {}, {0: 0, 1: 1}, rows, numbers.tolist())
    return parse(sheet, [0, 1], [])[0]


def _not_a_draw(number: int, text: str) -> ModelError:
    return ModelError(
        f"line {number} ({excerpt(text)}) is not an iteration and a value, separated by spaces or tabs, as in a "
        "CODA chain file. If it is one, it is truncated or edited: save it again. Otherwise leave it out."
    )


def _check_length(count: int, last_line: int, index: _Index) -> None:
    end = index.entries[-1]
    if count < end.last:
        cut = next(entry for entry in index.entries if entry.last > count)
        raise ModelError(
            f"it ends at line {last_line}, but line {cut.line} of {index.path} puts {cut.name} on lines "
            f"{cut.first} to {cut.last}. It is truncated, or comes from another run. {_SAVE_AGAIN}"
        )
    if count > end.last:
        raise ModelError(
            f"it has {count} lines of values, but {index.path} ends at its line {end.line} with {end.name} on lines "
            f"{end.first} to {end.last}. The index is truncated, or comes from another run. {_SAVE_AGAIN}"
        )


def _ends(wanted: list[_Entry]) -> np.ndarray:
    """Where each entry's rows end among those that were read."""
    return np.cumsum([entry.length for entry in wanted])


def _check_order(rows: _Rows, index: _Index, wanted: list[_Entry]) -> None:
    """Under the index of another run, an element's rows would run on into those of the next."""
    ends = _ends(wanted)
    rising = np.r_[True, rows.iterations[1:] > rows.iterations[:-1]]
    rising[ends[:-1]] = True
    bad = ~rising | ~np.isfinite(rows.iterations) | (rows.iterations != np.round(rows.iterations))
    if bad.any():
        row = int(bad.argmax())
        entry = wanted[np.searchsorted(ends, row, side="right")]
        raise ModelError(
            f"line {rows.lines[row]} has iteration {rows.iterations[row]:.15g}, but the iterations must be whole "
            f"numbers that rise from line {entry.first} to {entry.last}, where line {entry.line} of {index.path} "
            f"puts {entry.name}. {_SAVE_AGAIN}"
        )


def _shared_iterations(rows: _Rows, index: _Index, wanted: list[_Entry]) -> np.ndarray:
    blocks = np.split(rows.iterations, _ends(wanted)[:-1])
    shared = blocks[0]
    for entry, own in zip(wanted, blocks, strict=True):
        if np.array_equal(own, shared):
            continue
        both = np.intersect1d(shared, own, assume_unique=True)
        if not both.size:
            raise ModelError(
                f"{entry.name} (lines {entry.first} to {entry.last}, by {index.path}) has {_span(own)}, and none is "
                f"among the {_span(shared)} that the nodes before it share. Monitor all nodes over the same "
                "iterations with the same thinning, and check that the files are of one run."
            )
        shared = both
    return shared


def _span(iterations: np.ndarray) -> str:
    return f"{len(iterations):,} iterations from {iterations[0]:.0f} to {iterations[-1]:.0f}"


def _check_same_run(rows: _Rows, iterations: np.ndarray, first: Path) -> None:
    differs = rows.iterations != iterations
    if differs.any():
        row = int(differs.argmax())
        raise ModelError(
            f"line {rows.lines[row]} has iteration {rows.iterations[row]:.0f} where {first} has "
            f"{iterations[row]:.0f}, so they come from different runs. Leave one out, or give each with its own index."
        )


def _arrange(
    rows: _Rows, kept: np.ndarray, wanted: list[_Entry], placing: _Placing, request: WantedNodes
) -> Run:
    """One chain of each node, from the rows that are `kept`."""
    table = rows.values[kept].reshape(len(wanted), -1).T
    column_of = {entry: column for column, entry in enumerate(wanted)}
    draws = {}
    for node, placed in placing.items():
        columns = [column_of[entry] for entry in placed.values()]
        own = table[:, columns]
        if gap := request.first_gap(node, own):
            column = columns[gap[1]]
            line = rows.lines[kept][column * len(table) + gap[0]]
            value = "missing (NA)" if np.isnan(own[gap]) else own[gap]
            raise ModelError(
                f"{wanted[column].name} is {value} at line {line}, but every draw of {node.title} must be a "
                "finite number. Check that the fitted model defines that element, and save the files again."
            )
        flat = np.full((len(table), node.size), np.nan)
        flat[:, list(placed)] = own
        draws[node.name] = flat.reshape(1, len(table), *node.shape)
    return Run(draws)
