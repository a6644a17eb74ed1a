"""Pure functions of arrays and frozen parameters, in code units: m = ξ = c = ħ = gn = 1.

"The paper" is Jenkins et al. 2023, arXiv:2307.02549. Its equations are here:

    (2), (4)-(6)    the driven and the averaged energy      hamiltonian
    (7)             the relative phase φ/φ₀                 observables.coherence
    (9)             the speed of light c                    klein_gordon.light_speed
    (10)            the potential U(φ)                      hamiltonian.klein_gordon_potential
    (11)            the false vacuum's mass                 hamiltonian.false_vacuum_mass
    (12)            the power spectrum                      observables.power_spectra
    (16)            the quadratic energy                    bogoliubov.ring_stiffness
    (20)            the dispersion relation                 bogoliubov.relative_mode_frequency
    (22)            the instanton's rate                    semiclassical.bounce
    (25)            the Klein-Gordon charges                observables.klein_gordon_charges
    (26)            the thermal factor                      parameters.states
    (A1), (A2)      the coefficients u and v                bogoliubov.ring_modes
    (A6)            the random amplitudes                   initial
    (B3), (B4)      the local and the linear substep        solver.kernels
    (B5)            the splitting                           solver.schemes
    (B6)            the atom number and the momentum        observables.atom_number, momentum

The paper leaves a thermal bath open. Its equation is in `bath`.
"""
