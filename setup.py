"""Only what pyproject.toml cannot say: cffi compiles the engine, for Python's stable ABI."""

from setuptools import setup

setup(cffi_modules=["csrc/build.py:builder"], options={"bdist_wheel": {"py_limited_api": "cp311"}})
