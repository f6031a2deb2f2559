// One instruction set's entry points.
#include "kernels/variant/variant.h"

namespace fastgam::FASTGAM_VARIANT {

extern const Kernels table;
constinit const Kernels table{
    .instruction_set = FASTGAM_VARIANT_NAME,
    .matvec = matvec,
    .rmatvec = rmatvec,
    .gram = gram,
    .row_quadratic = row_quadratic,
    .discrete_matvec = discrete_matvec,
    .discrete_rmatvec = discrete_rmatvec,
    .discrete_gram = discrete_gram,
    .discrete_row_quadratic = discrete_row_quadratic,
    .masked_matvec = masked_matvec,
    .masked_rmatvec = masked_rmatvec,
    .masked_gram = masked_gram,
    .masked_row_quadratic = masked_row_quadratic,
    .bspline = bspline,
    .piecewise = piecewise,
    .thin_plate = thin_plate,
    .running_sum = running_sum,
    .tweedie_series = tweedie_series,
    .project = project,
    .summarise = summarise,
    .radial_eigenpairs = radial_eigenpairs,
    .radial_table = radial_table,
    .association = association,
    .slope_traces = slope_traces,
    .product = product,
    .run_row_tape = run_row_tape,
    .run_array_tape = run_array_tape,
};

}  // namespace fastgam::FASTGAM_VARIANT
