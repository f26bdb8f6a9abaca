"""Spread one fit over a Dask cluster; here, two processes on this machine."""

import joblib
from distributed import Client, LocalCluster

from skpalmad import PALMADDetector
from skpalmad.datasets import make_anomalous_series

if __name__ == "__main__":
    X, _ = make_anomalous_series(50_000, n_channels=4, n_anomalies=2, random_state=0)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        detector = PALMADDetector((40, 100)).fit(X)
    print(detector.anomalies_.head(2).to_string(index=False))
