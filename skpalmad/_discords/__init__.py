"""The paper's exact search for discords, with its back ends.

`fitted.py` is the top, and `heatmap.py` holds Equations 11 and 12. `merlin.py` and `pd3.py` are the
paper's algorithms, written once against the protocols in `backend.py`, which `cpu/` and `cuda/`
implement. The default search is one kernel of each back end: start at `cpu/sparse/best_first.py`.
docs/how-it-works.md maps the paper to the code, and defines the words that the kernels use.
"""
