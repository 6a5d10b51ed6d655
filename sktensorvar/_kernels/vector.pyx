"""Select the fastest build of the SIMD routines that this processor can run."""

import os


cdef extern from "simd/dispatch.h" nogil:
    const Routines* routines_at(int level)


def instruction_sets():
    """Return the names of the SIMD builds that this processor can run, with the fastest last."""
    names = "portable", "avx2", "avx512"
    return [name for level, name in enumerate(names) if routines_at(level) != NULL]


def select(str name):
    """Switch the whole process to the named SIMD build, so that tests can try each one."""
    global simd
    if name not in instruction_sets():
        raise ValueError(f"This processor runs {instruction_sets()}, and not {name!r}.")
    simd = routines_at(instruction_sets().index(name))


# The variable also reaches worker processes, so that the whole suite can run on a slower build.
select(os.environ.get("SKTENSORVAR_VECTORS") or instruction_sets().pop())
