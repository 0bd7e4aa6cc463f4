"""Silent copies of PySCF's objects, whose methods can be called without changing the original."""

import copy
from functools import partial
from typing import Any

from pyscf import gto, lib, scf

from chem_qpe.chemistry.transform import build_jk


def detach(thing: Any, copies: dict[int, Any] | None = None) -> Any:
    """Copy an object and the PySCF objects in it, since their methods cache results and log.

    Arrays are shared, and methods that were replaced on the object stay replaced.
    """
    copies = {} if copies is None else copies
    if id(thing) in copies:
        return copies[id(thing)]
    if isinstance(thing, gto.MoleBase):
        return copies.setdefault(id(thing), thing.copy().set(verbose=0))
    twin = copies[id(thing)] = object.__new__(type(thing))
    for name, value in vars(thing).items():
        if isinstance(value, lib.StreamObject):
            value = detach(value, copies)
        vars(twin)[name] = copy.copy(value) if isinstance(value, dict) else value
    vars(twin).update(verbose=0, chkfile=None)
    return twin


def without_fitting(thing: Any) -> Any:
    """Give a silent copy that works with exact integrals in place of density-fitted ones."""
    copies: dict[int, Any] = {}
    twin = detach(thing, copies)
    for part in copies.values():
        if getattr(part, "with_df", None):
            part.with_df = None
            if isinstance(part, scf.hf.SCF):
                vars(part).setdefault("get_jk", partial(_build_exact, part))
    return twin


def _build_exact(solver: scf.hf.SCF, _: gto.Mole, density: Any, *__: Any, **___: Any) -> Any:
    return build_jk(solver, density)
