"""The `critique` command."""

from __future__ import annotations

import argparse
import inspect
import io
import re
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import critique
from critique.demos import models, spatial
from critique.flags.audit_flags import AuditFlags
from critique.shared.significance import check_level
from critique.shared.workers import check_jobs
from graphmod import Posterior
from graphmod.importers import front_end_for
from graphmod.importers.reading import model_in_script
from graphmod.runtime.files import replacing
from graphmod.sampling.run import interrupts_propagate
from nodes import ModelError

DEMOS = models.DEMOS | spatial.DEMOS
CLEAN = 0
FOUND = 1
FAILED = 2
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)
Scratch = Callable[[Path], Path]
"""Gives the path at which to write an output until all are complete."""
_INTERRUPTED = threading.Event()
"""Remembers Ctrl-C, since Python drops an exception that is raised in a finaliser, and so may a model's code."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _INTERRUPTED.clear()
    try:
        with warnings.catch_warnings(), interrupts_propagate(), _on_ctrl_c(_interrupt):
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return options.run(options)
    except (ModelError, OSError, ImportError) as error:
        print(f"error: {error}{_place(error, getattr(options, 'model', None))}", file=sys.stderr)
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
    except (Exception, SystemExit):
        traceback.print_exc()
    return FAILED


def _place(error: BaseException, path: Path | None) -> str:
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    return f" ({path}, line {lines[-1]})" if lines else ""


class _Several(argparse.Action):
    """A flag that takes the words after it, and may be repeated. It must leave MODEL.py alone."""

    def __call__(self, parser: Any, options: Any, values: Any, flag: str | None = None) -> None:
        scripts = [value for value in map(str, values) if value.endswith(".py") and Path(value).is_file()]
        if scripts and options.model is None:
            parser.error(
                f"{flag} would take {scripts[0]} as one of its values. Put MODEL.py before the flags."
            )
        setattr(options, self.dest, [*(getattr(options, self.dest) or ()), *values])


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="critique", description="Find which assumption of a model fights the data."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="fit, plot and audit a classic model on bundled data")
    demo.add_argument("name", choices=DEMOS)
    demo.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: out/NAME)")
    plot = commands.add_parser(
        "plot", help="write the graph, and the local critique plot of every latent node"
    )
    plot.add_argument(
        "--out", type=Path, metavar="DIR", default=Path("out"), help="where to write (default: out)"
    )
    audit = commands.add_parser(
        "audit",
        help="check the whole model and write a report",
        epilog="Exit status: 0 if clean, 1 for a conflict or untrustworthy draws, 2 for an error or Ctrl-C.",
    )
    audit.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        default=Path("report.html"),
        help="the report (default: report.html)",
    )
    audit.add_argument("--json", type=Path, metavar="FILE", help="also write the findings as JSON")
    audit.add_argument(
        "--level", type=float, default=0.05, help="the false-alarm level over the whole model (default: 0.05)"
    )
    audit.add_argument("--deep", action="store_true", help="confirm flagged nodes by splitting")
    audit.add_argument("--jobs", type=int, default=1, help="cores for --deep (default: 1)")
    audit.add_argument("--data", type=Path, metavar="FILE", help="a CSV file with a row for each observation")
    audit.add_argument("--order", metavar="COLUMN", help="time, as numbers or as dates such as 2024-01-31")
    for flag, metavar, meaning in (
        ("--by", "COLUMN", "covariates and factors to test the model against"),
        (
            "--neighbours",
            "NAME",
            "columns of coordinates, or a CSV file with a row for each pair of neighbours",
        ),
        ("--of", "NODE", "the answers whose shifts are reported (default: the top-level parameters)"),
    ):
        audit.add_argument(flag, action=_Several, nargs="+", metavar=metavar, help=meaning)
    for command in (plot, audit):
        command.add_argument(
            "model", type=Path, metavar="MODEL.py", help="a Python file that defines `model`; it is run"
        )
        command.add_argument(
            "--draws",
            action=_Several,
            type=Path,
            nargs="+",
            metavar="FILE",
            help="draws to use instead of sampling: netCDF, CSV, or a CODA index and its chain files",
        )
    for command, run in ((demo, _demo), (plot, _plot), (audit, _audit)):
        command.add_argument("--seed", type=int, default=1, help="(default: 1)")
        command.set_defaults(run=run)
    return parser


def _interrupt(*_: object) -> None:
    _INTERRUPTED.set()
    raise KeyboardInterrupt


@contextmanager
def _on_ctrl_c(handler: Any) -> Iterator[None]:
    """Only the main thread hears Ctrl-C, and a job in the background has been told not to."""
    earlier = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(earlier):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)


@contextmanager
def _outputs() -> Iterator[Scratch]:
    """Files that replace the earlier ones together, and only if the block succeeds."""
    with ExitStack() as shield, ExitStack() as files:
        yield lambda path: files.enter_context(replacing(path))
        # Once the files start to move, it is too late for Ctrl-C to keep the earlier ones.
        shield.enter_context(_on_ctrl_c(signal.SIG_IGN))
        if _INTERRUPTED.is_set():
            raise KeyboardInterrupt


def _demo(options: argparse.Namespace) -> int:
    build = DEMOS[options.name]
    folder = options.out or Path("out", options.name)
    folder.mkdir(parents=True, exist_ok=True)
    print(inspect.getdoc(build), end="\n\n")
    post = build().sample(seed=options.seed)
    with _outputs() as scratch:
        _write_plots(post, folder, options.seed, scratch)
        result = critique.audit(post, seed=options.seed)
        result.to_html(scratch(folder / "report.html"), title=f"Audit of {options.name}")
    print(f"\n{result}\n\nThe report is {folder / 'report.html'}")
    return CLEAN


def _plot(options: argparse.Namespace) -> int:
    model = model_in_script(options.model)
    options.out.mkdir(parents=True, exist_ok=True)
    with _outputs() as scratch:
        _write_plots(_fit(model, options), options.out, options.seed, scratch)
    return CLEAN


def _audit(options: argparse.Namespace) -> int:
    flags = AuditFlags(
        options.data, options.by or [], options.order, options.neighbours or [], options.of or []
    )
    inputs = {path.resolve() for path in (options.model, *(options.draws or ()), *flags.files)}
    outputs = [path for path in (options.out, options.json) if path]
    for path in outputs:
        if (
            path.is_dir()
            or path.resolve() in inputs
            or len({each.resolve() for each in outputs}) < len(outputs)
        ):
            raise ModelError(
                f"Cannot write {path}: it is a folder, an input or the other output. Choose another name."
            )
    check_level(options.level)
    check_jobs(options.jobs)
    model = model_in_script(options.model)
    keywords = flags.keywords(model)
    post = _fit(model, options)
    result = critique.audit(
        post, options.level, options.deep, n_jobs=options.jobs, seed=options.seed, **keywords
    )
    print(result)
    with _outputs() as scratch:
        if options.json:
            result.to_json(scratch(options.json))
        result.to_html(scratch(options.out), title=f"Audit of {options.model.name}")
    print(f"\nThe report is {options.out}")
    return CLEAN if result.ok else FOUND


def _fit(model: Any, options: argparse.Namespace) -> Posterior:
    front_end = front_end_for(model)
    if front_end is None:
        return Posterior(model, options.draws) if options.draws else model.sample(seed=options.seed)
    if options.draws:
        return front_end.fit(model, options.draws)
    return front_end.fit(model, seed=options.seed)


def _write_plots(post: Posterior, folder: Path, seed: int, scratch: Scratch) -> None:
    print(post, end="\n\n")
    taken = {"graph"}
    post.model.plot().savefig(scratch(folder / "graph.png"), format="png")
    names = [node.name for node in post.model.stochastic if node.observed is None]
    for name in names:
        result = critique.local(post, name, seed=seed)
        path = folder / f"{file_stem(name, taken)}.png"
        result.plot().savefig(scratch(path), format="png")
        counts = result.table.pattern.value_counts()
        patterns = ", ".join(
            f"{count} {pattern}" if result.node.size > 1 else str(pattern)
            for pattern, count in counts.items()
        )
        print(f"{name:<{max(map(len, names))}}  {patterns}  ({path})")


def file_stem(name: str, taken: set[str]) -> str:
    """A name that is safe on any file system and, whatever its case, not yet in `taken`, which it joins."""
    plain = re.sub(r"[^\w-]", "_", name)[:50].lstrip("-") or "node"
    stem = plain
    number = 1
    while stem.casefold() in taken or _RESERVED.match(stem):
        number += 1
        stem = f"{plain}-{number}"
    taken.add(stem.casefold())
    return stem
