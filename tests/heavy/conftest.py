import pytest


def pytest_configure(config):
    # These libraries announce their own and each other's plans. Other warnings are still errors.
    for category in ("DeprecationWarning", "FutureWarning"):
        config.addinivalue_line("filterwarnings", f"default::{category}")


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.heavy)
