import pytest

from jack_rig import Lab, build_duct


@pytest.fixture(scope="session")
def duct_program(tmp_path_factory):
    return build_duct(tmp_path_factory.mktemp("jack"))


@pytest.fixture
def lab(duct_program, tmp_path):
    lab = Lab(duct_program, tmp_path)
    yield lab
    lab.close()
