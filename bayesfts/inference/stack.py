"""The one place where PyMC, PyTensor and nutpie are first imported. Loading it takes seconds."""

from bayesfts.core import compat

compat.arviz()  # PyMC would import it with a notice that users can do nothing about

import nutpie  # noqa: E402
import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

__all__ = ["nutpie", "pm", "pt", "pytensor"]
