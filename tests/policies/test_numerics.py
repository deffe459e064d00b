"""Our two numerical routines, against SciPy's."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gammainc

from freshcdn._policies.theory.limits import decaying
from freshcdn._policies.theory.roots import root


@pytest.mark.parametrize("power", range(4))
def test_the_decaying_integral_keeps_its_digits_at_any_rate(power):
    rate = np.geomspace(1e-20, 1e20, 2000)
    exact = math.factorial(power) * gammainc(power + 1, 3 * rate) / rate ** (power + 1)
    np.testing.assert_allclose(decaying(power, rate, 3.0), exact, rtol=1e-13)
    assert decaying(power, np.zeros(1), 3.0) == pytest.approx(3 ** (power + 1) / (power + 1))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x**3 - 2,
        lambda x: 1e-50 - x,
        lambda x: x**0.5 - 1e-20,
        lambda x: (x > 0.3) - 0.5,
        lambda x: x,
    ],
    ids=["steep", "tiny", "flat", "step", "at an end"],
)
def test_a_root_is_found_to_the_last_digits(function):
    exact = brentq(function, 0, 1e12, xtol=1e-300, maxiter=500)
    assert root(function, 0, 1e12) == pytest.approx(exact, rel=1e-14, abs=0)
