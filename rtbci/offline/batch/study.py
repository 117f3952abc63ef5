"""`batch`: from a plan to its results, whoever does the work."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from rtbci.base.errors import InputError, log
from rtbci.base.files import REPORT, check_writable
from rtbci.engine.config import ConfigSource, load_tables, parse_config
from rtbci.offline.batch.cluster import run_on_cluster
from rtbci.offline.batch.journal import JOURNAL, Journal, fingerprint_of
from rtbci.offline.batch.local import run_locally, usable_cores
from rtbci.offline.batch.messages import RowOutcome, RowTask, code_digest, file_state
from rtbci.offline.batch.plan import PlanSource, StudyPlan, load_plan
from rtbci.offline.batch.summary import write_summary
from rtbci.offline.batch.table import RESULTS, RowResult, as_dicts, write_table
from rtbci.offline.playing import Progress


def batch(
    config: ConfigSource,
    plan: PlanSource,
    output: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    dask: str | None = None,
    overrides: Sequence[str] = (),
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Calibrate and evaluate each row of a plan in parallel, as `rtbci batch` does.

    Args:
        config: A preset's name such as "p300", the path of a TOML file, or the same tables as a dict.
        plan: A CSV file with the columns `name`, `train` and `test`, or a list of dicts with those keys.
            `train` and `test` are paths or patterns of recordings; several go in a list, or are separated by ";".
        output: The CSV file to write. An HTML summary goes beside it, and a journal from which a later call takes
            the rows that are done and unchanged. Without it, nothing is written.
        jobs: How many processes work at once. By default, one for each core.
        dask: The address of a Dask scheduler, whose workers then do the work.
        overrides: Changes to the config as for `--set`, such as `["markers.delay_s=0.03"]`.
        progress: Called with each share of the work as it is done. The shares add up to 1.

    Returns:
        A dict for each row of the plan, in its order, with the table's columns as keys: `name`, `status` ("done" or
        "failed"), `error`, `warnings`, and figures such as `p300_auc`. A bad recording fails only its own row.

    Raises:
        InputError: If the config, the plan or the output is wrong, or the scheduler cannot be reached.

    >>> import rtbci
    >>> [row] = rtbci.batch("p300", [{"name": "ann", "train": "first.xdf", "test": "second.xdf"}])
    >>> row["status"], row["p300_auc"] > 0.8
    ('done', True)
    """
    study = Study(config, plan, output, overrides)
    study.run(jobs, dask, progress)
    return as_dicts(study.results)


class Outputs(NamedTuple):
    table: Path
    summary: Path
    journal: Path

    @classmethod
    def beside(cls, table: Path, inputs: Sequence[Path]) -> "Outputs":
        check_writable(table, *inputs, kind=RESULTS)
        outputs = cls(table, table.with_suffix(".html"), table.with_suffix(".journal.json"))
        check_writable(outputs.summary, table, *inputs, kind=REPORT)
        check_writable(outputs.journal, table, *inputs, kind=JOURNAL)
        return outputs


class Study:
    """Checks all that concerns every row before any work begins."""

    def __init__(
        self, config: ConfigSource, plan: PlanSource, output: str | os.PathLike[str] | None, overrides: Sequence[str]
    ) -> None:
        self._plan: StudyPlan = load_plan(plan)
        self.results = [RowResult(row) for row in self._plan.rows]
        inputs = [Path(one) for one in (config, plan) if isinstance(one, str | os.PathLike)]
        self.outputs = None if output is None else Outputs.beside(Path(output).expanduser(), inputs)
        self._own_files = {path.resolve() for path in self.outputs or ()}
        self._tables, self._config_folder = load_tables(config, overrides)
        stages = parse_config(self._tables, self._config_folder).stages
        self._needs_model = any(stage.stage_type.requires_model for stage in stages)

    def run(self, jobs: int | None, dask: str | None, progress: Progress | None) -> None:
        """Fill `results`, and write the outputs even if it is interrupted."""
        if jobs is not None and dask is not None:
            raise InputError("a cluster's own workers set how many rows run at once. Give jobs or dask, not both.")
        if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
            raise InputError(f"jobs must be a whole number from 1, not {jobs!r}.")
        journal, tasks = Journal(self.outputs.journal if self.outputs else None), self._make_tasks()
        results = {result.row.name: result for result in self.results}
        fingerprints = {name: fingerprint_of(task, self._own_files) for name, task in tasks.items()}
        for name, fingerprint in fingerprints.items():
            results[name].outcome = journal.earlier_outcome(name, fingerprint)
        # The largest go first, so that no core is left with a long one at the end.
        waiting = sorted((name for name in tasks if not results[name].outcome), key=lambda name: -_size(tasks[name]))
        if len(waiting) < len(tasks):
            log.info("%d of %d rows are done already, and unchanged", len(tasks) - len(waiting), len(results))
        advance = progress or (lambda share: None)
        advance(1 - len(waiting) / len(results))

        work = {name: tasks[name].to_json() for name in waiting}
        runner = run_on_cluster(work, dask) if dask is not None and work else run_locally(work, jobs or usable_cores())
        try:
            with closing(runner):
                for name, answer in runner:
                    outcome = RowOutcome.from_json(answer)
                    journal.add(name, fingerprints[name], outcome)
                    _record_outcome(results[name], outcome)
                    advance(1 / len(results))
        finally:
            if not work or any(results[name].outcome for name in work):  # or else an earlier table is worth more
                self._write()

    def _make_tasks(self) -> Mapping[str, RowTask]:
        """For the rows whose files are there. The others have failed."""
        tasks = {}
        for result in self.results:
            try:
                self._find_files(result)
            except InputError as error:
                _record_outcome(result, RowOutcome(error=str(error)))
                continue
            tasks[result.row.name] = RowTask(
                tables=self._tables,
                config_folder=str(self._config_folder.absolute()),
                working_folder=str(Path.cwd()),
                code=code_digest(),
                train=list(map(str, result.train)),
                test=list(map(str, result.test)),
            )
        return tasks

    def _find_files(self, result: RowResult) -> None:
        result.train, result.test = (
            [path for path in self._plan.find_files(patterns) if path not in self._own_files]
            for patterns in (result.row.train, result.row.test)
        )
        if not result.test or (self._needs_model and not result.train):
            raise InputError(f"its {'train' if result.test else 'test'} cell is empty. Give a path or a pattern.")
        if both := [path for path in result.test if path in result.train]:
            raise InputError(f'"{both[0]}" is in both train and test, which would flatter the model. Keep it in one.')

    def _write(self) -> None:
        if self.outputs:
            write_summary(self.outputs.summary, self.results, f"Study: {self.outputs.table.stem}")
            try:
                write_table(self.outputs.table, self.results)
            except InputError as error:
                raise InputError(
                    f"{error} If a spreadsheet has it open, close that. No finished row is lost."
                ) from None


def _record_outcome(result: RowResult, outcome: RowOutcome) -> None:
    result.outcome = outcome
    if outcome.error is None:
        log.info("%s: %s", result.row.name, "done, with warnings" if outcome.warnings else "done")
    else:
        log.warning("%s failed: %s", result.row.name, outcome.error)


def _size(task: RowTask) -> int:
    return sum(state[0] for state in map(file_state, task.train + task.test) if state)
