"""``Problem``: what a run works on, with a task for each stage."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from pricemaker.runtime.events import Listener, Note, Planned
from pricemaker.scheme.plan import Plan
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings


class Problem(ABC):
    """Each stage's method checks all that it can before any solve, and returns the task.

    ``RunSettings`` refuses a stage that the problem does not have.
    """

    def __init__(self, settings: RunSettings, listen: Listener) -> None:
        self.settings, self._listen = settings, listen

    def task(self) -> Task:
        """Return the task of the stage that the settings name."""
        return {"search": self.bid, "dataset": self.dataset, "fit": self.fit}[self.settings.stage]()

    @abstractmethod
    def bid(self) -> Task:
        """Return the task of finding the best decision, and verifying it."""

    def dataset(self) -> Task:
        """Return the task of labelling samples for a network."""
        raise NotImplementedError

    def fit(self) -> Task:
        """Return the task of training one ensemble on such samples, and scoring it."""
        raise NotImplementedError

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            self._listen(Note(note))

    def planned(self, phases: Iterable[str], search: Plan | None) -> Planned:
        """Return the run's plan, and tell the user of settings that its ``search`` does not use."""
        self.tell(search.notes() if search else ())
        return Planned(tuple(phases), search.method.surrogate.name if search else None)
