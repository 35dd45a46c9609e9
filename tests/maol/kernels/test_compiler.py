import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maol.kernels.compiler import compile_kernel, lanes

WIDTH = lanes(np.float32)


def write_gather(program):
    source, target = program.array("source"), program.array("target")
    places = program.table("places")
    for index in program.range(program.integer("count")):
        target[index] = source[places[index]]


@pytest.fixture
def arguments():
    source = np.arange(3 * WIDTH, dtype=np.float32).reshape(3, WIDTH)
    places = np.array([2, 0, 1], np.int64)
    return {"count": 3, "places": places, "target": np.zeros_like(source), "source": source}


def test_arguments_go_by_name_in_any_order(arguments):
    compile_kernel(write_gather, "float32").bind(**arguments)()
    assert_array_equal(arguments["target"], arguments["source"][[2, 0, 1]])


def test_a_missing_or_unknown_argument_is_named(arguments):
    kernel = compile_kernel(write_gather, "float32")
    with pytest.raises(TypeError, match=r"unknown \['size'\]"):
        kernel.bind(**arguments, size=1)
    del arguments["places"]
    with pytest.raises(TypeError, match=r"missing \['places'\]"):
        kernel.bind(**arguments)


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("count", 3.0),
        ("count", np.ones(1, np.int64)),
        ("source", 3),
        ("source", [1.0]),
        ("source", np.zeros((3, WIDTH))),
        ("source", np.zeros((3, WIDTH), ">f4")),
        ("source", np.zeros((WIDTH, 3), np.float32).T),
        ("places", np.zeros(3, np.int32)),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(arguments, name, wrong):
    with pytest.raises(TypeError, match=f"{name} must be"):
        compile_kernel(write_gather, "float32").bind(**arguments | {name: wrong})


def test_a_name_cannot_be_declared_twice():
    with pytest.raises(ValueError, match="twice"):
        compile_kernel(lambda program: [program.integer("n"), program.array("n")], "float32")


def test_kernels_from_elsewhere_are_told_apart_though_they_share_a_name():
    def filling(number):
        return lambda program: program.array("out").__setitem__(0, number)

    out = np.zeros(WIDTH, np.float32)
    for number in 1.0, 2.0:
        compile_kernel(filling(number), "float32").bind(out=out)()
        assert (out == number).all()


def test_a_bound_kernel_cannot_be_pickled(arguments):
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(compile_kernel(write_gather, "float32").bind(**arguments))
