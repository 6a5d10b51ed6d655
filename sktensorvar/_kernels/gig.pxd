from sktensorvar._kernels.streams cimport Stream


cdef double gig(Stream stream, double lam, double chi, double psi) except -1 nogil
