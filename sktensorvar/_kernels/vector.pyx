"""Points `simd` at the fastest build of the vector routines that this processor can run."""

cdef extern from "simd/dispatch.h" nogil:
    const Routines* routines_at(int level)


def instruction_sets():
    """The names of those that work here, the fastest last."""
    names = "portable", "avx2", "avx512"
    return [name for level, name in enumerate(names) if routines_at(level) != NULL]


def select(str name):
    """Switch the whole process to one of them, as the tests do to try each."""
    global simd
    simd = routines_at(instruction_sets().index(name))


select(instruction_sets().pop())
