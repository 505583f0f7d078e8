from tests.curves.conftest import _no_stray_warnings, file  # noqa: F401
