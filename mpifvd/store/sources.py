"""A stored ensemble as the analysis takes it."""

from dataclasses import replace
from typing import NamedTuple

from mpifvd.parameters.schema import Parameters
from mpifvd.physics.case import Case
from mpifvd.store.reader import Result, StoredEnsemble


class Source(NamedTuple):
    """One ensemble of one file, with the parameters under which it is to be analysed."""

    result: Result
    ensemble: StoredEnsemble
    parameters: Parameters

    @property
    def case(self) -> Case:
        return replace(self.ensemble.case, parameters=self.parameters)

    @property
    def noise(self) -> str:
        """A name for the random numbers. Where it agrees, trajectory i has the same ones."""
        draws, attributes = self.parameters.ensemble, self.ensemble.attributes
        if digest := self.result.attributes.get("initial_file_sha256"):
            # A bath goes on drawing after the given field.
            return f"{digest} {draws.seed}" if attributes.get("damping") else str(digest)
        return f"{draws.seed} {'' if draws.shared_noise else attributes['identity']}"
