"""PyMC's log density, run from a tape of instructions so that a new model needs no code generation.

Numba takes a minute or two over the graph of a hierarchical operator model, and again for every
new number of components. Here one small machine is compiled once for an installation, and a graph
becomes data for it:

- `lowering` walks the PyTensor graph at the data's own shapes. It folds whatever does not depend on
  the parameters, and turns indexing and reshaping into addresses, which cost nothing to run.
- `arithmetic` has its rules for elementwise Ops, reductions and products.
- `assembler` writes that arithmetic as instructions, and lays out their memory.
- `machine` runs them, behind the two C functions that nutpie's sampler calls.
- `program` presents the result to nutpie, and checks it against PyTensor.

A graph with any other Op raises `Unsupported`, and is then compiled by nutpie itself. To support
an Op, give `lowering` a rule for it. A family's own Op needs none if it is a `KernelOp`.
"""


class Unsupported(Exception):
    """The graph has an Op, named in the text, that the machine cannot run."""
