"""The paper's exact search for discords, with its back ends.

`fitted.py` is the top, `heatmap.py` holds Equations 11 and 12, and `merlin.py`, `pd3.py` and
`best_first.py` are the algorithms. They are written once against the protocols in `backend.py`,
which `cpu/` and `cuda/` implement. docs/how-it-works.md maps the paper to the code.
"""
