"""The folder of a batch: its plan, and the labels and record of each problem and setting.

batch.json               the plan: problems, settings and options
labels/SLOT/ID.csv       the clustering
records/SLOT/HASH.json   what it was made from, and its row of the summary

SLOT is the loss, with the rest of the setting if the problem has several under that loss. A record
names its own setting, so the results of earlier batches stay, and count, beside the plan's.
"""

import hashlib
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pathvalidate import is_valid_filename

from jaxclust._batch.problems import Problem
from jaxclust._batch.settings import COSTS, Setting, expand
from jaxclust._io.write import atomic_write
from jaxclust._version import __version__

FORMAT_VERSION = 3

_UNSAFE = re.compile(r'[\0-\x1f<>:"\\|?*%@~]|\.(?=(csv|stale|edited)/)', re.IGNORECASE)
_STAND_INS = {"": "@root", ".": "@here", "..": "@up"}


@dataclass(frozen=True)
class Plan:
    """What every shard of a batch is asked to do."""

    problems: list[Problem]
    grid: dict[str, list[Any]]  # the values of each field of `Setting`
    search: dict[str, Any]  # the other keywords for `estimate`
    reading: dict[str, Any]  # keywords for `read_draws`
    names: str | None = None  # the file of item names
    truth: dict[str, Any] = field(default_factory=dict)  # keywords for `read_clusterings`
    code: dict[str, str] = field(default_factory=dict)  # a digest of each own loss and method

    @cached_property
    def _shared_settings(self) -> list[Setting]:
        return expand(self.grid)

    def settings(self, problem: Problem) -> list[Setting]:
        own = {name: [value] for name, value in problem.settings.items()}
        return expand(self.grid | own) if own else self._shared_settings

    def pairs(self) -> Iterator[tuple[Problem, Setting]]:
        """Each result that is asked for."""
        return ((one, setting) for one in self.problems for setting in self.settings(one))

    def code_of(self, setting: Setting) -> list[str]:
        return [self.code[name] for name in (setting.loss, setting.method) if name in self.code]

    def truth_file(self, problem: Problem) -> str | None:
        """The manifest's, or else the first file of draws if a variable of it was named."""
        return problem.truth or (problem.draws[0] if "variable" in self.truth else None)

    def inputs(self, problem: Problem) -> list[str]:
        return [path for path in (*problem.draws, problem.truth, self.names) if path]

    def options(self, problem: Problem, setting: Setting) -> str:
        """A digest of all that decides a result, but for the loss's name and the inputs' contents.

        Records of every format hold it, so a new option may count only where it is used.
        """
        roles = [len(problem.draws), bool(problem.truth), bool(self.names), self.truth]
        parts = [roles, setting.costs, self.search | setting.search, self.reading]
        return _digest(json.dumps([*parts, *self.code_of(setting)], sort_keys=True))

    def shard(self, index: int, count: int) -> list[Problem]:
        """The problems of shard `index`, from 1, whatever order they were listed in."""
        mine = set(sorted({problem.id for problem in self.problems})[index - 1 :: count])
        return [problem for problem in self.problems if problem.id in mine]

    def moved(self, move: Callable[[str], str]) -> "Plan":
        """The plan with `move` applied to each path."""
        problems = [
            replace(p, draws=[*map(move, p.draws)], truth=p.truth and move(p.truth))
            for p in self.problems
        ]
        return replace(self, problems=problems, names=self.names and move(self.names))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]


def file_name(name: str) -> str:
    """A relative path for an id. It cannot leave its folder, and no two ids share one.

    >>> file_name("run 1/chain.csv"), file_name("../a:b"), file_name("/data/x")
    ('run 1/chain.csv', '@up/a%3Ab', '@root/data/x')
    """
    parts = _UNSAFE.sub(lambda m: f"%{ord(m[0]):02X}", name).split("/")
    parts = [f"{p[:40]}~{_digest(p)}" if len(os.fsencode(p)) > 200 else p for p in parts]
    last = len(parts) - 1
    return "/".join(
        _STAND_INS.get(p) or _unreserved(p, ".csv" * (i == last)) for i, p in enumerate(parts)
    )


def _unreserved(name: str, suffix: str) -> str:
    """`name`, escaped where Windows would take it for a device, or drop its last character.

    >>> _unreserved("con", ".csv"), _unreserved("NUL.1", ".csv"), _unreserved("etc.", "")
    ('%63on', '%4EUL.1', 'etc%2E')
    """
    if not suffix and name[-1] in ". ":
        name = f"{name[:-1]}%{ord(name[-1]):02X}"
    stem = name.partition(".")[0].strip()
    if stem.isprintable() and stem and not is_valid_filename(stem + ".csv", platform="windows"):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    return name


def _word(value: Any) -> str:
    """A loss or a method as part of a folder's name. Own code has colons, slashes and capitals."""
    if ":" not in (text := str(value)):
        return text
    return f"{text.rpartition(':')[2][:40]}~{_digest(text)[:6]}"


def _slots(setting: Setting) -> tuple[str, str]:
    """The folder's name for a setting that is alone with its loss, and for one of several.

    >>> _slots(Setting("vi", 2.0, 1.0, seed=3))
    ('vi', 'vi+split2.0+greedy+default+seed3')
    """
    costs = [name[:5] + str(cost) for name, cost in setting.costs.items() if cost != 1]
    limit = [f"max{setting.columns['max_clusters']}"] * ("max_clusters" in setting.search)
    words = [setting.loss, *costs, setting.method, setting.effort, f"seed{setting.seed}", *limit]
    return _word(setting.loss), "+".join(map(_word, words))


def _upgraded(plan: dict[str, Any]) -> dict[str, Any]:
    """A plan of format 1, which has a dict of `losses` and one value of each other setting."""
    losses, search = plan.pop("losses"), plan["search"]
    costs = {name: [each[name]] for each in losses.values() for name in COSTS if name in each}
    others = {name: [search.pop(name)] for name in Setting._fields if name in search}
    return plan | {"grid": {"loss": list(losses), **costs, **others}}


class Kept(NamedTuple):
    """Where a result belongs, and the record that is there unless it is absent or damaged."""

    record_path: str
    labels_name: str  # from the folder
    record: dict[str, Any] | None

    @property
    def setting(self) -> Setting | None:
        """That of the record. One from before format 3 may not say."""
        named = self.record and self.record.get("setting")
        return Setting(**named) if named else None

    @property
    def has_result(self) -> bool:
        return "labels" in (self.record or ())


@dataclass(frozen=True)
class Folder:
    path: str
    plan: Plan

    @classmethod
    def open(cls, path: str) -> "Folder":
        """The folder with the plan that the last batch left in it."""
        place = os.path.join(path, "batch.json")
        if not os.path.isfile(place):
            raise ValueError(f"{path} has no batch.json. Give the -o folder of `jaxclust batch`.")
        try:
            saved = _read(place)["plan"]
            saved = _upgraded(saved) if "losses" in saved else saved
            plan = Plan(**{**saved, "problems": [Problem(**p) for p in saved["problems"]]})
        except (KeyError, TypeError, AttributeError):
            raise ValueError(
                f"{place} is damaged, or is not jaxclust's. Move it away, and run the batch again."
            ) from None
        root = os.path.realpath(path)
        return cls(path, plan.moved(lambda p: os.path.normpath(os.path.join(root, p))))

    def start(self) -> bool:
        """Save the plan, with paths that survive a move of the whole tree. Say if it is new."""
        before = _read(place := self.place("batch.json"))
        if os.path.exists(place):
            earlier = Folder.open(self.path)  # write over no newer format, and no one else's file
            if before.get("format_version", FORMAT_VERSION) < 3:
                earlier._name_settings()
        root = os.path.realpath(self.path)
        plan = self.plan.moved(lambda path: _relative(path, root))
        _write(place, {"plan": asdict(plan)})
        return before.get("plan") != json.loads(json.dumps(asdict(plan)))

    def _name_settings(self) -> None:
        """Bring the records up to format 3, while the plan that tells their settings is here."""
        for problem, setting in self.plan.pairs():
            record = (kept := self.find(problem, setting)).record
            if (
                record
                and not kept.setting
                and record["options"] == self.plan.options(problem, setting)
            ):
                outcome = {key: record[key] for key in ("inputs", "labels", "row") if key in record}
                self.keep(kept, problem, setting, **outcome)

    def place(self, name: str) -> str:
        return os.path.join(self.path, name)

    @cached_property
    def _spellings(self) -> Counter[str]:
        return Counter(name.casefold() for name in {problem.id for problem in self.plan.problems})

    @cached_property
    def _per_loss(self) -> Counter[tuple[str, str]]:
        return Counter((problem.id, setting.loss) for problem, setting in self.plan.pairs())

    def slots(self, problem: Problem, setting: Setting) -> tuple[str, str]:
        """Where a new result goes, and where a batch with more or fewer settings would put it."""
        alone, among = _slots(setting)
        return (alone, among) if self._per_loss[problem.id, setting.loss] == 1 else (among, alone)

    def labels_name(self, problem: Problem, slot: str) -> str:
        twin = self._spellings[problem.id.casefold()] > 1  # one file, on Windows and macOS
        return f"labels/{slot}/{file_name(problem.id)}{f'~{_digest(problem.id)[:8]}' * twin}.csv"

    def _kept(self, problem: Problem, slot: str) -> Kept:
        record = _read(path := self.place(f"records/{slot}/{_digest(problem.id)}.json"))
        whole = {"options", "inputs", "row"} <= record.keys()
        return Kept(path, self.labels_name(problem, slot), record if whole else None)

    def find(self, problem: Problem, setting: Setting) -> Kept:
        """The slot that has a record of this setting, or else one that has no other's result."""
        options, seen = self.plan.options(problem, setting), []
        for slot in self.slots(problem, setting):
            seen.append(kept := self._kept(problem, slot))
            if kept.setting == setting or (kept.record or {}).get("options") == options:
                return kept
        is_taken = seen[0].has_result and self.slots(problem, setting) == _slots(setting)
        return seen[is_taken]

    @cached_property
    def _slots_by_record(self) -> dict[str, list[str]]:
        slots = defaultdict(list)
        for path in sorted(Path(self.path).glob("records/*/*.json")):
            slots[path.stem].append(path.parent.name)
        return slots

    def earlier(self, problem: Problem) -> Iterator[tuple[Plan, Kept]]:
        """The results of `problem` under other settings, each with the plan's search as it ran."""
        asked = {s for one in self._rows[problem.id] for s in self.plan.settings(one)}
        is_first = problem is self._rows[problem.id][0]
        for slot in self._slots_by_record.get(_digest(problem.id), ()) if is_first else ():
            kept = self._kept(problem, slot)
            if kept.record and kept.has_result and kept.setting and kept.setting not in asked:
                yield (
                    replace(self.plan, search=kept.record["search"], code=kept.record["code"]),
                    kept,
                )

    @cached_property
    def _rows(self) -> dict[str, list[Problem]]:
        """The manifest's rows for each id."""
        rows = defaultdict(list)
        for problem in self.plan.problems:
            rows[problem.id].append(problem)
        return rows

    def keep(self, kept: Kept, problem: Problem, setting: Setting, **fields: Any) -> None:
        plan = self.plan
        ran = {"setting": setting._asdict(), "search": plan.search, "code": plan.code}
        record = {"id": problem.id, "options": plan.options(problem, setting), **ran, **fields}
        _write(kept.record_path, record)

    def set_aside(self, kept: Kept, ending: str) -> None:
        """Rename a result's labels, so that they are neither lost nor taken for current."""
        with suppress(FileNotFoundError, NotADirectoryError):
            os.replace(path := self.place(kept.labels_name), f"{path}.{ending}")


def _relative(path: str, root: str) -> str:
    folder, name = os.path.split(path)
    path = os.path.join(os.path.realpath(folder), name)
    try:
        return os.path.relpath(path, root)
    except ValueError:  # another drive
        return path


def _write(path: str, contents: dict[str, Any]) -> None:
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with atomic_write(path) as file:
        header = {"format_version": FORMAT_VERSION, "version": __version__}
        file.write(json.dumps(header | contents, indent=1) + "\n")


def _read(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            contents = json.load(file)
        newer = contents["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    if newer:
        raise ValueError(
            f"{path} has format {contents['format_version']}, but jaxclust {__version__} reads "
            f"formats up to {FORMAT_VERSION}. Upgrade jaxclust, or use another folder."
        )
    return contents
