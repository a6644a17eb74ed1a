"""Splitting schemes, as data.

Each is a palindrome of weights α that compose a first-order map χ with its adjoint χ*:

    step(h) = … χ*(α₄h) χ(α₃h) χ*(α₂h) χ(α₁h).

χ is the linear flow, then the S_y² flow, then the density flow. In this form a scheme keeps its
order although the local step is itself a splitting. Neighbouring linear flows merge, as do
neighbouring density flows, so a pair of weights costs one pair of transforms.

Strang's leading error has two parts. One accumulates, and is a function of the densities alone,
so the gradient schemes subtract it from the density flow. The other is a change of variables,
which a processed scheme undoes at the start and at each sample.

Sources: H. Yoshida, Phys. Lett. A 150, 262 (1990), solution A at order 6 and D at order 8;
S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142, 313 (2002), methods S6 and S10. The gradient
term is Takahashi and Imada's modified potential, worked out for two condensates.
"""

from dataclasses import dataclass

from mpifvd.parameters.values import SchemeName


@dataclass(frozen=True)
class Scheme:
    """A splitting scheme, whose error over a fixed time falls as the step h to the `order`."""

    order: int
    weights: tuple[float, ...]
    """These are α₁, α₂, …, which add up to 1."""
    gradient: float = 0.0
    """The density flow's energy is lowered by this times h² Σ nᵢ|∇Uᵢ|², where U = Gn + V."""
    processor: float = 0.0
    """A sample takes the local flow for this times h, backward at −h/2 and forward at +h/2."""

    @property
    def stages(self) -> int:
        """The number of pairs of transforms in one step."""
        return len(self.weights) // 2


def _from_leapfrogs(order: int, *outward: float) -> Scheme:
    """Compose Strang steps of the lengths w_m … w₁ w₀ w₁ … w_m, given w₁ … w_m."""
    steps = (*outward[::-1], 1 - 2 * sum(outward), *outward)
    return Scheme(order, tuple(step / 2 for step in steps for _ in range(2)))


def _from_splitting(order: int, *lengths: float) -> Scheme:
    """Convert a palindromic splitting, given its free a₁, b₁, a₂, … of the paper's Eq. (B5)."""
    half = [0.0]
    for length in lengths:
        half.append(length - half[-1])
    half = [*half[1:], 0.5 - sum(half)]
    return Scheme(order, (*half, *half[::-1]))


SCHEMES: dict[SchemeName, Scheme] = {
    "strang": _from_leapfrogs(2),
    "gradient": Scheme(2, (0.5, 0.5), gradient=1 / 24),
    "gradient-processed": Scheme(2, (0.5, 0.5), gradient=1 / 24, processor=1 / 24),
    "yoshida4": _from_leapfrogs(4, 1 / (2 - 2 ** (1 / 3))),
    "yoshida6": _from_leapfrogs(6, -1.17767998417887, 0.235573213359357, 0.784513610477560),
    "yoshida8": _from_leapfrogs(
        8,
        0.102799849391985,
        -1.96061023297549,
        1.93813913762276,
        -0.158240635368243,
        -1.44485223686048,
        0.253693336566229,
        0.914844246229740,
    ),
    "blanes-moan4": _from_splitting(
        4,
        0.0792036964311957,
        0.209515106613362,
        0.353172906049774,
        -0.143851773179818,
        -0.0420650803577195,
    ),
    "blanes-moan6": _from_splitting(
        6,
        0.0502627644003922,
        0.148816447901042,
        0.413514300428344,
        -0.132385865767784,
        0.0450798897943977,
        0.067307604692185,
        -0.188054853819569,
        0.432666402578175,
        0.541960678450780,
    ),
}
