from runpy import run_path

from setuptools import setup

setup(
    cffi_modules=["build_ext.py:ffibuilder"],
    cmdclass={"build_ext": run_path("build_ext.py")["BuildKernels"]},
)
