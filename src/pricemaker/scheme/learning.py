"""Line 4 of Algorithm 1: train an ensemble of networks on a dataset."""

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Epoch, Note, Progress
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.settings import Method
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.devices import plan_devices
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.network import Scale, fit_trend, plane
from pricemaker.surrogate.settings import PriceCnn
from pricemaker.surrogate.training import estimate_seconds, train

_FLATTEST = 0.02  # a step's scale is at least this fraction of the mean over the steps
_LARGE_JOB = 1e11  # multiplications in the forward passes of one iteration


class Learner:
    """Trains each iteration's ensemble, or loads it from the journal of a resumed run.

    ``independent`` says whether the follower's steps are independent of each other.
    """

    def __init__(
        self, leader: Leader, independent: bool, method: Method, workspace: Workspace
    ) -> None:
        self._leader, self._independent = leader, independent
        self._method, self._workspace = method, workspace
        self._devices = plan_devices(method.trainer, workspace.pool, workspace.listen)
        self._last: Ensemble | None = None

    def learn(self, number: int, dataset: Dataset, box: Box, *, warm: bool) -> Ensemble:
        """Return the ensemble of iteration ``number``, with its inputs scaled to ``box``.

        If ``warm``, each member continues from its weights of the last iteration.
        """
        journal = self._workspace.journal / f"iteration-{number}"
        bundle = journal.load_or_compute(
            "ensemble", lambda: self._train(number, dataset, box, warm)
        )
        (journal / "unfinished").clear()
        for epoch, losses in enumerate(bundle["losses"].mean(axis=2).tolist(), start=1):
            self._workspace.listen(Epoch(number, epoch, *losses))
        self._last = Ensemble.from_bundle(bundle)
        return self._last

    def _train(self, number: int, dataset: Dataset, box: Box, warm: bool) -> Bundle:
        method, listen = self._method, self._workspace.listen
        job, inputs, outputs, trend = self._job(number, dataset, box)
        if warm and self._last is not None:
            weights = self._last.rescaled(inputs, outputs)
        else:
            weights = np.stack([job.initial_weights(m) for m in range(method.scheme.members)])
        if number == 1:
            self._report_duration(job, weights)
        history: Bundle = {"losses": np.empty((0, 2, len(weights)))}

        def report(losses: Array) -> None:
            history["losses"] = losses
            listen(Progress("Training", len(losses), job.epochs))

        listen(Progress("Training", 0, job.epochs))
        store = self._workspace.journal / f"iteration-{number}" / "unfinished"
        steps, pool = method.trainer.checkpoint_steps, self._workspace.pool
        best = train(job, weights, self._devices, pool, store, steps, report)
        return Ensemble(job.architecture, best, inputs, outputs, trend).to_bundle() | history

    def _report_duration(self, job: TrainingJob, weights: Array) -> None:
        """Tell the user how long training will take, if the job is large."""
        work = job.architecture.multiplications * job.training * job.epochs * len(weights)
        if work > _LARGE_JOB:
            seconds = estimate_seconds(job, weights, self._devices, self._workspace.pool)
            length = f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{seconds / 60:.1f} min"
            self._workspace.listen(
                Note(f"Expect about {length} of training an iteration, and 2 to 6 iterations.")
            )

    def _job(
        self, number: int, dataset: Dataset, box: Box
    ) -> tuple[TrainingJob, Scale, Scale, Array | None]:
        """Return the training job, the scales of inputs and outputs, and any trend removed."""
        method, scheme = self._method, self._method.scheme
        channels, steps = box.lower.shape
        shape = Shape(channels, dataset.outcomes.shape[1], steps, self._independent)
        architecture = method.surrogate.architecture(shape)
        dataset = dataset[np.random.default_rng([method.seed, number]).permutation(len(dataset))]
        training = len(dataset) - int(np.ceil(len(dataset) * scheme.validation_fraction - 1e-9))
        targets, trend = dataset.outcomes, None
        if not architecture.predicts_outcome:
            targets = self._leader.revenue(dataset.decisions, targets)[:, None, None]
        if not isinstance(method.surrogate, PriceCnn) and method.surrogate.detrend:
            trend = fit_trend(dataset.decisions[:training], targets[:training])
            targets = targets - plane(trend, dataset.decisions)
        inputs = Scale(box.centre, _at_least(box.half_width))
        lower, middle, upper = np.quantile(targets, (0.05, 0.5, 0.95), axis=0)  # prices spike
        outputs = Scale(middle, _at_least((upper - lower) / 2))
        job = TrainingJob(
            architecture=architecture,
            inputs=inputs.normalise(dataset.decisions).astype(np.float32),
            targets=outputs.normalise(targets).astype(np.float32),
            training=training,
            epochs=scheme.epochs,
            batch_size=scheme.batch_size,
            loss=method.surrogate.loss,
            optimizer=method.optimizer,
            seed=(method.seed, number),
        )
        return job, inputs, outputs, trend


def _at_least(widths: Array) -> Array:
    """Raise near-zero scales to a floor, so that it is safe to divide by them."""
    return np.maximum(widths, _FLATTEST * widths.mean(axis=1, keepdims=True) + 1e-9)
