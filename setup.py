"""Puts libbufpool.so, as the Makefile builds it, into the Python package."""

import os

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from wheel.bdist_wheel import bdist_wheel


class MakeLibrary(build_ext):
    def get_ext_filename(self, name: str) -> str:
        return os.path.join(*name.split(".")) + ".so"

    def build_extension(self, extension: Extension) -> None:
        library = os.path.join(self.build_temp, "libbufpool.so")
        self.spawn(["make", "-s", f"-j{os.cpu_count() or 1}", f"BUILD={self.build_temp}", library])
        target = self.get_ext_fullpath(extension.name)
        self.mkpath(os.path.dirname(target))
        self.copy_file(library, target)


class WheelForEveryPython(bdist_wheel):
    """The library does not use Python's C API."""

    def get_tag(self) -> "tuple[str, str, str]":
        return "py3", "none", super().get_tag()[2]


setup(ext_modules=[Extension("bufpool.libbufpool", sources=[])],
      cmdclass={"build_ext": MakeLibrary, "bdist_wheel": WheelForEveryPython})
