/* Compiled once for each instruction set, with its NAME and its number of LANES. */
#include "elementwise.h"

#include "products.h"

#include "cholesky.h"
#include "components.h"
#include "sparse.h"
#include "volatility.h"

const Routines NAME = {
    .multiply = multiply,
    .multiply_sparse = multiply_sparse,
    .cross = cross,
    .cholesky = cholesky,
    .solve_back = solve_back,
    .dot = dot,
    .weigh_rows = weigh_rows,
    .add_scaled = add_scaled,
    .add_product = add_product,
    .pass_on = pass_on,
    .combine_rows = combine_rows,
    .remember = remember,
    .transpose = transpose,
    .exponentiate = exponentiate,
    .log_squares = log_squares,
    .assign_components = assign_components,
    .filter = filter,
    .sample_path = sample_path,
    .path_sums = path_sums,
    .regression_sums = regression_sums,
    .remap_path = remap_path,
    .weigh_nodes = weigh_nodes,
};
