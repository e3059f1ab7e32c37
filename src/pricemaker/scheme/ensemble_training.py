"""Train a run's ensembles with its settings, keep them in its journal, and report their epochs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Epoch, Listener, Note, Progress
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.settings import Method
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.checkpoints import history_entries, history_of
from pricemaker.surrogate.devices import plan_devices
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.training import report_history, train

Prepared = tuple[TrainingJob, Array, Callable[[Array], Ensemble]]
"""A job, its members' first weights, and a function from the trained ones to the ensemble."""


class EnsembleTraining:
    """Trains the ensembles of one run, which are numbered from 1, on the run's ``devices``."""

    def __init__(self, method: Method, workspace: Workspace) -> None:
        self._method, self._workspace = method, workspace
        self.devices = plan_devices(method.trainer, workspace.pool, workspace.listen)
        self._is_tried = method.trainer.accelerator == "cpu"  # on another device than the CPU

    def job(
        self, number: int, architecture: Architecture, inputs: Array, targets: Array, **rest: Any
    ) -> TrainingJob:
        """Return the job for normalised samples. The ``rest`` are further fields of it."""
        method = self._method
        if not self._is_tried and (obstacle := architecture.gpu_obstacle()):
            on_cpu = method.trainer.model_copy(update={"accelerator": "cpu"})
            self.devices = plan_devices(on_cpu, self._workspace.pool)
            self._workspace.listen(Note(f"{obstacle} Until then, it is trained on the CPU."))
        self._is_tried = True
        if (own := architecture.label_weights(inputs, targets)) is not None:
            rest["label_weights"] = (own * rest.get("label_weights", 1)).astype(np.float32)
        return TrainingJob(
            architecture=architecture,
            inputs=inputs.astype(np.float32),
            targets=targets.astype(np.float32),
            epochs=method.scheme.epochs,
            batch_size=method.scheme.batch_size,
            loss=method.surrogate.loss,
            optimizer=method.optimizer,
            seed=(method.seed, number),
            trainer=method.trainer,
            callbacks=tuple(method.callbacks.values()),
            folder=(self._workspace.journal / f"iteration-{number}").folder,
            **rest,
        )

    def initial_weights(self, job: TrainingJob) -> Array:
        return np.stack([job.initial_weights(m) for m in range(self._method.scheme.members)])

    def ensemble(self, number: int, prepare: Callable[[], Prepared]) -> tuple[Ensemble, Array]:
        """Return an ensemble from the journal, or else train it, and its history.

        That has the training loss, validation loss and learning rate, as (epochs, 3, members).
        """
        method, workspace = self._method, self._workspace
        journal = workspace.journal / f"iteration-{number}"
        epochs = _EpochEvents(number, method.scheme.epochs, method.scheme.members, workspace.listen)

        def compute() -> Bundle:
            job, weights, finish = prepare()
            workspace.listen(Progress("Training", 0, job.epochs))
            store = journal / "unfinished"
            best, history = train(job, weights, self.devices, workspace.pool, store, epochs.add)
            return finish(best).to_bundle() | history_entries(history)

        bundle = journal.load_or_compute("ensemble", compute)
        (journal / "unfinished").clear()
        epochs.finish(history := history_of(bundle))
        return Ensemble.from_bundle(bundle, method.surrogate.code), history


class _EpochEvents:
    """Turns the members' reports, which come in any order, into one event for each epoch of each.

    The mean of an epoch follows once all members have reported it, or else at the end.
    """

    def __init__(self, iteration: int, epochs: int, members: int, listen: Listener) -> None:
        self._iteration, self._epochs, self._members = iteration, epochs, members
        self._listen, self._told = listen, 0
        self._values: dict[int, dict[int, list[float]]] = {}  # by epoch and member

    def add(self, member: int, epoch: int, values: list[float], logged: dict[str, float]) -> None:
        known = self._values.setdefault(epoch, {})
        if member not in known:
            known[member], self._told = values, self._told + 1
            train_loss, validation_loss, rate = values
            self._listen(
                Epoch(self._iteration, epoch, train_loss, validation_loss, rate, member + 1, logged)
            )
            self._listen(Progress("Training", self._told // self._members, self._epochs))
            if len(known) == self._members:
                self._tell_mean(epoch)

    def finish(self, history: Array) -> None:
        """Send what is still due of the ``history``, as after a resume or an early stop."""
        report_history(history, self.add)
        for epoch, known in sorted(self._values.items()):
            if len(known) < self._members:
                self._tell_mean(epoch)

    def _tell_mean(self, epoch: int) -> None:
        means = np.mean([values for _, values in sorted(self._values[epoch].items())], axis=0)
        self._listen(Epoch(self._iteration, epoch, *means.tolist()))
