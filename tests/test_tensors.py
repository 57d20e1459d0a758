"""Other libraries' CPU tensors go in and out through DLPack."""

import warnings

import numpy as np
import pytest

import fastphase
from fastphase._internal import arguments
from objects import gaussian

X = gaussian((16, 20), 8, (2, 3))
Y = fastphase.measure(X)


@pytest.fixture(params=["array_api_strict", "torch", "jax.numpy"])
def library(request):
    module = pytest.importorskip(request.param)
    if request.param == "jax.numpy":
        pytest.importorskip("jax").config.update("jax_enable_x64", True)
    return module


def test_results_come_back_in_kind(library):
    y = library.asarray(Y)
    result = fastphase.retrieve(y, X.shape, valid=y > 0, start=library.asarray(X))
    assert type(result.x) is type(y)
    assert type(fastphase.measure(result.x)) is type(y)
    assert fastphase.relative_error(result.x, X) < 1e-7
    batch = fastphase.retrieve_batch(library.stack([0 * y, y]), X.shape)
    assert [(r.status, type(r.x)) for r in batch] == [("failed", type(y)), ("exact", type(y))]


def test_two_measurements_come_back_in_kind(library):
    light = fastphase.design_illumination(library.asarray(abs(X)))
    y = library.asarray(fastphase.measure(light * X))
    result = fastphase.retrieve_illuminated(y, library.asarray(abs(X)), light)
    assert type(result.x) is type(y)
    assert fastphase.relative_error(result.x, X) < 1e-7


def test_nothing_is_copied_on_the_way_in_or_out(library, monkeypatch):
    y = library.asarray(Y)
    assert np.shares_memory(arguments.host_array("y", y), np.from_dlpack(y))

    written = []
    give = fastphase._internal.exchange.Exchange.give
    monkeypatch.setattr(
        fastphase._internal.exchange.Exchange,
        "give",
        lambda self, x: give(self, written.append(x) or x),
    )
    x = fastphase.retrieve(y, X.shape).x
    assert np.shares_memory(arguments.host_array("x", x), written[0])


def test_jax_without_64_bits_is_warned_of():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", False)
    y = jax.numpy.asarray(Y.astype(np.float32))
    with pytest.warns(UserWarning, match="rounded it to complex64"):
        fastphase.retrieve(y, X.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fastphase.retrieve(y, X.shape, precision="single").x.dtype == np.complex64
