from sktensorvar._kernels.streams cimport Stream


cdef class VariancePaths:
    cdef Stream stream
    cdef const double[:, :, ::1] ar1, most, log_most
    cdef const double[:, ::1] degrees
    cdef int N, S
    # h is mean + deviation. Row N of the multipliers is common to all series, and `centre` is the
    # mean with their logs added.
    cdef double[:, :, ::1] mean, centre, deviation, multiplier, variance
    cdef double[::1] direction, trial, trial_variance, change, squares
    # Proposals for a path. Their precision is B′ diag(1 / spread²) B, where B has ones on its
    # diagonal and `link` above it.
    cdef double[::1] mode, spread, link

    cdef double inverse_gamma(self, double nu, int count, double squares) noexcept nogil
    cdef double step_size(self, Py_ssize_t d, int k, int s) noexcept nogil
    cdef void draw_prior(self, Py_ssize_t d, int k, double* path) noexcept nogil
    cdef void take_path(
        self, VariancePaths earlier, Py_ssize_t d, int k, bint is_held
    ) noexcept nogil
    cdef void recentre(self, Py_ssize_t d, int k, int s) noexcept nogil
    cdef double uncapped(self, Py_ssize_t d, int k, int s) noexcept nogil
    cdef double form(self, Py_ssize_t d, int k, const double* path, double* out) noexcept nogil
    cdef void keep_trial(self, Py_ssize_t d, int k) noexcept nogil
    cdef void move_multipliers(self, Py_ssize_t d, const double* shocks) noexcept nogil
    cdef double try_path(self, Py_ssize_t d, int k, const double* path) noexcept nogil
    cdef void slice_path(self, Py_ssize_t d, int k) noexcept nogil
    cdef void find_mode(self, Py_ssize_t d, int k) noexcept nogil
    cdef void form_ratios(self, Py_ssize_t d, int k) noexcept nogil
    cdef void factor_path(self, Py_ssize_t d, int k, double curvature) noexcept nogil
    cdef void draw_near_mode(self, Py_ssize_t d, int k) noexcept nogil
    cdef double importance(self, Py_ssize_t d, int k, const double* path) noexcept nogil
    cdef void move_each(self, Py_ssize_t d, int k) noexcept nogil
    cdef void move_multiplier(
        self, Py_ssize_t d, int row, int s, const double* shocks, int first, int stop
    ) noexcept nogil
