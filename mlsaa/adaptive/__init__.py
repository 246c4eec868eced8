"""The default method: measure the error, let the guards object, and allocate more work.

Read `_loop.py` first. It may import `methods` and all that lies below that. Seven principles:

1. The error has named parts, and each is counted together with its own uncertainty (`_estimate`).
2. No bias is read from levels that have not been shown to converge (`guards/_convergence`).
3. A variance is believed only as far as enough draws carry it (`guards/_few_events`).
4. The draws that chose a proposal do not also judge it (`_opening`).
5. What draws would not show by chance is looked for on purpose (the other guards).
6. A failure that comes from the method's own choices is the method's to mend (`_recovery`).
7. What f omits at x is questioned like the value: slack constraints, and rivals (`_rivals`).
"""
