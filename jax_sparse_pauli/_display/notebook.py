"""Sums as HTML for a notebook. `None` makes it fall back to the plain `repr`."""

import html
import re

import jax
import numpy as np

from .._algebra.arrays import is_traced
from .._algebra.pauli_sum import PauliSum
from .._algebra.printing import count_of, format_number, largest_terms, shorten_label

_MOST_ROWS = 12
_LONGEST_LABEL = 160
# No colours of our own, so that light and dark themes both work.
_CELL = "text-align:left;font-family:monospace;padding:0.1em 0.6em;overflow-wrap:anywhere"


def sum_html(terms: PauliSum) -> str | None:
    if not _is_one_known_sum(terms):
        return None
    x, z, coeffs = terms._nonzero()
    title = f"<b>PauliSum</b> of {count_of(len(coeffs), 'term')} on {count_of(x.shape[1], 'qubit')}"
    with np.errstate(invalid="ignore"):
        shown = largest_terms(x, z, coeffs, _MOST_ROWS)
    rows = "".join(
        f'<tr><td style="{_CELL};white-space:nowrap">{html.escape(format_number(value))}</td>'
        f'<td style="{_CELL}">{_label_html(label)}</td></tr>'
        for label, value in shown
    )
    table = f'<table style="margin:0.3em 0">{rows}</table>' if rows else ""
    hidden = len(coeffs) - len(shown)
    more = f"<div>… and {hidden:,} more, none larger</div>" if hidden else ""
    return f"<div><div>{title}</div>{table}{more}</div>"


def _is_one_known_sum(terms: PauliSum) -> bool:
    # jax.tree.map and jax.eval_shape can leave anything in a sum's fields.
    fields = terms.x, terms.z, terms.coeffs
    if is_traced(terms) or not all(isinstance(f, np.ndarray | jax.Array) for f in fields):
        return False
    return terms.coeffs.ndim == 1 and terms.x.ndim == 2 and terms.x.dtype == bool


def _label_html(label: str) -> str:
    """The label with its runs of I faded, so that the qubits it touches stand out."""
    text = shorten_label(label)
    if len(text) > _LONGEST_LABEL:
        # Cut between factors if there are any, since half of "X123" would name another qubit.
        text = text[:_LONGEST_LABEL].rsplit(" ", 1)[0] + " …"
    return re.sub("I+", r'<span style="opacity:0.4">\g<0></span>', html.escape(text))
