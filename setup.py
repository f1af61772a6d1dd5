"""Finds the packages. pyproject.toml holds the rest, but cannot add `conf`, which lies outside, to a search."""

from setuptools import find_namespace_packages, setup

setup(packages=[*find_namespace_packages(include=["marl_torch", "marl_torch.*"]), "marl_torch.conf"])
