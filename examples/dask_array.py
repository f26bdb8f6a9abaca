"""Search a series that nobody holds whole. For your own, use `da.from_zarr` or the like."""

import dask.array as da

from skpalmad import find_discords

time = da.arange(2_000_000, chunks=250_000)
noise = da.random.default_rng(0).normal(0, 0.05, time.shape, chunks=time.chunks)
x = da.sin(time / 16) + noise + (abs(time - 1_234_567) < 10)

print(find_discords(x, (100, 103), top_k=1)[["length", "start", "score"]].to_string(index=False))
