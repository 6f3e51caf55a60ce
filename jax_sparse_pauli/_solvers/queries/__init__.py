"""The two requests that a solver makes of a source: the bins of a fold, and the residual in rows.

All work for each entry happens here, where the source lives. A solver sees only what is left: a
few numbers for each bin, term or slice.
"""
