"""Every stream of random numbers behind a result. Changing one changes users' draws.

A stream has the seed, the case's identity unless the noise is shared, and a key of 64 bits.
Initial fields have the keys below 2⁶³. A bath and a rare-event estimate both count on from there,
which is safe because no case has both. A new stream needs a fifth word, after the key.
"""

import numpy as np

from mpifvd.physics.case import Case

_PAST_THE_FIELDS = 2**63


def field_stream(case: Case, trajectory: int) -> np.random.Generator:
    """Return the generator behind a trajectory's initial field."""
    return _stream(case, trajectory)


def bath_stream(case: Case, trajectory: int) -> np.random.Generator:
    """Return the generator behind the key of the noise that a trajectory feels in a bath."""
    return _stream(case, _PAST_THE_FIELDS + trajectory)


def proposal_stream(case: Case, repeat: int, proposal: int) -> np.random.Generator:
    """Return the generator behind one proposal of a rare-event estimate."""
    return _stream(case, _PAST_THE_FIELDS + (repeat << 32) + proposal)


def _stream(case: Case, key: int) -> np.random.Generator:
    draws = case.parameters.ensemble
    identity = 0 if draws.shared_noise else int(case.identity, 16)
    words = [*divmod(identity, 2**64), draws.seed, key]
    # Fixed-width words, so that no two keys can run together into the same entropy.
    entropy = [part for word in words for part in divmod(word, 2**32)]
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy)))
