"""Join files that hold a plane each into stacks, by their names."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..messages import Note
from ._axes import with_note
from ._datasets import Dataset, natural
from ._readers.whole import whole_frames
from ._series import Channel, FileError, Series

# Instruments whose names the general rule would misread. The groups make up what differs within
# a stack: its axes, and `skip`.
_INSTRUMENTS = [
    re.compile(pattern)
    for pattern in (
        r".*_T(?P<T>\d+)F\d+L\d+A(?P<skip>\d+)Z(?P<Z>\d+)C(?P<C>\d+)",  # Yokogawa
        r"r\d+c\d+f\d+p(?P<Z>\d+)-ch(?P<C>\d+)sk(?P<T>\d+)fk\d+fl\d+",  # Opera, Operetta
        r"img_(?P<T>\d{9})_(?P<C>.*)_(?P<Z>\d{3})",  # Micro-Manager 1
    )
]
_NUMBER = r"\d+(?:[.,]\d+)?"
_WORDS = {"T": "t|time|frame", "C": "c|ch|channel", "Z": "z|slice|plane"}
_LABELLED = {
    axis: re.compile(rf"(?<![a-z])({words})[-_ ]?({r'[0-9]+' if axis == 'C' else _NUMBER})", re.I)
    for axis, words in _WORDS.items()
}
_FOLDER = re.compile(
    rf"(?:z|zstep|plane)[-_ ]?(?P<Z>{_NUMBER})|timepoint[-_ ]?(?P<T>\d+)", re.IGNORECASE
)
_WELL = re.compile(r"(?<![A-Za-z0-9])[A-P]\d\d?(?![A-Za-z0-9])")
_FIELDS = {
    "{z}": f"(?P<Z>{_NUMBER})",
    "{t}": f"(?P<T>{_NUMBER})",
    "{c}": "(?P<C>[^/]+?)",
    "*": "[^/]*?",
}
_NOUNS = {"T": "frames", "C": "channels", "Z": "planes"}

Join = bool | str
Place = dict[str, str]


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Turn a pattern such as "*_z{Z}_{C}.tif" into a regular expression for a whole name."""
    pieces = re.split(r"(\{[^{}]*\}|\*)", pattern)
    fields = [piece.lower() for piece in pieces[1::2] if piece != "*"]
    named = [field for field in fields if field != "{}"]
    if not named or len(set(named)) < len(named) or {*named} - {*_FIELDS}:
        raise FileError(
            f"The pattern {pattern!r} must have some of {{Z}}, {{C}} and {{T}}, once each, such as "
            "'*_z{Z}_{C}.tif'."
        )
    words = (
        f"(?P<skip{at}>[^/]*?)" if piece == "{}" else _FIELDS.get(piece.lower(), re.escape(piece))
        for at, piece in enumerate(pieces)
    )
    return re.compile("".join(words), re.IGNORECASE)


def is_plane_folder(folder: Path) -> bool:
    """Tell whether a folder is named for one plane or frame, as plate readers name them."""
    return bool(_FOLDER.fullmatch(folder.name))


def top_of(path: Path, join: Join) -> tuple[Path, int]:
    """Return the folder that holds a file's whole stack, and how many folders lie in between."""
    if isinstance(join, str):
        depth = min(join.count("/"), len(path.parents) - 1)
    else:
        depth = len(list(itertools.takewhile(is_plane_folder, path.parents)))
    return path.parents[depth], depth


def _locate(path: Path, join: Join, wells: Container[str] = ()) -> tuple[str, Place]:
    """Return what a name shares with the rest of its stack, and its labels along each axis.

    `wells` has the beginnings of the names that are known to go on with a well.
    """
    folders = path.relative_to(top_of(path, join)[0]).parts[:-1]
    name, stem = path.name, re.sub(r"(\.ome)?\.\w+$", "", path.name, flags=re.IGNORECASE)
    if isinstance(join, str):
        name = "/".join([*folders, name])
        match = compile_pattern(join).fullmatch(name)
    else:
        match = next(filter(None, (pattern.fullmatch(stem) for pattern in _INSTRUMENTS)), None)
    spans, place = [], {}
    if match:
        spans = [match.span(group) for group in match.groupdict()]
        place = {axis: match[axis] for axis in "TCZ" if axis in match.groupdict()}
    elif not isinstance(join, str):
        for axis, labelled in _LABELLED.items():
            found = list(labelled.finditer(stem))
            found = [m for m in found if not (stem[: m.start()] in wells and _WELL.fullmatch(m[0]))]
            # The last one, since a well such as C03 comes before the channel.
            if found:
                spans.append(found[-1].span())
                place[axis] = found[-1][2]
    for start, stop in sorted(spans, reverse=True):
        name = f"{name[:start]}\0{name[stop:]}"
    if not isinstance(join, str):
        for label in filter(None, map(_FOLDER.fullmatch, folders)):
            place[str(label.lastgroup)] = label[str(label.lastgroup)]
    return name, place


def stacks(files: Iterable[Path], join: Join) -> list[Dataset]:
    """Group files into stacks. One whose name fits no other stays by itself."""
    paths, groups = sorted(files, key=natural), collections.defaultdict(list)
    # Where other names have A01 or B02, C01 is a well too, and no channel.
    wells = {p.name[: m.start()] for p in paths for m in _WELL.finditer(p.name) if m[0][0] != "C"}
    for path in paths:
        shared, place = _locate(path, join, wells)
        groups[top_of(path, join)[0], shared, frozenset(place)].append(path)
    return [
        Dataset(first, tuple(others), _stem(shared), True) if others else Dataset(first)
        for (_, shared, _), (first, *others) in groups.items()
    ]


def _stem(shared: str) -> str:
    """Make a stack's name of what its files share, without the gaps where they differ."""
    stem = re.sub(r"(\.ome)?\.\w+$", "", shared, flags=re.IGNORECASE)
    *folders, name = stem.split("/")
    stem = "_".join([*(folder for folder in folders if "\0" not in folder), name])
    stem = re.sub("((?<![a-zA-Z])[a-zA-Z]{1,2})?\0", "", stem)
    return re.sub(r"([-_ .])[-_ .]+", r"\1", stem).strip("-_ .") or "stack"


def look_like_planes(files: Iterable[Path]) -> bool:
    """Tell whether three or more of these files are named as the planes of one stack."""
    return any(
        len({_locate(path, True)[1].get("Z") for path in stack.files}) > 2
        for stack in stacks(files, True)
    )


def read_stack(stack: Dataset, join: Join, read: Callable[[Path], list[Series]]) -> list[Series]:
    """Read each file with `read`, and put them together."""
    import dask.array

    paths = stack.files
    places = [_locate(path, join)[1] for path in paths]
    labels = {
        axis: sorted({place[axis] for place in places}, key=natural if axis == "C" else _value)
        for axis in "TCZ"
        if axis in places[0]
    }
    labels = {axis: values for axis, values in labels.items() if len(values) > 1}
    _check_labels(stack, labels)
    if join is True and "C" in labels:
        _check_not_wells(stack, labels["C"])
    parts: dict[tuple[int, ...], Series] = {}
    for path, place in zip(paths, places, strict=True):
        index = tuple(labels[axis].index(place[axis]) for axis in labels)
        if index in parts:
            raise FileError(f"{path} and {parts[index].source} are named as the same plane.")
        parts[index] = _part(path, read(path), next(iter(parts.values()), None), labels)

    first, shape = next(iter(parts.values())), tuple(map(len, labels.values()))
    gap = dask.array.zeros_like(first.data)
    planes = [parts[index].data if index in parts else gap for index in np.ndindex(shape)]
    for length in reversed(shape):
        planes = [
            dask.array.stack(planes[at : at + length]) for at in range(0, len(planes), length)
        ]
    channels = first.channels
    if "C" in labels:
        of = {index[list(labels).index("C")]: part.channels for index, part in parts.items()}
        own = [of[n][0] if of[n] else Channel() for n in range(len(labels["C"]))]
        channels = tuple(
            replace(each, name=each.name or (None if label.isdigit() else label))
            for each, label in zip(own, labels["C"], strict=True)
        )
    axes = "".join(labels) + first.axes
    series = replace(first, data=planes[0], axes=axes, channels=channels, name=stack.stem)
    counts = " and ".join(f"{len(values)} {_NOUNS[axis]}" for axis, values in labels.items())
    series = with_note(series, Note("joined", count=len(paths), lengths=counts))
    return whole_frames(series, np.reshape([index in parts for index in np.ndindex(shape)], shape))


def _value(label: str) -> float:
    return float(label.replace(",", "."))


def _check_not_wells(stack: Dataset, labels: list[str]) -> None:
    """Refuse names such as plate_C01_z1, unless C is spelt and counted as the other labels are."""
    stem = stack.source.stem
    label = f"C{labels[0]}"
    if len(label) != 3 or label not in _WELL.findall(stem):
        return
    others = [match[1] for axis in "TZ" for match in _LABELLED[axis].finditer(stem)]
    if int(labels[0]) > 1 or not (others and all(word[0].isupper() for word in others)):
        cause = f"The {label} in {stack.source} may be a well or a channel."
        raise FileError(f"{cause} Join by a pattern, with {{C}} for a channel and * for a well.")


def _check_labels(stack: Dataset, labels: dict[str, list[str]]) -> None:
    for axis in labels.keys() - {"C"}:
        # Depths may be rounded, but a missing file doubles a step.
        steps = np.diff([_value(label) for label in labels[axis]])
        if steps.max() > 1.5 * steps.min() - 1e-9:
            raise FileError(
                f"The {_NOUNS[axis]} that go with {stack.source} are not evenly numbered, so a "
                "file may be missing. Put them all together."
            )


def _part(path: Path, found: list[Series], first: Series | None, joined: Iterable[str]) -> Series:
    series, form = found[0], first or found[0]
    if len(found) > 1 or {*series.axes} & {*joined}:
        raise FileError(f"{path} has the axes {series.axes} by itself, so it cannot be joined.")
    if (series.data.shape, series.data.dtype) != (form.data.shape, form.data.dtype):
        raise FileError(f"{path} and {form.source} differ in size or type, so cannot be joined.")
    return series
