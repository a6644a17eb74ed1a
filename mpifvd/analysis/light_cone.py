"""Where and when the bubble in a picture of space and time began."""

import numpy as np
from scipy import ndimage

from mpifvd.arrays import Reals


def find_apex(cos: Reals, frame: int, smoothing: float) -> tuple[int, int] | None:
    """Find the frame and site at which the widest patch of true vacuum at `frame` first appeared.

    `cos` is shaped (frames, sites) on a ring, and is smoothed over `smoothing` sites. The result
    is None if there is no patch.
    """
    sites = cos.shape[1]
    true = ndimage.gaussian_filter1d(cos[: frame + 1], smoothing, axis=1, mode="wrap") > 0
    if not true[frame].any():
        return None
    depth = ndimage.distance_transform_edt(np.tile(true[frame], 3))[sites : 2 * sites]
    shift = sites // 2 - int(np.argmax(depth))
    patches, _ = ndimage.label(np.roll(true, shift, axis=1))
    frames, places = np.nonzero(patches == patches[frame, sites // 2])
    first = int(frames.min())
    return first, (int(np.median(places[frames == first])) - shift) % sites
