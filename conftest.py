"""Rules for all tests and notebooks: no public URL, and skips that are named, or forbidden by ODLIB_REQUIRE_DATA."""

import os

import pytest

from odlib import datasets

os.environ["ODLIB_OFFLINE"] = "1"
