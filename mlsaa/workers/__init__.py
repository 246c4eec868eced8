"""Workers that keep what they are sent. `mlsaa._parallel` decides when to use them.

joblib cannot say which worker runs a task, so all that a task needs must travel with it. Here each
worker is addressed by itself, and has a shelf for the values that are marked as `Held`.

- `_tasks.py` and `_shelf.py` are what runs on a worker, and `_parcels.py` is how things get there.
- `_crew.py` hands out one pass's tasks, and sends again whatever is lost.
- `_processes.py` and `_dask.py` provide the workers: on this machine, and on a cluster.
- `_pace.py` forecasts how long tasks take, and `_agreement.py` checks a worker's result.
"""
