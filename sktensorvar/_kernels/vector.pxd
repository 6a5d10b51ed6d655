cdef extern from "vector.h" nogil:
    void weigh_rows(int count, int n, const double* rows, const double* weights, double* out)
    void add_product(int n, double scale, const double* x, const double* y, double* out)
    bint factor_panel(int count, int n, double* panel, Py_ssize_t ld)
    void filter_period(
        int n, const double* mu, const double* phi, const double* sigma,
        const double* measurement, const double* noise,
        const double* last_mean, const double* last_variance, double* mean, double* variance,
    )
    void sample_period(
        int n, const double* mu, const double* phi, const double* sigma,
        const double* mean, const double* variance, const double* next, double* h,
    )
    void add_path_sums(
        int n, const double* mu, const double* phi, const double* h, const double* next,
        double* sums,
    )
    void add_regression_sums(
        int n, const double* mu, const double* h, const double* measurement, const double* noise,
        double* sums,
    )
