"""Every setting is declared here, once. `declaration.Setting` explains what can be said of it.

A new setting needs only its declaration. If it is a `Scan`, it also needs a field of the same name
and default in `values.System` for [physics], in `values.Trap` for [trap], or else in
`physics.case.Case`. A stored study that is older than a setting has it at its default.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr

from mpifvd.errors import SettingError
from mpifvd.parameters.declaration import (
    KindSection,
    Section,
    Setting,
    as_typed,
    declared_in,
    setting,
)
from mpifvd.parameters.states import STATES, listing
from mpifvd.parameters.types import (
    Choice,
    Count,
    Coupling,
    Detuning,
    Energy,
    Epsilon,
    FileName,
    Knots,
    Lambda,
    Length,
    PerAxis,
    Quantity,
    Real,
    Scan,
    Several,
    StateName,
    StopLevel,
    SurvivalWindow,
    Switch,
    Threshold,
    Time,
    TimeWindow,
)
from mpifvd.parameters.values import (
    Background,
    Engine,
    Model,
    Precision,
    Sampling,
    SchemeName,
    TrapReference,
    TrapShape,
)

MAX_SITES = 2**24
MAX_TRAP_SITES = 4096
MAX_TRAJECTORIES = 10**7
MAX_ENSEMBLES = 1000
_FEWEST_SAMPLES = 20


class LaboratorySection(Section):
    """This fixes the code units. Any setting with a unit then takes a quantity, such as "60 um"."""

    is_optional = True
    on_resuming = "free"  # What it fixes is compared in code units.
    splits_pools = False

    atom: str | None = setting(
        None, "The atoms are of this bosonic alkali.", see="laboratory.md", example="K-41"
    )
    mass: Quantity | None = setting(None, "In place of atom, this is their mass.", example="174 u")
    scattering_lengths: Several[Quantity] | None = setting(
        None,
        "These are a11, a12 and a22, or one for the ideal mixture. They fix physics.g11, g12 and "
        "g22, with g = (g11 + g22)/2.",
        example="60.24 a0",
    )
    healing_length: Quantity | None = setting(
        None,
        "This is ξ. Give two of ξ, trap_frequency and density, or in a box one. They fix "
        "initial.nbar.",
        example="0.255 um",
    )
    energy_scale: Quantity | None = setting(None, "In place of ξ, this is gn.", example="182 nK")
    trap_frequency: Several[Quantity] | None = setting(
        None, "A tight trap of this frequency holds the axes that are lacking.", example="5 kHz"
    )
    density: Several[Quantity] | None = setting(
        None,
        "One species, as the mean of the two, has this many atoms per length, area or volume.",
        example="40 / um",
    )
    atom_number: Several[Annotated[Real, Field(gt=0, le=1e15)]] | None = setting(
        None, "In place of density, and without [trap], it has this many atoms.", example=5000
    )
    rabi_frequency: Several[Quantity] | None = setting(
        None, "This is the mean Rabi frequency, which fixes physics.epsilon.", example="19 Hz"
    )
    rabi_modulation: Several[Quantity] | None = setting(
        None, "It is modulated with this amplitude, which fixes physics.lambda.", example="258 kHz"
    )


class PhysicsSection(Section):
    """These are the constants of the Hamiltonian."""

    case_part = "system"

    epsilon: Scan[Epsilon] = setting(
        (2.5e-3,),
        "The two species are coupled with this mean strength, over gn.",
        symbol="ε",
        always_in_draws=True,
    )
    lambda_: Scan[Lambda] = setting(
        (math.sqrt(2),),
        "The coupling is modulated with this strength. A false vacuum needs a little more than 1.",
        key="lambda",
        symbol="λ",
        always_in_draws=True,
    )
    omega: Annotated[Real, Field(ge=1e-3, le=1e7)] = setting(
        680.0, "The modulation has this angular frequency.", unit="c/ξ", symbol="ω"
    )
    g11: Scan[Coupling] = setting(
        (1.0,),
        "Atoms of species 1 interact with this strength.",
        see="mixtures.md",
        unit="g",
        label="g₁₁",
        always_in_draws=True,
    )
    g22: Scan[Coupling] = setting(
        (1.0,),
        "Atoms of species 2 interact with this strength.",
        unit="g",
        label="g₂₂",
        always_in_draws=True,
    )
    g12: Scan[Annotated[Real, Field(ge=-10, le=10)]] = setting(
        (0.0,),
        "The two species interact with this strength.",
        unit="g",
        label="g₁₂",
        always_in_draws=True,
    )
    detuning: Scan[Detuning] = setting(
        (0.0,),
        "An atom of species 1 has this much more energy than one of species 2.",
        see="protocols.md#a-constant-detuning",
        unit="gn/ħ",
        symbol="Δ",
    )


class LatticeSection(Section):
    """The fields live on a periodic line, rectangle or box."""

    length: PerAxis[Length] = setting(
        (500.0,),
        "The lattice has this length, or [Lx, Ly] in a plane, or [Lx, Ly, Lz] in a box.",
        see="two-dimensions.md",
        unit="ξ",
    )
    sites: PerAxis[Annotated[Count, Field(ge=4, le=MAX_SITES)]] = setting(
        (2048,),
        "The lattice has this many sites, or [Nx, Ny], or [Nx, Ny, Nz]. Powers of two are fastest.",
        example=1024,
    )


class TrapSection(Section):
    """A trap is an external potential. Without one, the atoms fill a ring."""

    is_optional = True
    column_prefix = "trap_"
    case_part = "trap"

    shape: Choice[TrapShape] = setting(
        "none",
        'The shape is "none", "box", "disc" (in a plane), "harmonic" or "table".',
        see="traps.md",
        example="box",
    )
    reference: Choice[TrapReference] | None = setting(
        None,
        'The density is nbar at the "peak" or at the "centre". Use "centre" with a trench.',
        default_if_used="peak",
        shapes=("box", "disc", "harmonic", "table"),
    )
    size: Scan[Length] | None = setting(
        None,
        "A box's walls are this far apart along every axis, or a disc has this diameter.",
        unit="ξ",
        label="size of the box",
        by_default="0.9 of the shortest length, or less to fit the walls",
        example=450.0,
        shapes=("box", "disc"),
        always_in_draws=True,
    )
    wall_height: Scan[Annotated[Energy, Field(gt=1)]] | None = setting(
        None,
        "The walls are this high.",
        unit="gn",
        label="height of the walls",
        default_if_used=(20.0,),
        shapes=("box", "disc"),
        always_in_draws=True,
    )
    wall_width: Scan[Length] | None = setting(
        None,
        "The walls rise over this distance.",
        unit="ξ",
        label="width of the walls",
        default_if_used=(1.0,),
        shapes=("box", "disc"),
        always_in_draws=True,
    )
    trench_depth: Scan[Energy] | None = setting(
        None,
        "The trench along the walls is this deep.",
        unit="gn",
        label="depth of the trench",
        default_if_used=(0.0,),
        shapes=("box", "disc"),
        always_in_draws=True,
    )
    trench_width: Scan[Length] | None = setting(
        None,
        "The trench along the walls is this wide.",
        unit="ξ",
        label="width of the trench",
        default_if_used=(4.0,),
        shapes=("box", "disc"),
        always_in_draws=True,
    )
    radius: Scan[Length] | None = setting(
        None,
        'A "harmonic" trap has this Thomas-Fermi radius.',
        unit="ξ",
        label="Thomas-Fermi radius",
        by_default="50, or 0.3 of the shortest length if that is less",
        example=50.0,
        shapes=("harmonic",),
        always_in_draws=True,
    )
    file: FileName | None = setting(
        None,
        'For the shape "table", this file lists the potential against x, or is a .npy array of it.',
        example="v.csv",
        shapes=("table",),
        on_resuming="may move",
    )
    transverse_frequency: Scan[Annotated[Real, Field(ge=1e-3, le=1e4)]] | None = setting(
        None,
        "Every axis but the first has a harmonic trap of this angular frequency. The shape then "
        "acts along the first alone.",
        see="three-dimensions.md",
        unit="c/ξ",
        symbol="ω⊥",
        example=1.3,
        shapes=("none", "box", "harmonic", "table"),
    )

    @property
    def is_used(self) -> bool:
        """Whether there is any external potential."""
        return self.shape != "none" or self.transverse_frequency is not None


class InitialSection(Section):
    """Trajectories start from this state."""

    nbar: Scan[Annotated[Real, Field(gt=0)]] = setting(
        (35.0,),
        "Each species has this many atoms per healing length ξ, or per ξ² or ξ³ in two or three "
        "dimensions.",
        symbol="n̄",
        example=(10, 20, 30),
        always_in_draws=True,
    )
    filling: Scan[Annotated[Real, Field(ge=0.01, le=10)]] = setting(
        (1.0,),
        "The atoms are this many times their nominal number, in an unchanged apparatus.",
        see="laboratory.md#atom-numbers-that-vary",
    )
    background: Choice[Background] = setting(
        "antiphase",
        'The noise is added to the "antiphase" false vacuum, the "ground" state, or a '
        'ferromagnet\'s state "up", with more of species 1, or "down".',
        see="mixtures.md#backgrounds",
    )
    state: Scan[Choice[StateName]] = setting(
        ("vacuum",),
        f'The noise is {listing()}. A "classical" field has no half quantum.',
        by_default='"vacuum"; in a bath: "classical"',
        see="method.md#initial-states",
        always_in_draws=True,
        only_for_sampling=True,
    )
    sampling: Scan[Choice[Sampling]] | None = setting(
        None,
        'The noise x + iy makes the field 1 + x + iy if this is "linear", as in the paper, or '
        '(1 + x) exp(iy) if it is "density-phase", which has no false ripple in the density.',
        by_default='"linear"; classical state: "density-phase"',
        see="method.md#initial-states",
        example="density-phase",
        advised=True,
        only_for_sampling=True,
    )
    temperature: Scan[Energy] = setting(
        (0.0,),
        "The fluctuations have this temperature.",
        unit="gn",
        symbol="T̄",
        always_in_draws=True,
        only_for_sampling=True,
    )
    cutoff: Scan[Annotated[Real, Field(gt=0, le=1e6)]] = setting(
        (3.217,),
        "Modes up to this wavenumber get noise. Keep it to half the Nyquist wavenumber.",
        unit="1/ξ",
        always_in_draws=True,
        only_for_sampling=True,
    )
    file: FileName | None = setting(
        None,
        "This file gives the fields in place of sampling, as psi with the shape "
        "(trajectories, 2, *sites).",
        see="initial-fields.md",
        example="start.h5",
        on_resuming="may move",
    )

    def samplings_of(self, state: str) -> tuple[Sampling, ...]:
        """Return the ways in which a state is sampled. Given fields ignore the setting."""
        return (None if self.file else self.sampling) or (STATES[state].default_sampling,)


class BathSection(Section):
    """A thermal bath holds the modes up to initial.cutoff at initial.temperature."""

    is_optional = True

    damping: Scan[Annotated[Real, Field(ge=0, le=10)]] = setting(
        (0.0,),
        "The bath damps the field with this strength. With 0 there is no bath.",
        see="bath.md",
        symbol="η",
        label="damping η",
        example=0.03,
    )


class ProtocolSection(Section):
    """A protocol changes the constants in time, from the initial state of [physics]."""

    is_optional = True
    column_prefix = "protocol_"
    case_part = "protocol"

    time: Knots[Annotated[Real, Field(ge=0, le=1e9)]] | None = setting(
        None,
        "The knots are at these times, with straight lines between them. A repeated time is a "
        "jump. Before the first the values are those of [physics], and after the last they stay.",
        see="protocols.md",
        unit="ξ/c",
        example=(0, 100),
    )
    epsilon: Knots[Epsilon] | None = setting(
        None,
        "The mean coupling has these values at the knots.",
        by_default="physics.epsilon",
        example=(2.5e-3, 2e-3),
    )
    lambda_: Knots[Lambda] | None = setting(
        None,
        "The strength of the modulation has these values at the knots.",
        key="lambda",
        by_default="physics.lambda",
        example=(1.4, 1.3),
    )
    detuning: Knots[Detuning] | None = setting(
        None,
        "The detuning has these values at the knots.",
        unit="gn/ħ",
        by_default="physics.detuning",
        example=(0, 0.01),
    )
    final_detuning: Scan[Detuning] | None = setting(
        None,
        "This replaces the detuning at the last knot, so that the end of a ramp can be scanned.",
        unit="gn/ħ",
        label="final detuning Δ",
        example=0.01,
    )


class EvolutionSection(Section):
    """These settings choose the equations of motion, how they are stepped, and for how long."""

    model: Choice[Model] = setting(
        "averaged",
        'The "averaged" model averages over the modulation, the "driven" one resolves it, and the '
        '"stroboscopic" one follows it with long steps.',
        see="method.md#three-models",
    )
    scheme: Choice[SchemeName] | None = setting(
        None,
        'The splitting is "strang", "gradient" (as good at a longer step), "gradient-processed", '
        '"yoshida4", "yoshida6", "yoshida8", "blanes-moan4" or "blanes-moan6".',
        see="method.md#time-stepping",
        by_default='"strang"; driven: "yoshida8"; stroboscopic: "blanes-moan4"',
        example="strang",
    )
    precision: Choice[Precision] | None = setting(
        None,
        'The arithmetic is in "single" or "double" precision.',
        by_default='"single"; driven and stroboscopic: "double"',
        example="single",
    )
    engine: Choice[Engine] = setting(
        "fftw",
        'The "fftw" engine serves every lattice. The "fused" one gives the same answer sooner, '
        "where the sites along each axis are a product of twos and threes.",
        see="method.md#two-engines",
        by_default='"fused" in a plane or a box that it serves, and otherwise "fftw"',
        splits_pools=False,
    )
    dt: Time | None = setting(
        None,
        "A step lasts this long, or less so that it divides sample_interval. The driven model "
        "ignores it.",
        see="method.md#stable-steps",
        unit="ξ/c",
        by_default="the longest stable power of two, up to 1/16",
        example=0.0625,
    )
    steps_per_period: Annotated[Count, Field(ge=1, le=4096)] | None = setting(
        None,
        "The driven model takes this many steps in a period, and at least 3. An odd number is far "
        "more accurate.",
        default_if_used=16,
        splits_pools=False,  # The step that it gives does so, under dt.
    )
    duration: Time = setting(
        3000.0, "A trajectory runs for at most this long.", unit="ξ/c", on_resuming="may grow"
    )
    sample_interval: Time = setting(
        1.0,
        "Samples are this far apart. The driven and stroboscopic models round it to the nearest "
        "whole number of periods.",
        unit="ξ/c",
    )
    order_parameter: Choice[Literal["cos", "magnetisation"]] = setting(
        "cos",
        'Samples are of the mean "cos" of the relative phase, or of the "magnetisation" '
        "±(N₁ − N₂)/(N₁ + N₂), with the sign that makes it start negative.",
        see="mixtures.md#the-order-parameter",
    )
    stop_above: StopLevel = setting(
        0.0,
        "A trajectory ends at its first sample above this, or never if it is false.",
        by_default="0.0; with no decay to watch: false",
    )


class EnsembleSection(Section):
    """These settings give the number of trajectories and their random numbers."""

    splits_pools = False

    trajectories: Annotated[Count, Field(ge=1, le=MAX_TRAJECTORIES)] = setting(
        1024, "Each ensemble has this many trajectories.", example=512, on_resuming="may grow"
    )
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = setting(
        0, "The random numbers start from this seed.", only_for_sampling=True
    )
    shared_noise: bool = setting(
        False, "If true, trajectory i has the same draws in every ensemble.", only_for_sampling=True
    )


class RareSection(KindSection):
    """This estimates the chance of passing analysis.threshold within the duration, however rare."""

    jobs = "repeats"
    fixes = ("ensemble.trajectories", "evolution.duration", "analysis.threshold")

    repeats: Annotated[Count, Field(ge=1, le=10**6)] | None = setting(
        None,
        "Each ensemble has this many independent estimates, with ensemble.trajectories samples at "
        "each level.",
        see="rare-decays.md",
        default_if_used=8,
        on_resuming="may grow",
    )
    keep_fields: bool | None = setting(
        None,
        "Keep the initial fields of the last level that decay.",
        default_if_used=False,
        on_resuming="may grow",
    )

    def check(self, parameters: "Parameters") -> None:
        if parameters.analysis.threshold == "adaptive":
            raise SettingError(
                "analysis.threshold",
                "must be a number with [rare], which finds the chance of passing it. Try -0.8 on "
                "the paper's ring.",
            )
        if parameters.initial.file:
            raise SettingError(
                "initial.file",
                "cannot be used with [rare], which draws its own fields. Remove one.",
            )
        if any(parameters.bath.damping):
            raise SettingError(
                "bath.damping",
                "cannot be used with [rare], which searches the initial noise alone. Remove one of "
                "them. In a bath, the column hazard gives a rate even when few trajectories decay.",
            )
        if (samples := parameters.ensemble.trajectories) < _FEWEST_SAMPLES:
            raise SettingError(
                "ensemble.trajectories",
                f"= {samples} is too few for [rare], which keeps a tenth of them at each level. It "
                f"needs {_FEWEST_SAMPLES}, and 1000 is usual.",
            )


class AnalysisSection(Section):
    """These settings turn the traces of the order parameter into a rate."""

    on_resuming = "free"

    threshold: Threshold = setting(
        "adaptive",
        'This level counts as decay. If it is "adaptive", the traces decide.',
        see="analysis.md",
        column="analysis_threshold",
    )
    crossing_fraction: Annotated[Real, Field(ge=0, lt=1)] = setting(
        0.01, "This share of the trajectories may fall back through the adaptive threshold."
    )
    crossing_window: Time | None = setting(
        None,
        "A fall back through the threshold counts if it comes within this time.",
        unit="ξ/c",
        by_default="π over the false vacuum's mass",
        example=31.4,
    )
    fit_window: SurvivalWindow | None = setting(
        None,
        "The rate is fitted between these survival probabilities.",
        by_default="[0.5, 0.01]; white noise: [0.2, 0.01]",
        example=(0.5, 0.01),
    )
    time_window: TimeWindow | None = setting(
        None,
        "The hazard is measured between these times.",
        see="which-rate.md",
        unit="ξ/c",
        by_default="the times of the fit, or without one the whole run",
        example=(300, 2000),
    )


class OutputSection(Section):
    """These settings name the result file, and what it keeps beside the order parameter.

    A `Switch` turns on the module of the same name in `mpifvd.simulation.observers`.
    """

    splits_pools = False

    file: FileName | None = setting(
        None,
        "The result goes to this file, relative to the working directory.",
        by_default="the parameter file's stem with .h5",
        example="result.h5",
        on_resuming="free",
    )
    writer: Choice[Literal["auto", "serial"]] = setting(
        "auto",
        'With "serial", rank 0 writes even if HDF5 is parallel.',
        see="clusters.md#parallel-hdf5",
        on_resuming="free",
    )
    checkpoint_interval: Time = setting(
        600.0,
        "Trajectories in flight are saved this often, so that a kill loses no more of them.",
        unit="s",
        see="clusters.md#stopping-and-resuming",
        on_resuming="free",
    )
    snapshots: Annotated[Count, Field(ge=0, le=MAX_TRAJECTORIES)] = setting(
        0,
        "Keep whole fields for this many of each ensemble's first trajectories.",
        on_resuming="may grow",
    )
    snapshot_interval: Time = setting(
        10.0, "Snapshots are this far apart.", unit="ξ/c", only_with="output.snapshots"
    )
    spectra: Switch = setting(False, "Keep binned power spectra of every trajectory.")
    spectrum_interval: Time = setting(
        50.0, "Spectra are this far apart.", unit="ξ/c", only_with="output.spectra"
    )
    spectrum_bins: Annotated[Count, Field(ge=1, le=4096)] = setting(
        24, "A spectrum has this many bins.", only_with="output.spectra"
    )
    charges: Switch = setting(False, "Keep the Klein-Gordon energy and momentum at each sample.")
    mean_phase: Switch = setting(
        False, "Keep the uniform relative phase at each sample, for the effective mass."
    )
    bubbles: Switch = setting(
        False, "Keep each first bubble's place, time, wall speed and profile.", see="bubbles.md"
    )


class Parameters(Section):
    """The checked settings of a study, with one attribute for each section of a parameter file.

    Get one from `load_parameters`. It is frozen, and serves wherever a parameter file does. A
    setting is read as in `parameters.evolution.duration`, in code units (m = ξ = c = ħ = gn = 1).
    One that can be scanned, or has an entry for each axis, is always a tuple. One that does not
    apply, or whose default is left to the run, is None. `physics.lambda` is spelt `lambda_`.

    Attributes:
        laboratory: What fixes the code units, if anything, as text with its units.
        physics: The constants of the Hamiltonian.
        lattice: The lengths and the numbers of sites.
        trap: The external potential, if any.
        initial: The density and the initial fluctuations, or a file of fields.
        bath: The damping by a thermal bath, if any.
        protocol: The changes of ε, λ and the detuning in time, if any.
        evolution: The model, its time step and the duration.
        ensemble: The number of trajectories and their seed.
        rare: The repeats of a rare-event estimate, if the study is one.
        analysis: The threshold of decay and the window of the fit.
        output: The result file and the extra outputs.
    """

    laboratory: LaboratorySection = LaboratorySection()
    physics: PhysicsSection = PhysicsSection()
    lattice: LatticeSection = LatticeSection()
    trap: TrapSection = TrapSection()
    initial: InitialSection = InitialSection()
    bath: BathSection = BathSection()
    protocol: ProtocolSection = ProtocolSection()
    evolution: EvolutionSection = EvolutionSection()
    ensemble: EnsembleSection = EnsembleSection()
    rare: RareSection = RareSection()
    analysis: AnalysisSection = AnalysisSection()
    output: OutputSection = OutputSection()

    _typed: dict[str, Any] = PrivateAttr(default_factory=dict)
    """This has the text of each quantity, and None for each setting that [laboratory] fixed."""

    def settings(self) -> dict[str, Any]:
        """List every setting that has a value.

        Returns:
            The values by `section.key`, as they would be typed: one entry stands alone, and
            several make a list. `load_parameters` accepts the mapping.
        """
        return self._flattened(only_given=False)

    def given(self) -> dict[str, Any]:
        """List the settings that were given, and not left to their defaults.

        Returns:
            The values by `section.key`, in the form that `settings` has, but a quantity keeps its
            unit. What [laboratory] fixes is left out.
        """
        given = ((k, self._typed.get(k, v)) for k, v in self._flattened(only_given=True).items())
        return {key: value for key, value in given if value is not None}

    def _flattened(self, *, only_given: bool) -> dict[str, Any]:
        return {
            f"{name}.{key}": as_typed(value)
            for name, section in self
            for key, value in section.model_dump(
                by_alias=True, exclude_none=True, exclude_unset=only_given
            ).items()
        }


SECTIONS: dict[str, type[Section]] = {name: type(section) for name, section in Parameters()}

SETTINGS: dict[str, Setting] = {
    one.name: one for name, section in SECTIONS.items() for one in declared_in(name, section)
}
"""This holds every declaration by `section.key`, in the order above."""

KEYS: dict[str, tuple[str, ...]] = {
    name: tuple(one.key for one in SETTINGS.values() if one.section == name) for name in SECTIONS
}

SCANNED: list[Setting] = [one for one in SETTINGS.values() if one.scanned]
KINDS = {name: section for name, section in SECTIONS.items() if issubclass(section, KindSection)}


def kind_name(parameters: Parameters) -> str:
    """Return the name of the study's kind, which is "decay" unless a `KindSection` is given."""
    used = (name for name in KINDS if any(v is not None for _, v in getattr(parameters, name)))
    return next(used, "decay")


def job_setting(parameters: Parameters) -> Setting:
    """Return the setting that counts each ensemble's jobs. Its key is what they are called."""
    name = kind_name(parameters)
    return SETTINGS[f"{name}.{KINDS[name].jobs}" if name in KINDS else "ensemble.trajectories"]


def unused_settings(given_fields: bool, in_bath: bool) -> list[Setting]:
    """Return the settings that given fields leave without effect. A bath uses some of them."""
    sampling = [one for one in SETTINGS.values() if given_fields and one.only_for_sampling]
    return [one for one in sampling if not in_bath or one.key in ("state", "sampling")]
