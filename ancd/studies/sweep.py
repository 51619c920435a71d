"""Runs every combination of some settings, several times each, and can be taken up again."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..config.defaults import Defaults, as_read_with, changed_defaults, former_defaults, present_defaults
from ..config.files import ConfigSource, dump_settings
from ..config.schema import Config
from ..errors import InputError
from ..records.sweep import PLAN, Member, StoredSweep, combinations, is_sweep, lock_folder
from ..validation import suggestion
from .inputs import Checksums, check_older, check_unchanged, checksums, code_checksums, data_files
from .tuning import best_of, key_for, tunable_keys
from .workers import Job, ReadConfig, runner

MAX_RUNS = 100_000
_TUNING_REPEATS = 5  # in simulation; fixed, so that adding repeats never changes a choice
_TUNING_SEEDS = 1_000_000  # past the config's seed, and so past every repeat's
_TIMED_REPEATS = 3
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over a loop, however many there come to be


@dataclass
class _Combination:
    config: Config | InputError
    # To tune: values by the names that were typed, and the config with them.
    candidates: list[tuple[dict[str, Any], Config | InputError]] = field(default_factory=list)


def _with_other_noise(config: Config, draw: int) -> Config:
    """Every combination meets the same noises, so that their differences are not chance."""
    changes: dict[str, Any] = {}
    if simulation := config.simulation:
        changes["simulation"] = simulation.model_copy(update={"seed": (simulation.seed + draw) % 2**63})
    if config.noise.kind == "file" and draw:
        start = round(config.noise.start_share + draw * _GOLDEN, 6) % 1
        changes["noise"] = config.noise.model_copy(update={"start_share": round(start, 6)})
    return config.model_copy(update=changes)


class Sweep:
    """It reads the config and users' algorithms once. A combination that is no valid config fails as its
    own runs, unless all are so."""

    def __init__(
        self,
        source: ConfigSource,
        vary: dict[str, list[Any]],
        repeat: int,
        tune: dict[str, list[Any]] | None = None,
    ) -> None:
        self._source, self._vary, self._tune = source, vary, tune or {}
        trials = _TUNING_REPEATS * math.prod(map(len, self._tune.values())) * bool(tune)
        if (total := (repeat + trials) * math.prod(map(len, vary.values()))) > MAX_RUNS:
            options = "--vary, --tune and --repeat" if tune else "--vary and --repeat"
            raise InputError(f"{options} make {total} runs, and the limit is {MAX_RUNS}; split the sweep")
        self.notes: dict[str, None] = {}  # in order, and each once
        self._known_names: dict[str, str] = {}  # that could be tuned
        self._tuned_keys: dict[str, set[str]] = {name: set() for name in self._tune}
        self._defaults = present_defaults()
        self._combinations = [self._combination(varied) for varied in combinations(vary)]
        self._valid = [each.config for each in self._combinations if isinstance(each.config, Config)]
        if not self._valid:
            raise InputError(str(self._combinations[0].config))
        if any(config.duration is None and config.audio for config in self._valid):
            raise InputError(f"{source.file}: duration: a sweep's runs have to end; add it")
        self._check_tuning()
        simulated = self._valid[0].audio is None
        self._plan = {"name": self._valid[0].name, "simulated": simulated, "vary": vary, "repeat": repeat}
        if tune:
            self._plan |= {"tune": tune, "tuning_repeat": _TUNING_REPEATS if simulated else 1}
        self._files: Checksums = {}
        self.kept: dict[str, Any] = {}  # defaults that have changed since it began, as they were

    def _try(self, overrides: dict[str, Any]) -> Config | InputError:
        try:
            config, unused = ConfigSource(self._source.file, {**self._source.overrides, **overrides}).load()
        except InputError as error:
            return error
        for key in map(str.lower, [*self._source.overrides, *overrides]):
            if key.startswith("controller.") and key.split(".")[1] in unused:
                cure = "; its settings go under controller.settings" * bool(config.controller.file)
                self.notes[f"{key}: {config.controller.algorithm} does not use it{cure}"] = None
        return config

    def _combination(self, overrides: dict[str, Any]) -> _Combination:
        config = self._try(overrides)
        if isinstance(config, InputError) or not self._tune:
            return _Combination(config)
        known = tunable_keys(config)
        self._known_names |= known
        keys = {name: key for name in self._tune if (key := key_for(name, known))}
        for name, key in keys.items():
            self._tuned_keys[name].add(key.lower())
        candidates = combinations({name: self._tune[name] for name in keys}) if keys else []
        assigned = ({keys[name]: value for name, value in each.items()} for each in candidates)
        configs = [self._try(overrides | each) for each in assigned]
        return _Combination(config, list(zip(candidates, configs, strict=True)))

    def _check_tuning(self) -> None:
        for name, keys in self._tuned_keys.items():
            if not keys:
                cure = suggestion(name.rpartition(".")[2], self._known_names)
                raise InputError(f"--tune: no algorithm of this sweep has `{name}`; {cure}")
            for key in keys & set(map(str.lower, self._vary)):
                raise InputError(f"--tune: {key} is given to --vary as well; keep one of the two")
        tried = [candidate for each in self._combinations for candidate in each.candidates]
        taken = [pair for values, config in tried if isinstance(config, Config) for pair in values.items()]
        for values, config in tried:
            # One algorithm may refuse a value that suits another. One that suits none is a slip.
            if isinstance(config, InputError) and any(pair not in taken for pair in values.items()):
                raise InputError(f"--tune: {config}")
        for combination in self._combinations:
            errors = [config for _, config in combination.candidates if isinstance(config, InputError)]
            if errors and len(errors) == len(combination.candidates):
                raise InputError(f"--tune: {errors[0]}")
            self.notes |= dict.fromkeys(f"--tune passes over a value: {error}" for error in errors)

    def _fingerprint(self, defaults: Defaults) -> str | None:
        """Of every setting of every combination, as a release with these defaults read them."""
        read = [as_read_with(config, defaults) for config in self._valid]
        texts = [dump_settings(settings) for settings in read if settings]
        # With users' algorithms, so that a sweep does not carry on across an edit.
        code = [each.controller.file.text for each in self._valid if each.controller.file]
        return hashlib.sha256("".join(texts + code).encode()).hexdigest() if len(texts) == len(read) else None

    def _keep_defaults_of(self, earlier: dict[str, Any]) -> None:
        """A sweep goes on with the defaults that it began with, so that its runs can be compared."""
        candidates = [earlier["defaults"]] if "defaults" in earlier else former_defaults()
        fitting = (each for each in candidates if self._fingerprint(each) == earlier.get("configs_sha256"))
        self._defaults = next(fitting, self._defaults)
        for number, varied in enumerate(combinations(self._vary)):
            config = self._combinations[number].config
            if isinstance(config, Config) and (kept := changed_defaults(config, self._defaults)):
                self.kept |= kept
                self._combinations[number] = self._combination(varied | kept)

    def _check_same_inputs(self, earlier: StoredSweep, data: list[Path]) -> None:
        if "files" in earlier.plan:
            check_unchanged(earlier.plan["files"], self._files)
        else:
            check_older(data, earlier.folder / PLAN)
        if self._fingerprint(self._defaults) != earlier.plan.get("configs_sha256"):
            code = {str(each.controller.file.path) for each in self._valid if each.controller.file}
            files = " or ".join(
                [str(self._source.file), *sorted(code - earlier.plan.get("files", {}).keys())]
            )
            raise InputError(
                f"--out: {earlier.folder} holds this sweep from before a setting changed, in {files} or "
                "by --set, and is never overwritten; undo the change, or name another folder"
            )

    def claim(self, folder: Path) -> StoredSweep:
        """A new folder, or that of the same sweep, which may now ask for more repeats."""
        lock = lock_folder(folder)
        tried = [config for each in self._combinations for _, config in each.candidates]
        configs = [config for config in self._valid + tried if isinstance(config, Config)]
        data = list(dict.fromkeys(file for config in configs for file in data_files(config)))
        self._files = checksums(data)
        for config in self._valid:
            self._files |= code_checksums(config)
        earlier = StoredSweep(folder) if is_sweep(folder) else None
        if earlier and earlier.is_continued_by(self._plan):
            self._keep_defaults_of(earlier.plan)
            # With no result to spoil, a mistake may be mended and the same command given again.
            if earlier.has_results():
                self._check_same_inputs(earlier, data)
                self._files = earlier.plan.get("files", {}) | self._files
        identity = {"configs_sha256": self._fingerprint(self._defaults), "files": self._files}
        plan = self._plan | identity | {"caveats": self._caveats(), "defaults": self._defaults}
        return StoredSweep.claim(folder, plan, lock)

    def _caveats(self) -> list[str]:
        """Where the repeats are not independent, and so scatter less than fresh noise would make them."""
        if self._plan["repeat"] == 1 and not self._tune:
            return []
        caveats: dict[str, None] = {}
        for config in self._valid:
            if config.simulation and (config.simulation.replay or config.simulation.recording):
                caveats["Every run plays the very same recorded signals, so the spread is too narrow."] = None
            elif config.noise.kind == "file":
                caveats["Each repeat starts at another place in noise.file; they may share parts of it."] = (
                    None
                )
        return list(caveats)

    def _job(self, member: Member, config: Config | InputError, draw: int, *, is_timed: bool = False) -> Job:
        if isinstance(config, InputError):
            return Job(member, config, self._files)
        source = ReadConfig(self._source.file, config=_with_other_noise(config, draw))
        return Job(member, source, self._files, is_timed)

    def _trials(self, stored: StoredSweep, number: int) -> list[list[Job]]:
        """For each candidate of a combination."""
        return [
            [
                self._job(each, config, _TUNING_SEEDS + each.repeat - 1)
                for each in stored.trials(number, index)
            ]
            for index, (_, config) in enumerate(self._combinations[number].candidates)
        ]

    def _reported(self, stored: StoredSweep, member: Member) -> Job:
        combination, chosen = self._combinations[member.combination], stored.tuned(member.combination)
        config = next(
            (each for values, each in combination.candidates if values == chosen), combination.config
        )
        return self._job(member, config, member.repeat - 1, is_timed=member.repeat <= _TIMED_REPEATS)

    def run(self, stored: StoredSweep, on_done: Callable[[int, int], None]) -> None:
        """`on_done` gets the number of runs that are over, and of all."""
        waiting = [member for member in stored.members if not member.is_done()]
        # A choice stands once a run has been reported with it.
        settled = {member.combination for member in stored.members if member.is_done()}
        trials = {n: self._trials(stored, n) for n in range(len(self._combinations)) if n not in settled}
        tuning = [job for candidates in trials.values() for jobs in candidates for job in jobs]
        total = len(stored.members) + len(tuning)
        tuning = [job for job in tuning if not job.member.is_done()]
        done = total - len(waiting) - len(tuning)
        on_done(done, total)
        try:
            with runner(simulated=stored.simulated) as run_all:
                for _ in run_all(tuning):
                    on_done(done := done + 1, total)
                for number, jobs in trials.items():
                    if candidates := [values for values, _ in self._combinations[number].candidates]:
                        members = [[job.member for job in each] for each in jobs]
                        stored.save_choice(number, best_of(candidates, members))
                for _ in run_all([self._reported(stored, member) for member in waiting]):
                    on_done(done := done + 1, total)
        finally:
            stored.write_results()
